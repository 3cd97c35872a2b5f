"""Each portfolio model written twice, for Seawall and for cvxpy, on seeded synthetic data."""

import warnings
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
import pytest
from scipy.optimize import LinearConstraint

import workloads
from seawall import portfolio as pf


class Twin(NamedTuple):
    """A model, and a function of (weights, constraint list) that gives its cvxpy expression."""

    model: Any
    expression: Any


def cvar_expression(losses, beta, probabilities=None):
    count = losses.shape[0]
    chances = np.full(count, 1 / count) if probabilities is None else probabilities
    if beta == 1:
        return cp.max(losses[np.flatnonzero(chances)])
    threshold = cp.Variable()
    return threshold + chances @ cp.pos(losses - threshold) / (1 - beta)


def root(matrix):
    eigenvalues, vectors = np.linalg.eigh(matrix)
    return (vectors * np.sqrt(np.maximum(eigenvalues, 0))).T


def variance_twin(covariance, benchmark=None):
    origin = 0 if benchmark is None else benchmark
    return Twin(
        pf.Variance(covariance, benchmark),
        lambda x, _: cp.sum_squares(root(covariance) @ (x - origin)),
    )


def cvar_twin(returns, beta, probabilities=None):
    return Twin(
        pf.CVaR(returns, beta, probabilities),
        lambda x, _: cvar_expression(-returns @ x, beta, probabilities),
    )


def nominal_twin(mean):
    return Twin(mean, lambda x, _: mean @ x)


def rivals_twin(twins, worst):
    return Twin(
        pf.Rivals([twin.model for twin in twins]),
        lambda x, rules: worst(cp.hstack([twin.expression(x, rules) for twin in twins])),
    )


def variance_box_twin(lower, upper):
    def expression(x, rules):
        n = len(lower)
        bordered = cp.Variable((n + 1, n + 1), PSD=True)
        rules += [bordered[n, :n] == x, bordered[n, n] == 1]
        moments = bordered[:n, :n]
        return cp.sum(cp.maximum(cp.multiply(lower, moments), cp.multiply(upper, moments)))

    return Twin(pf.VarianceBox(lower, upper), expression)


