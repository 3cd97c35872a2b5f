"""Equity funds on a factor model: the whole call beside Clarabel's solver time alone."""

import math
import statistics
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import cvxpy as cp

import funds
import harness
import workloads
from seawall import portfolio as pf
from workloads import Fund

BOOKS = {"long-only": False, "long-short": True}


def timed(call: Callable[[], Any]) -> harness.Timing:
    times: list[float] = []
    while len(times) < 3 or sum(times) < 0.2:
        started = time.perf_counter()
        value = call()
        times.append(time.perf_counter() - started)
    return harness.Timing(statistics.median(times), value)


def ours(fund: Fund, is_long_short: bool, goal: dict[str, float], **costs: float) -> float:
    return pf.optimize(**funds.arguments(fund, is_long_short, **costs), **goal).objective


def beside(own: harness.Timing, twin: funds.Twin, objective: Any) -> str:
    value, seconds = twin.solve(objective, seconds=harness.timeout)
    assert math.isnan(value) or abs(own.value - value) < 1e-7
    other = harness.Timing(seconds, failure="stopped" * math.isnan(value))
    return f"{own}, {harness.ratio(other, own)}"


def sizes() -> None:
    table = harness.Table("Funds: time, and lead over Clarabel", "assets", "goal", *BOOKS)
    every = funds.GOALS | funds.LOOSE_GOALS
    for assets, goals in ((500, funds.GOALS), (2_000, every), (5_000, funds.GOALS)):
        fund = workloads.fund(assets, harness.seed)
        for name, goal in goals.items():
            cells = []
            for book in BOOKS.values():
                twin = funds.Twin(fund, book)
                cells.append(
                    beside(timed(partial(ours, fund, book, goal)), twin, twin.goal(**goal))
                )
            table.row(f"{assets:,}", name, *cells)


def growth() -> None:
    table = harness.Table(
        "Long-short funds, against 5,000 assets with linear costs",
        *("goal", "with impact and borrowing", "50,000 assets", "its extra memory, in loadings"),
    )
    small, large = (workloads.fund(assets, harness.seed) for assets in (5_000, 50_000))
    for name, goal in funds.GOALS.items():
        unit = timed(partial(ours, small, True, goal)).seconds
        costly = timed(partial(ours, small, True, goal, impact=0.01, borrow=3e-4))
        wide = partial(ours, large, True, goal)
        memory = harness.extra_memory(wide) / large.loadings.nbytes
        ratios = (f"{timing.seconds / unit:.2g}" for timing in (costly, timed(wide)))
        table.row(name, *ratios, f"{memory:.2g}")


def rivals() -> None:
    fund, *models = (workloads.fund(2_000, harness.seed + k) for k in range(6))
    means = [fund.alpha + model.alpha / 2 for model in models]

    def worst_case() -> float:
        risks = pf.Rivals([funds.tracking(model, fund.benchmark) for model in models])
        arguments = funds.arguments(fund, False) | {"mean": pf.Rivals(means), "risk": risks}
        return pf.optimize(**arguments, risk_aversion=50).objective

    twin = funds.Twin(fund, False)
    risk = cp.maximum(*(cp.norm(twin.deviations(model)) for model in models))
    loss = twin.costs + cp.maximum(*(-mean @ twin.x for mean in means))
    table = harness.Table("Five rival factor models and means, 2,000 assets", "time, and lead")
    table.row(beside(timed(worst_case), twin, loss + 50 / 1e4 * cp.square(risk)))


def run() -> None:
    sizes()
    growth()
    rivals()
