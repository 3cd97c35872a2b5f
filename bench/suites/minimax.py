"""Discrete minimax beside SLSQP on the epigraph form, and the book's table of iterations."""

import statistics
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, minimize

import harness
import seawall as sw
from minimax_problems import (
    CONTINUOUS,
    DISCRETE,
    Function,
    compiled,
    complex_step,
    continuous_arguments,
    limits,
)
from workloads import Array

Outcome = tuple[float, int, int]


def ours(fun: Function, x0: Array, jac: Function, **options: Any) -> Outcome:
    result = sw.minimax(fun, x0, jac, **options)
    assert result.success
    return result.fun, result.nfev, result.njev


def slsqp(
    fun: Function, x0: Array, jac: Function, bounds: Bounds | None = None, constraints: Any = ()
) -> Outcome:
    """Minimise t subject to fun(x) <= t."""
    last = np.eye(len(x0) + 1)[-1]

    def lifted(rows: Array, slope: float) -> Array:
        return np.column_stack([-rows, np.full(len(rows), slope)])

    def converted(limit: Any) -> dict[str, Any]:
        is_linear = isinstance(limit, LinearConstraint)
        values, rows = (limit.A.dot, lambda x: limit.A) if is_linear else (limit.fun, limit.jac)
        return {
            "type": "eq" if np.all(limit.lb == limit.ub) else "ineq",
            "fun": lambda z: limit.ub - values(z[:-1]),
            "jac": lambda z: lifted(rows(z[:-1]), 0),
        }

    epigraph = {
        "type": "ineq",
        "fun": lambda z: z[-1] - fun(z[:-1]),
        "jac": lambda z: lifted(jac(z[:-1]), 1),
    }
    with np.errstate(all="ignore"):
        result = minimize(
            lambda z: z[-1],
            np.append(x0, fun(x0).max()),
            jac=lambda z: last,
            bounds=bounds and Bounds(np.append(bounds.lb, -np.inf), np.inf),
            constraints=[epigraph, *map(converted, constraints)],
            method="SLSQP",
            options={"ftol": 1e-10, "maxiter": 1000},
        )
    return float(fun(result.x[:-1]).max()), result.nfev, result.njev


def discrete_set() -> None:
    table = harness.Table(
        "Published discrete problems, with exact Jacobians",
        *("problem", "Seawall", "SLSQP", "ratio", "evaluations", "SLSQP's", "value", "SLSQP's"),
    )
    pairs = []
    for name, case in DISCRETE.items():
        fun = compiled(case["functions"])
        problem, options = (fun, np.array(case["x0"], float), complex_step(fun)), limits(case)
        own, other = (harness.measure(partial(f, *problem, **options)) for f in (ours, slsqp))
        pairs.append((own, other))
        counts, values = ((own.value[k], other.value[k]) for k in (1, 0))
        table.row(name, own, other, harness.ratio(other, own), *counts, *values)
    mean = statistics.geometric_mean(other.seconds / own.seconds for own, other in pairs)
    totals = (sum(pair[k].value[1] for pair in pairs) for k in (0, 1))
    table.row("geometric mean, totals", None, None, f"{mean:.3g}x", *totals, None, None)


def exponential_fit(points: int = 5000, variables: int = 50) -> tuple[Function, Array, Function]:
    """The errors of the exponential of a Chebyshev series, fitted to a synthetic curve."""
    t = np.linspace(-1, 1, points)
    basis, target = np.polynomial.chebyshev.chebvander(t, variables - 1), 1 + np.abs(t - 0.2)

    def jac(x: Array) -> Array:
        return basis * np.exp(basis @ x)[:, None]

    return lambda x: np.exp(basis @ x) - target, np.zeros(variables), jac


def both_signs(fun: Function) -> Function:
    return lambda x: np.concatenate([(values := fun(x)), -values])


def chebyshev_fit() -> None:
    table = harness.Table(
        "A nonlinear Chebyshev fit with 50 variables and 5,000 points",
        *("Seawall", "SLSQP", "ratio", "largest error", "SLSQP's"),
    )
    fun, x0, jac = exponential_fit()
    own = harness.measure(partial(ours, fun, x0, jac, absolute=True))
    other = harness.measure(partial(slsqp, both_signs(fun), x0, both_signs(jac)))
    errors = (timing.value and timing.value[0] for timing in (own, other))
    table.row(own, other, harness.ratio(other, own), *errors)


def iterations() -> None:
    table = harness.Table(
        "Iterations on the problems of Rustem and Howe (2002, chapter 5); theirs in brackets",
        *("problem", "default", "QN1", "QN2", "Kiwiel"),
    )
    for name, case in CONTINUOUS.items():
        if not case["book_iterations"]:
            continue
        arguments = continuous_arguments(case)
        cells = [_count(arguments)]
        for method, printed in case["book_iterations"].items():
            tol = 1e-6 if method == "Kiwiel" else 1e-8
            options = {"method": method.lower(), "tol": tol, "max_iterations": 550}
            own = "constrained" if "eq" in case else _count(arguments | options)
            cells.append(f"{own} ({printed or 'failed'})")
        table.row(name, *cells)


def _count(arguments: dict[str, Any]) -> str:
    result = sw.continuous_minimax(**arguments)
    return str(result.nit) if result.success else f"{result.status} at {result.nit}"


def run() -> None:
    discrete_set()
    chebyshev_fit()
    iterations()
