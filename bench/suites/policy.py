"""The exact worst case beside NumPy enumeration, and the default sampling beside Monte Carlo."""

from functools import partial

import numpy as np
from scipy.optimize import minimize_scalar

import harness
import seawall as sw
from workloads import Array

RHO, XI, ALPHA, SIGMA_U, SIGMA_E = 0.77, 0.40, 0.34, 0.84, 0.96
RULE = 5.217, 1.873
REPEATS = 6


def model(horizon: int) -> sw.policy.InflationModel:
    return sw.policy.InflationModel(RHO, XI, ALPHA, SIGMA_U, SIGMA_E, horizon=horizon)


def ours(horizon: int) -> float:
    worst = model(horizon).worst_case(RULE)
    assert worst.certified
    return worst.value


def advance(p: Array, y: Array, u: Array, e: Array) -> tuple[Array, Array]:
    y = RHO * y - XI * (RULE[0] * p + RULE[1] * y) + SIGMA_U * u
    return p + ALPHA * y + SIGMA_E * e, y


def enumerate_vertices(horizon: int) -> float:
    """The quadratic form at every vertex, in batches that share their low bits."""
    p = y = np.zeros(2 * horizon)
    H = np.zeros((2 * horizon, 2 * horizon))
    for t, (u, e) in enumerate(np.eye(2 * horizon).reshape(horizon, 2, -1)):
        p, y = advance(p, y, u, e)
        H += 0.9**t * (np.outer(p, p) + np.outer(y, y)) / 2
    bits, best = np.arange(2 * horizon), 0.0
    signs = 1.0 - 2 * (np.arange(2**10)[:, None] >> bits & 1)
    for first in range(0, 4**horizon, 2**10):
        signs[:, 10:] = 1 - 2 * (first >> bits[10:] & 1)
        best = max(best, np.einsum("ij,ij->i", signs @ H, signs).max())
    return float(best)


def enumerate_tree(horizon: int) -> float:
    """Every path again, but paths with the same beginning share its work."""
    u, e = np.array([[1.0, 1, -1, -1], [1, -1, 1, -1]])[:, :, None]
    p = y = loss = np.zeros(1)
    for t in range(horizon):
        p, y = advance(p.ravel(), y.ravel(), u, e)
        loss = loss.ravel() + 0.9**t / 2 * (p**2 + y**2)
    return float(loss.max())


def exponential(x: Array, v: Array) -> Array:
    """Whatever the dimension of v, the mean loss is least at x = 0.496704."""
    return np.array([np.exp(x[0] * v.sum(axis=0) / len(v) ** 0.5) - 2, x[0] - 1 + 0 * v[0]])


def sampled(dimension: int, samples: int, seed: int) -> tuple[float, int]:
    noise = sw.Normal(np.zeros(dimension), 1)
    result = sw.minimize_mean_variance(
        exponential, [1.0], noise, vectorized=True, samples=samples, seed=seed
    )
    return result.x[0], result.nfev


def monte_carlo(dimension: int, samples: int, seed: int) -> tuple[float, int]:
    draws = np.random.default_rng(seed).normal(size=(dimension, samples))
    result = minimize_scalar(
        lambda x: np.square(exponential(np.array([x]), draws)).sum(axis=0).mean(), bounds=(0, 1)
    )
    return result.x, result.nfev * samples


def accuracy() -> None:
    exact = minimize_scalar(lambda x: np.exp(2 * x**2) - 4 * np.exp(x**2 / 2) + (x - 1) ** 2).x
    table = harness.Table(
        f"Evaluations of f for a root-mean-square error in x, over {REPEATS} seeds",
        *("noise dimension", "error", "Seawall", "its error", "Monte Carlo", "its error"),
    )
    for dimension in (1, 3, 10):
        curves = []
        for solve, powers in ((sampled, range(8, 17, 2)), (monte_carlo, range(8, 21, 2))):
            runs = np.array(
                [[solve(dimension, 2**k, harness.seed + i) for i in range(REPEATS)] for k in powers]
            )
            errors = np.sqrt(np.square(runs[..., 0] - exact).mean(axis=1))
            curves.append(list(zip(runs[..., 1].mean(axis=1), errors, strict=True)))
        for wanted in (1e-2, 1e-3, 1e-4):
            cells = []
            for curve in curves:
                count, error = next((pair for pair in curve if pair[1] <= wanted), curve[-1])
                cells += [f"{'' if error <= wanted else 'over '}{count:,.0f}", f"{error:.1e}"]
            table.row(dimension, f"{wanted:.0e}", *cells)


def run() -> None:
    ours(20)  # Loads scipy.spatial before the timings fork.
    table = harness.Table(
        "The exact worst case of the inflation model at horizon 12",
        *("NumPy enumeration", "Seawall", "NumPy", "ratio", "objective", "NumPy's"),
    )
    own = harness.measure(partial(ours, 12))
    for name, peer in (("by vertex", enumerate_vertices), ("as a tree", enumerate_tree)):
        other = harness.measure(partial(peer, 12))
        table.row(name, own, other, harness.ratio(other, own), own.value, other.value)

    table = harness.Table(
        "Growth with the horizon",
        *("horizon", "vertices", "worst case", "its value", "minimax rule", "its value"),
    )
    for horizon in (8, 12, 16, 20, 30, 40):
        worst = harness.measure(partial(ours, horizon))
        rule = harness.measure(lambda horizon=horizon: model(horizon).minimax_rule().fun)
        table.row(horizon, f"2^{2 * horizon}", worst, worst.value, rule, rule.value)
    accuracy()
