"""Large CVaR problems in passes over the data, on two threads, and as a limit beside cvqp."""

import time
from functools import partial
from itertools import product

import numpy as np
from threadpoolctl import threadpool_limits

import harness
import portfolio_peers as peers
import seawall as sw
import workloads
from seawall import portfolio as pf
from workloads import Array

TURNS = 15


def least_cvar(returns: Array) -> list[float]:
    return pf.optimize(risk=pf.CVaR(returns)).weights.tolist()


def one_pass(returns: Array) -> None:
    returns @ np.ones(returns.shape[1])


def passes() -> None:
    table = harness.Table(
        "Least CVaR of heavy_tailed_returns, in passes of returns @ x",
        *("size", "Seawall", "one pass", "passes", "extra memory"),
    )
    for m, n in ((100_000, 100), (100_000, 500), (1_000_000, 100)):
        returns = workloads.heavy_tailed_returns(m, n, harness.seed)[0]
        own, unit = (harness.measure(partial(f, returns)) for f in (least_cvar, one_pass))
        extra = harness.extra_memory(partial(least_cvar, returns)) / returns.nbytes
        table.row(f"{m:,} x {n}", own, unit, f"{own.seconds / unit.seconds:.2f}", f"{extra:.1%}")
    two_threads(returns)


def two_threads(returns: Array) -> None:
    """The four timings take turns, since a ratio of ratios magnifies any drift."""
    calls, seconds, answers = (least_cvar, one_pass), np.empty((TURNS, 2, 2)), {}
    for turn, threads, k in product(range(TURNS), (2, 1), range(2)):
        sw.kernels.set_num_threads(threads)
        with threadpool_limits(threads):
            time.sleep(0.2)  # BLAS threads spin for a while after their work.
            started = time.perf_counter()
            answers[k, threads] = calls[k](returns)
            seconds[turn, k, threads - 1] = time.perf_counter() - started
    table = harness.Table(
        "Two threads at {:,} x {}".format(*returns.shape), "work", "one", "two", "speed-up"
    )
    medians = np.median(seconds, axis=0)
    for name, (one, two) in zip(("least CVaR", "one pass"), medians, strict=True):
        table.row(name, harness.Timing(one), harness.Timing(two), f"{one / two:.2f}x")
    own, unit = medians[:, 0] / medians[:, 1]
    same = answers[0, 1] == answers[0, 2]
    print(f"\nShare of the pass's speed-up: {own / unit:.0%}. Identical weights: {same}.")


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
