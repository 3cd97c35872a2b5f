"""Large CVaR problems in passes over the data, on two threads, and as a limit beside cvqp."""

from collections.abc import Callable
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

import harness
import portfolio_peers as peers
import seawall as sw
import workloads
from seawall import portfolio as pf
from workloads import Array


def least_cvar(returns: Array) -> list[float]:
    return pf.optimize(risk=pf.CVaR(returns)).weights.tolist()


def one_pass(returns: Array) -> None:
    returns @ np.ones(returns.shape[1])


def on_two_threads(function: Callable[[Array], object], returns: Array) -> object:
    sw.kernels.set_num_threads(2)
    with threadpool_limits(2):
        return function(returns)


def passes() -> None:
    table = harness.Table(
        "Least CVaR of heavy_tailed_returns, in passes of returns @ x",
        *("size", "threads", "Seawall", "one pass", "passes", "extra memory", "same weights"),
    )
    for m, n in ((100_000, 100), (100_000, 500), (1_000_000, 100)):
        returns = workloads.heavy_tailed_returns(m, n, harness.seed)[0]
        own, unit = (harness.measure(partial(f, returns)) for f in (least_cvar, one_pass))
        extra = harness.extra_memory(partial(least_cvar, returns)) / returns.nbytes
        table.row(
            f"{m:,} x {n}", 1, own, unit, f"{own.seconds / unit.seconds:.2f}", f"{extra:.1%}", None
        )
    both, unit = (
        harness.measure(partial(on_two_threads, f, returns)) for f in (least_cvar, one_pass)
    )
    table.row(
        f"{m:,} x {n}",
        2,
        both,
        unit,
        f"{both.seconds / unit.seconds:.2f}",
        None,
        both.value == own.value,
    )


def exchangeable_returns(m: int, n: int) -> tuple[Array, Array]:
    """Assets that are all alike, in a calm regime and a stressed one."""
    rng = np.random.default_rng(harness.seed)
    calm = rng.random((m, 1)) < 0.8
    returns = rng.normal(np.where(calm, 0.2, -0.2), np.where(calm, 1, 2), (m, n))
    return returns, np.cov(returns.T)


def limited(returns: Array, beta: float, mean: Array, covariance: Array, limit: float) -> Array:
    constraints = pf.Constraints(limits=[pf.Limit(pf.CVaR(returns, beta), limit)])
    return pf.optimize(mean, covariance, risk_aversion=1, constraints=constraints).weights


def limits() -> None:
    table = harness.Table(
        "Mean-variance with a CVaR limit at 10,000 x 2,000",
        *(
            "returns",
            "limit",
            "held",
            "Seawall",
            "cvqp",
            "ratio",
            "objective",
            "cvqp's",
            "its breach",
        ),
    )
    kinds = {
        "factor": (workloads.heavy_tailed_returns(10_000, 2_000, harness.seed), (0.03,)),
        "exchangeable": (exchangeable_returns(10_000, 2_000), (0.3, 0.23)),
    }
    for name, ((returns, covariance), levels) in kinds.items():
        mean = returns.mean(axis=0)
        for level in levels:
            problem = returns, 0.95, mean, covariance / 2, level
            own, other = (
                harness.measure(partial(f, *problem)) for f in (limited, peers.cvqp_cvar_limit)
            )
            objectives = [
                x if x is None else x @ covariance @ x / 2 - mean @ x
                for x in (own.value, other.value)
            ]
            breach = None if other.value is None else f"{-other.value.clip(max=0).sum():.0e} short"
            held = np.count_nonzero(own.value)
            table.row(name, level, held, own, other, harness.ratio(other, own), *objectives, breach)


def run() -> None:
    passes()
    limits()
