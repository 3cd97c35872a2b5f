"""Paired rival scenarios beside SLSQP and cvxpy, and the cost of a frontier."""

from functools import partial

import numpy as np

import harness
import portfolio_peers as peers
import workloads
from seawall import portfolio as pf
from workloads import Array

AVERSION = 5


def ours(means: Array, covariances: Array, aversion: float) -> Array:
    return pf.optimize(
        pf.Rivals(means), pf.Rivals(covariances), risk_aversion=aversion, paired=True
    ).weights


def pairs() -> None:
    table = harness.Table(
        "Paired rivals", "size", "solver", "time", "Seawall is faster by", "objective"
    )
    for rivals, assets in ((10, 200), (20, 500)):
        means, covariances = workloads.rival_forecasts(rivals, assets, harness.seed)
        solvers = {
            "Seawall": ours,
            "SLSQP": peers.slsqp_pairs,
            "cvxpy with Clarabel": peers.cvxpy_pairs,
        }
        calls = (partial(f, means, covariances, AVERSION) for f in solvers.values())
        timings = dict(zip(solvers, harness.measure_in_turns(*calls), strict=True))
        for name, timing in timings.items():
            x = timing.value
            objective = None if x is None else np.max(AVERSION * covariances @ x @ x - means @ x)
            table.row(
                f"{rivals} x {assets}",
                name,
                timing,
                harness.ratio(timing, timings["Seawall"]),
                objective,
            )


def frontier_cost(mean: object, risk: object) -> list[object]:
    whole = harness.measure(lambda: pf.frontier(mean, risk, points=50).returns)
    single = harness.measure(lambda: pf.optimize(mean, risk, min_return=whole.value[25]).risk)
    return [whole, single, f"{whole.seconds / single.seconds:.1f}"]


def frontiers() -> None:
    table = harness.Table(
        "A 50-point frontier at 50,000 x 148",
        "model",
        "frontier",
        "its middle point alone",
        "single solves",
    )
    returns = workloads.heavy_tailed_returns(50_000, 148, harness.seed)[0]
    table.row("mean and CVaR", *frontier_cost(returns.mean(axis=0), pf.CVaR(returns)))
    samples, covariance = workloads.mean_samples(50_000, 148, harness.seed)
    table.row("MeanTail and variance", *frontier_cost(pf.MeanTail(samples, 0.9), covariance))


def run() -> None:
    pairs()
    frontiers()