class Market:
    """Returns are in tens of percent, so that Clarabel sees numbers near 1."""

    def __init__(self, assets, scenarios, seed):
        self.n, self.rng = assets, np.random.default_rng(seed)
        returns, covariance = workloads.heavy_tailed_returns(scenarios, assets, seed)
        self.returns, self.covariance = 10 * returns, 100 * covariance
        self.samples = 10 * workloads.mean_samples(scenarios, assets, seed)[0]
        means, covariances = workloads.rival_forecasts(12, assets, seed)
        self.means, self.covariances = 10 * means, 100 * covariances
        self.center = self.samples.mean(axis=0)
        self.benchmark = self.rng.dirichlet(np.ones(assets))
        self.chances = self.rng.dirichlet(np.ones(scenarios))

    def mean(self, kind):
        center, spread = self.center, self.samples.std(axis=0)
        match kind:
            case "nominal":
                return nominal_twin(center)
            case "tail":
                model = pf.MeanTail(self.samples, 0.9)
                return Twin(model, lambda x, _: -cvar_expression(-self.samples @ x, 0.9))
            case "box":
                model = pf.MeanBox(center - spread, center + spread)
                return Twin(model, lambda x, _: center @ x - spread @ cp.abs(x))
            case "ellipsoid":
                model = pf.MeanEllipsoid(center, self.covariance, 0.1)
                return Twin(
                    model, lambda x, _: center @ x - 0.1 * cp.norm(root(self.covariance) @ x)
                )
            case "rivals":
                return rivals_twin([nominal_twin(mean) for mean in self.means[:4]], cp.min)
            case "mixed rivals":
                return rivals_twin([self.mean(k) for k in ("tail", "box", "ellipsoid")], cp.min)
            case "relative":
                inner = rivals_twin([self.mean(k) for k in ("box", "ellipsoid", "rivals")], cp.min)
                model = pf.Relative(inner.model, self.benchmark, hurdle=0.01)
                return Twin(
                    model, lambda x, rules: inner.expression(x - self.benchmark, rules) - 0.01
                )

    def risk(self, kind):
        returns, chances, covariance = self.returns, self.chances, self.covariance
        match kind:
            case "variance":
                return variance_twin(covariance)
            case "singular tracking":
                return variance_twin(np.cov(returns[: self.n // 2 + 2].T), self.benchmark)
            case "factor":
                loadings, specific = (
                    self.rng.normal(0, 0.2, (self.n, 3)),
                    self.rng.uniform(0, 0.3, self.n),
                )
                factors = np.cov(self.rng.normal(size=(3, 9)))
                full = variance_twin(loadings @ factors @ loadings.T + np.diag(specific))
                return Twin(pf.FactorVariance(loadings, specific, factors), full.expression)
            case "cvar":
                return cvar_twin(returns, 0.95)
            case "weighted cvar":
                return cvar_twin(returns, 0.8, chances)
            case "rival variances":
                benchmarks = [None, self.benchmark, self.benchmark[::-1]]
                return rivals_twin(list(map(variance_twin, self.covariances, benchmarks)), cp.max)
            case "rival cvars":
                halves = np.array_split(returns, 2)
                return rivals_twin([cvar_twin(halves[0], 0.9), cvar_twin(halves[1], 0.9)], cp.max)
            case "variance box":
                spread = 0.1 * np.abs(covariance) + 0.01
                return variance_box_twin(covariance - spread, covariance + spread)
            case "wide variance box":
                spread = self.rng.uniform(0, 0.25, covariance.shape)
                return variance_box_twin(
                    covariance - spread - spread.T, covariance + spread + spread.T
                )
            case "variance tail":
                each = [variance_twin(sample).expression for sample in self.covariances]

                def tail(x, rules):
                    variances = cp.hstack([variance(x, rules) for variance in each])
                    return cvar_expression(variances, 0.6)

                return Twin(pf.VarianceTail(self.covariances, 0.6), tail)
            case "downside":
                model = pf.DownsideRisk(returns, 0.05, chances)
                return Twin(
                    model,
                    lambda x, _: cp.sum_squares(
                        cp.multiply(np.sqrt(chances), cp.pos(0.05 - returns @ x))
                    ),
                )
            case "first moment":
                model = pf.DownsideRisk(returns, order=1)
                return Twin(model, lambda x, _: cp.mean(cp.pos(-returns @ x)))
            case "semivariance":
                centered = (returns - returns.mean(axis=0)) / np.sqrt(len(returns))
                return Twin(
                    pf.Semivariance(returns), lambda x, _: cp.sum_squares(cp.neg(centered @ x))
                )
            case "worst shortfall":
                model = pf.WorstShortfall(returns, 0.02)
                return Twin(model, lambda x, _: cp.pos(cp.max(0.02 - returns @ x)))

    def random_mandate(self):
        """Constraints and trading that the benchmark meets, and the twins of their limits."""
        rng, n, point = self.rng, self.n, self.benchmark
        coin = lambda: rng.random() < 0.4  # noqa: E731
        options, limits = {}, []
        if coin():
            options["lower"] = -rng.uniform(0, 0.3, n)
            if coin():
                options["gross"] = rng.uniform(1, 2)
        if coin():
            options["upper"] = point + rng.choice([0, 0.02, 0.2], n)
        if coin():
            options["budget"] = (0.9, 1.1)
        if coin():
            members = [rng.choice(n, n // 3 + 1, replace=False) for _ in range(3)]
            options["groups"] = {
                k: pf.Group(
                    chosen, *(point[chosen].sum() + rng.choice([0, 0.05]) * np.array([-1, 1]))
                )
                for k, chosen in enumerate(members)
            }
        if coin():
            rows = rng.normal(size=(2, n))
            options["linear"] = LinearConstraint(
                rows, rows @ point - [0, np.inf], rows @ point + [0, 0.1]
            )
        if coin():
            twin = self.risk(
                rng.choice(["variance", "weighted cvar", "rival variances", "downside"])
            )
            fixed = pf.Constraints(lower=point, upper=point)
            level = pf.optimize(risk=twin.model, constraints=fixed).risk * rng.uniform(1.02, 1.3)
            options["limits"], limits = [pf.Limit(twin.model, level)], [twin]
        trading = None
        if coin():
            trading = pf.Trading(point, rng.choice([0, 0.002, 0.05]), rng.choice([None, 0.1, 0.8]))
        return pf.Constraints(**options), trading, limits


MEANS = ["nominal", "tail", "box", "ellipsoid", "rivals", "mixed rivals", "relative"]
SEMIDEFINITE_RISKS = ["variance box", "wide variance box"]
CONIC_RISKS = [
    *("variance", "singular tracking", "factor", "cvar", "weighted cvar", "rival variances"),
    *(
        "rival cvars",
        "variance tail",
        "downside",
        "first moment",
        "semivariance",
        "worst shortfall",
    ),
]


def mandate_rules(x, constraints, trading):
    least, most = (
        constraints.budget if isinstance(constraints.budget, tuple) else [constraints.budget] * 2
    )
    n = x.shape[0]
    sides = [(x, constraints.lower, constraints.upper), (cp.sum(x), least, most)]
    sides += [
        (cp.sum(x[list(g.assets)]), g.lower, g.upper) for g in (constraints.groups or {}).values()
    ]
    if (linear := constraints.linear) is not None:
        sides += [
            (row @ x, low, high)
            for row, low, high in zip(linear.A, linear.lb, linear.ub, strict=True)
        ]
    sides.append((cp.norm1(x), None, constraints.gross))
    if trading:
        sides.append((cp.norm1(x - trading.current * np.ones(n)), None, trading.max_turnover))
    rules = []
    for value, low, high in sides:
        if low is not None and high is not None and np.all(low == high):
            rules.append(value == low)
            continue
        rules += [value >= low] if low is not None and np.isfinite(low).all() else []
        rules += [value <= high] if high is not None and np.isfinite(high).all() else []
    return rules


def solve_with_clarabel(objective, rules):
    problem = cp.Problem(cp.Minimize(objective), rules)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for tolerance in (1e-11, 1e-10, 1e-9, 1e-8):
            try:
                problem.solve(
                    cp.CLARABEL, tol_gap_abs=tolerance, tol_gap_rel=tolerance, tol_feas=tolerance
                )
            except cp.SolverError:
                continue
            if not problem.status.endswith("inaccurate"):
                break
    return problem.value


def assert_agrees(n, mean, risk, constraints=None, trading=None, limits=(), tol=1e-8, **mode):
    """Solve both ways, and check the objective, the bound and every constraint."""
    constraints = constraints or pf.Constraints()
    result = pf.optimize(
        mean and mean.model, risk and risk.model, constraints=constraints, trading=trading, **mode
    )
    x = cp.Variable(n)
    rules = mandate_rules(x, constraints, trading)
    x.value = result.weights
    assert max((np.max(rule.violation()) for rule in rules), default=0) < 1e-9
    assert constraints.lower is None or (result.weights >= constraints.lower).all()
    assert constraints.upper is None or (result.weights <= constraints.upper).all()

    gain = mean.expression(x, rules) if mean else 0
    if trading:
        gain -= trading.costs * cp.norm1(x - trading.current)
    danger = risk.expression(x, rules) if risk else 0
    for twin, limit in zip(limits, constraints.limits, strict=True):
        rules.append(twin.expression(x, rules) <= limit.at_most)
    if "min_return" in mode:
        rules.append(gain >= mode["min_return"])
        assert result.expected_return > mode["min_return"] - 1e-9
    if "max_risk" in mode:
        rules.append(danger <= mode["max_risk"])
        assert result.risk < mode["max_risk"] + 1e-9 * max(1, mode["max_risk"])
    if "risk_aversion" in mode:
        objective = -gain + mode["risk_aversion"] * danger
    else:
        objective = danger if "min_return" in mode or mean is None else -gain
    optimum = solve_with_clarabel(objective, rules)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(optimum, abs=tol, rel=tol)
    assert 0 <= result.gap <= tol * max(1, abs(optimum))
    return result


def binding_mode(name, mean, risk, constraints=None, trading=None):
    """Arguments for a mode, with a target between the ends of the frontier."""
    if name == "risk_aversion":
        return {name: 0.3}
    ends = [
        pf.optimize(
            mean.model, risk.model, risk_aversion=aversion, constraints=constraints, trading=trading
        )
        for aversion in (0.02, 5)
    ]
    if name == "min_return":
        return {name: np.mean([end.expected_return for end in ends]) - 1e-3}
    return {name: np.mean([end.risk for end in ends]) + 1e-2}
