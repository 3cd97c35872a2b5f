"""Bienstock's models at the size of his slides, beside the plain cutting-plane loop.

The plain loop solves each round afresh, with Clarabel and HiGHS. It is stopped at the time-out,
which makes its ratio a lower bound; raise --timeout to let it finish.
"""

import resource
import time
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

import harness
import seawall as sw
import workloads
from seawall import portfolio as pf
from workloads import Array, Market

ASSETS, FACTORS, AVERSION, GAP = 2464, 152, 1.0, 1e-6
COUNTS, DROPS = np.array([400, 50, 30, 10]), np.array([0.01, 0.05, 0.2, 0.3])
# The slides' VaR model prints no data, so these are ours.
BETA, EXPOSED, TIER_CAP, SLACK, VAR_GAP = 0.95, 30, 0.5, 0.01, 1e-4
# Clarabel and HiGHS have absolute tolerances, so they see returns in basis points.
UNIT = 1e4
# This factorisation is the quicker of Clarabel's two here.
CLARABEL = {"solver": cp.CLARABEL, "direct_solve_method": "qdldl"}


class Run(NamedTuple):
    objective: float
    gap: float
    rounds: int
    megabytes: float | None = None
    finished: bool = True

    def cells(self) -> tuple[Any, ...]:
        memory = self.megabytes and f"{self.megabytes:.0f}"
        return self.objective, f"{self.gap / abs(self.objective):.1e}", self.rounds, memory


