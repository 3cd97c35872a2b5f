"""The same portfolio problems in other solvers. Each function returns its weights."""

import clarabel
import cvqp
import cvxpy as cp
import highspy
import numpy as np
import pandas as pd
from pypfopt import EfficientCVaR
from scipy import sparse
from scipy.optimize import minimize
from skfolio import RiskMeasure
from skfolio.optimization import MeanRisk

from workloads import Array


def highs_dual_lp(returns: Array, beta: float) -> Array:
    """Least CVaR by the dual LP: a row for each asset, and the scenarios as bounded variables."""
    m, n = returns.shape
    columns = np.ones((m + 1, n + 1))
    columns[:m, :n], columns[m, n] = returns, 0
    solver = highspy.Highs()
    options = {"output_flag": False, "presolve": "off", "solver": "simplex", "simplex_strategy": 1}
    for name, value in options.items():
        solver.setOptionValue(name, value)
    empty = np.empty(0, dtype=np.int32)
    row_lower, row_upper = np.append(np.full(n, -np.inf), 1), np.append(np.zeros(n), 1)
    solver.addRows(n + 1, row_lower, row_upper, 0, empty, empty, np.empty(0))
    solver.addCols(
        m + 1,
        np.append(np.zeros(m), -1),
        np.append(np.zeros(m), -np.inf),
        np.append(np.full(m, 1 / (m * (1 - beta))), np.inf),
        columns.size,
        np.arange(m + 1, dtype=np.int32) * (n + 1),
        np.tile(np.arange(n + 1, dtype=np.int32), m + 1),
        columns.ravel(),
    )
    solver.run()
    return -np.array(solver.getSolution().row_dual[:n])


def cvxpy_cvar(returns: Array, beta: float, covariance: Array | None = None) -> Array:
    m, n = returns.shape
    x, alpha = cp.Variable(n, nonneg=True), cp.Variable()
    objective = alpha + cp.sum(cp.pos(-returns @ x - alpha)) / (m * (1 - beta))
    if covariance is not None:
        objective += cp.quad_form(x, cp.psd_wrap(covariance))
    cp.Problem(cp.Minimize(objective), [cp.sum(x) == 1]).solve(cp.CLARABEL)
    return x.value


def clarabel_cvar(returns: Array, beta: float, covariance: Array) -> Array:
    """CVaR plus variance in Clarabel, without a modelling layer."""
    m, n = returns.shape
    hessian = sparse.block_diag([2 * np.triu(covariance), sparse.csc_array((m + 1, m + 1))], "csc")
    cost = np.concatenate([np.zeros(n), [1], np.full(m, 1 / (m * (1 - beta)))])
    minus = -sparse.eye_array(m)
    blocks = [
        [np.ones((1, n)), None, None],
        [sparse.csc_array(-returns), -np.ones((m, 1)), minus],
        [None, None, minus],
        [-sparse.eye_array(n), None, None],
    ]
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    cones = [clarabel.ZeroConeT(1), clarabel.NonnegativeConeT(2 * m + n)]
    rows, limits = sparse.block_array(blocks, format="csc"), np.eye(1, 2 * m + n + 1)[0]
    return np.array(
        clarabel.DefaultSolver(hessian, cost, rows, limits, cones, settings).solve().x[:n]
    )


def cvqp_least_cvar(returns: Array, beta: float) -> Array:
    """cvqp takes CVaR as a limit, so one more variable bounds it and is minimised."""
    m, n = returns.shape
    rows = np.vstack([np.append(np.ones(n), 0), np.eye(n, n + 1)])
    lower, upper = np.append(1, np.zeros(n)), np.append(1, np.full(n, np.inf))
    losses = np.hstack([-returns, -np.ones((m, 1))])
    return cvqp.solve(
        None, np.eye(n + 1)[n], losses, sparse.csr_matrix(rows), lower, upper, beta, 0.0
    ).x[:n]


def cvqp_cvar_limit(
    returns: Array, beta: float, mean: Array, covariance: Array, limit: float
) -> Array:
    n = len(mean)
    rows = sparse.vstack([np.ones((1, n)), sparse.eye(n)], format="csr")
    lower, upper = np.append(1, np.zeros(n)), np.append(1, np.full(n, np.inf))
    return cvqp.solve(2 * covariance, -mean, -returns, rows, lower, upper, beta, limit).x


def skfolio_cvar(returns: Array, beta: float) -> Array:
    return MeanRisk(risk_measure=RiskMeasure.CVAR, cvar_beta=beta).fit(returns).weights_


def pypfopt_cvar(returns: Array, beta: float) -> Array:
    model = EfficientCVaR(returns.mean(axis=0), pd.DataFrame(returns), beta=beta)
    return np.array(list(model.min_cvar().values()))


def slsqp_pairs(means: Array, covariances: Array, aversion: float) -> Array:
    """The epigraph form with exact derivatives."""
    rivals, n = means.shape

    def slack(z: Array) -> Array:
        return z[n] + means @ z[:n] - aversion * (covariances @ z[:n]) @ z[:n]

    def slopes(z: Array) -> Array:
        return np.column_stack([means - 2 * aversion * covariances @ z[:n], np.ones(rivals)])

    level, budget = np.eye(n + 1)[n], np.append(np.ones(n), 0)
    start = budget / n
    start[n] = -slack(start).min()
    return minimize(
        lambda z: z[n],
        start,
        jac=lambda z: level,
        method="SLSQP",
        bounds=[(0, None)] * n + [(None, None)],
        constraints=[
            {"type": "ineq", "fun": slack, "jac": slopes},
            {"type": "eq", "fun": lambda z: budget @ z - 1, "jac": lambda z: budget},
        ],
        options={"ftol": 1e-11, "maxiter": 2000},
    ).x[:n]


def cvxpy_pairs(means: Array, covariances: Array, aversion: float) -> Array:
    x, level = cp.Variable(means.shape[1], nonneg=True), cp.Variable()
    pairs = [
        aversion * cp.sum_squares(np.linalg.cholesky(covariance).T @ x) - mean @ x <= level
        for mean, covariance in zip(means, covariances, strict=True)
    ]
    cp.Problem(cp.Minimize(level), [cp.sum(x) == 1, *pairs]).solve(cp.CLARABEL)
    return x.value