def top_deciles(market: Market) -> Array:
    return np.argsort(-market.mean)[: 3 * (ASSETS // 10)].reshape(3, -1)


def ours(solve: Callable[[], pf.Result]) -> Run:
    try:
        result = solve()
    except sw.ConvergenceError as error:
        result = error.result
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return Run(result.objective, result.gap, result.rounds, peak, result.status == "optimal")


def histogram(market: Market, keep: float) -> pf.Result:
    segments = list(map(pf.Segment, DROPS, COUNTS))
    mean = pf.MeanHistogram(market.mean, segments, [pf.Tier(t, keep) for t in top_deciles(market)])
    risk = pf.FactorVariance(market.loadings, market.specific_variance)
    return pf.optimize(mean, risk, risk_aversion=AVERSION, time_limit=0.9 * harness.timeout)


def var_model(market: Market) -> pf.AmbiguousVaR:
    chances = np.arange(1, 101) ** -1.5
    chances /= chances.sum()
    shock = pf.Shock(np.linspace(0, 1, 100), 0.7 * chances, 1.3 * chances)
    tiers = [pf.ExposureTier(tier, TIER_CAP) for tier in top_deciles(market)]
    return pf.AmbiguousVaR(market.mean, shock, BETA, most=EXPOSED, tiers=tiers)


def least_var(market: Market, method: str, averaging: float) -> pf.Result:
    return pf.optimize_near_nominal(
        var_model(market),
        market.mean,
        pf.FactorVariance(market.loadings, market.specific_variance),
        risk_aversion=AVERSION,
        slack=SLACK,
        method=method,
        averaging=averaging,
        tol=VAR_GAP,
        time_limit=0.9 * harness.timeout,
    )


def variance(market: Market, x: cp.Variable) -> cp.Expression:
    specific = cp.multiply(np.sqrt(UNIT * market.specific_variance), x)
    return cp.sum_squares(np.sqrt(UNIT) * market.loadings.T @ x) + cp.sum_squares(specific)


def plain_loop(
    implementor: Callable[[Array], tuple[Array, float]],
    adversary: Callable[[Array], tuple[Array, float]],
    nominal: Array,
    gap: float,
) -> harness.Timing:
    """The implementor gives weights and a lower bound, the adversary returns and an upper bound."""
    started, cuts, upper = time.perf_counter(), [nominal], np.inf
    while True:
        x, lower = implementor(np.array(cuts))
        returns, value = adversary(np.where(x > 1e-9, x, 0))
        cuts.append(returns)
        upper, seconds = min(upper, value), time.perf_counter() - started
        if (closed := upper - lower <= gap * abs(upper)) or seconds > harness.timeout:
            state = Run(upper / UNIT, (upper - lower) / UNIT, len(cuts) - 1)
            return harness.Timing(seconds, state, "" if closed else f"over {seconds:.0f} s")


def plain_histogram(market: Market, keep: float) -> harness.Timing:
    mean, x = UNIT * market.mean, cp.Variable(ASSETS, nonneg=True)
    risk = AVERSION * variance(market, x)

    def implementor(cuts: Array) -> tuple[Array, float]:
        problem = cp.Problem(cp.Minimize(risk - cp.min(cuts @ x)), [cp.sum(x) == 1])
        lower = problem.solve(**CLARABEL)
        return x.value, lower

    def adversary(weights: Array) -> tuple[Array, float]:
        placed, share = cp.Variable((ASSETS, len(DROPS)), boolean=True), cp.Variable(ASSETS)
        returns = mean - cp.multiply(np.abs(mean), share)
        rules = [placed @ np.r_[0, DROPS[:-1]] <= share, share <= placed @ DROPS]
        rules += [cp.sum(placed, axis=1) <= 1, cp.sum(placed, axis=0) <= COUNTS]
        rules += [cp.sum(returns[t]) >= keep * mean[t].sum() for t in top_deciles(market)]
        problem = cp.Problem(cp.Minimize(weights @ returns), rules)
        worst = problem.solve(cp.HIGHS, mip_rel_gap=GAP / 10)
        return returns.value, risk.value - worst

    return plain_loop(implementor, adversary, mean, GAP)


def plain_var(market: Market) -> harness.Timing:
    """Only the implementor is plain: the adversary is Seawall's, which flatters this loop."""
    mean, x, model = UNIT * market.mean, cp.Variable(ASSETS, nonneg=True), var_model(market)
    cost = AVERSION * variance(market, x) - mean @ x
    best = cp.Problem(cp.Minimize(cost), [cp.sum(x) == 1]).solve(**CLARABEL)
    rules = [cp.sum(x) == 1, cost <= best + SLACK * abs(best)]

    def implementor(cuts: Array) -> tuple[Array, float]:
        lower = cp.Problem(cp.Minimize(-cp.min(cuts @ x)), rules).solve(**CLARABEL)
        return x.value, lower

    def adversary(weights: Array) -> tuple[Array, float]:
        case = pf.evaluate(weights, risk=model).risk_case
        errors = case.exposures * np.abs(mean)
        size = (UNIT * case.value + mean @ weights) / (errors @ weights)
        return mean - size * errors, UNIT * case.value

    return plain_loop(implementor, adversary, mean, VAR_GAP)


def compare(title: str, plain: harness.Timing, solves: dict[str, Callable[[], pf.Result]]) -> None:
    columns = "method", "time", "times faster", "objective", "relative gap", "rounds", "peak MB"
    table = harness.Table(f"{title}: {ASSETS:,} assets, {FACTORS} factors", *columns)
    table.row("plain loop", plain, None, *plain.value.cells())
    for name, solve in solves.items():
        own = harness.measure(partial(ours, solve))
        if own.value is None:
            table.row(name, own, *[None] * 5)
        elif own.value.finished:
            table.row(name, own, harness.ratio(plain, own), *own.value.cells())
        else:
            table.row(name, f"unfinished after {own}", None, *own.value.cells())


def run() -> None:
    market = workloads.market(ASSETS, harness.seed, FACTORS)
    # At the slides' 10% no attack can exhaust a tier of this market. At 4% the first one binds.
    for keep in (0.9, 0.96):
        title = f"Histogram, tiers lose at most {1 - keep:.0%}"
        compare(title, plain_histogram(market, keep), {"Seawall": partial(histogram, market, keep)})
    variants = {
        "exact": ("exact", 1.0),
        "exact, averaged": ("exact", 0.5),
        "linearised": ("linearized", 1.0),
        "linearised, averaged": ("linearized", 0.3),
    }
    solves = {name: partial(least_var, market, *options) for name, options in variants.items()}
    compare("Least worst-case VaR", plain_var(market), solves)
