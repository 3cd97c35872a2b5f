"""Equity funds on a factor model: the whole call beside Clarabel's solver time alone."""

import itertools
import math
import statistics
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np
import piqp
from scipy import sparse

import funds
import harness
import workloads
from seawall import kernels
from seawall import portfolio as pf
from workloads import Array, Fund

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


def other_models() -> None:
    table = harness.Table("Other factor models: time, and lead", "model", "goal", *BOOKS)
    models = {
        "2,000 assets, 20 factors": workloads.fund(2_000, harness.seed + 1, 20),
        "2,000 assets, 200 factors": workloads.fund(2_000, harness.seed + 2, 200),
        "457 real assets, 20 fitted factors": funds.fitted(harness.seed),
    }
    for (model, fund), (name, goal) in itertools.product(models.items(), funds.GOALS.items()):
        twins = {book: funds.Twin(fund, book) for book in BOOKS.values()}
        cells = [
            beside(timed(partial(ours, fund, book, goal)), twin, twin.goal(**goal))
            for book, twin in twins.items()
        ]
        table.row(model, name, *cells)


def piqp_rebalancer(fund: Fund, aversion: float) -> Callable[[Array, Array], Array]:
    """The variables are the weights, the factor exposures, the purchases and the sales."""
    n, k = fund.loadings.shape
    eye, index = sparse.eye_array(n), fund.benchmark
    curvature = 2 * aversion * np.concatenate([fund.specific_variance, np.ones(k), np.zeros(2 * n)])
    blocks = [
        [np.ones((1, n)), None, None, None],
        [fund.loadings.T, -sparse.eye_array(k), None, None],
        [eye, None, -eye, eye],
    ]

    def data(mean: Array, held: Array) -> dict[str, Array]:
        pull = -mean - curvature[:n] * index
        cost = np.concatenate([pull, np.zeros(k), fund.costs, fund.costs])
        return {"c": 100 * cost, "b": np.concatenate([[1], index @ fund.loadings, held])}

    solver = piqp.SparseSolver()
    solver.setup(
        P=sparse.csc_matrix(sparse.diags_array(100 * curvature)),
        A=sparse.csc_matrix(sparse.block_array(blocks)),
        x_l=np.concatenate([np.zeros(n), np.full(k, -np.inf), np.zeros(2 * n)]),
        **data(fund.alpha, fund.current),
    )

    def rebalance(mean: Array, held: Array) -> Array:
        solver.update(**data(mean, held))
        solver.solve()
        return solver.result.x[:n].copy()

    return rebalance


def rebalancing() -> None:
    fund, rng = workloads.fund(100, harness.seed, 10, 5), np.random.default_rng(harness.seed)
    means = fund.alpha + rng.normal(0, 0.2 * fund.alpha.std(), (200, 100))
    problem = pf.Problem(fund.alpha, funds.tracking(fund), risk_aversion=50)

    def own(mean: Array, held: Array) -> Array:
        return problem.solve(mean=mean, trading=pf.Trading(held, fund.costs)).weights

    def days(rebalance: Callable[[Array, Array], Array]) -> Array:
        held = fund.current
        for mean in means:
            held = rebalance(mean, held)
        return held

    mine, peer = timed(partial(days, own)), timed(partial(days, piqp_rebalancer(fund, 50)))
    assert np.abs(mine.value - peer.value).max() < 1e-4
    table = harness.Table("100 assets on 10 factors, warm", "a rebalancing", "lead over PIQP")
    table.row(harness.Timing(mine.seconds / len(means)), harness.ratio(peer, mine))


def accounts() -> None:
    fund, rng = workloads.fund(500, harness.seed), np.random.default_rng(harness.seed)
    shared = funds.arguments(fund, False) | {"risk_aversion": 50}
    holdings = fund.current * rng.lognormal(0, 0.1, (1_000, 500))
    each = [shared | {"trading": pf.Trading(h / h.sum(), fund.costs, 0.6)} for h in holdings]
    timings = []
    for threads in (2, 1):
        kernels.set_num_threads(threads)
        timings.append(timed(partial(pf.optimize_many, each)))
        assert all(isinstance(result, pf.Result) for result in timings[-1].value)
    table = harness.Table("1,000 accounts of 500 assets", "one thread", "gain from a second")
    table.row(timings[1], harness.ratio(timings[1], timings[0]))


def growth() -> None:
    table = harness.Table(
        "Times as long as 5,000 assets with linear costs",
        *("book", "goal", "with impact and borrowing", "50,000 assets"),
        "its extra memory, in loadings",
    )
    small, large = (workloads.fund(assets, harness.seed) for assets in (5_000, 50_000))
    for (book, is_short), (name, goal) in itertools.product(BOOKS.items(), funds.GOALS.items()):
        unit = timed(partial(ours, small, is_short, goal)).seconds
        costly = timed(partial(ours, small, is_short, goal, impact=0.01, borrow=3e-4))
        wide = partial(ours, large, is_short, goal)
        memory = harness.extra_memory(wide) / large.loadings.nbytes
        ratios = (f"{timing.seconds / unit:.2g}" for timing in (costly, timed(wide)))
        table.row(book, name, *ratios, f"{memory:.2g}")


def harder_mandates() -> None:
    fund = workloads.fund(2_000, harness.seed)
    members = np.random.default_rng(harness.seed).random((300, 2_000)) < 0.05
    plain = funds.arguments(fund, True) | {"risk_aversion": 50}

    def with_groups(end: Callable[[float], Any]) -> dict[str, Any]:
        groups = [
            pf.Group(np.flatnonzero(row).tolist(), end(weight - 0.01), end(weight + 0.01))
            for row, weight in zip(members, (members @ fund.benchmark).tolist(), strict=True)
        ]
        return {"constraints": replace(plain["constraints"], groups=groups)}

    table = harness.Table("A long-short fund of 2,000 assets", "with", "time")
    for name, change in {
        "nothing more": {},
        "a correlation band": {"risk": pf.CorrelationBand(plain["risk"], 0.02)},
        "300 overlapping groups": with_groups(float),
        "the same groups, soft": with_groups(lambda level: pf.Soft(level, 1e-3)),
    }.items():
        table.row(name, timed(partial(pf.optimize, **plain | change)))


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


def beside_piqp() -> None:
    table = harness.Table(
        "Long-only funds at a risk aversion of 50", "fund", "time", "lead over PIQP"
    )
    for name, fund in {
        "457 real assets": funds.fitted(harness.seed),
        "5,000 assets": workloads.fund(5_000, harness.seed),
    }.items():
        own, twin = (
            timed(partial(ours, fund, False, {"risk_aversion": 50})),
            funds.Twin(fund, False),
        )
        problem = cp.Problem(cp.Minimize(100 * twin.goal(50)), twin.rules)
        seconds = []
        for _ in range(3):
            problem.solve(cp.PIQP, backend="sparse", compute_timings=True, warm_start=False)
            seconds.append(problem.solver_stats.solve_time)
        assert abs(own.value - problem.value / 100) < 1e-7
        table.row(name, own, harness.ratio(harness.Timing(statistics.median(seconds)), own))


def under_a_cvar_limit() -> None:
    table = harness.Table(
        "Long-short funds, with half the active CVaR", "assets", "scenarios", "time, and lead"
    )
    for assets, rows in ((2_000, 250), (2_000, 1_000), (5_000, 500)):
        fund, rng = workloads.fund(assets, harness.seed), np.random.default_rng(harness.seed)
        returns = rng.standard_t(5, (rows, fund.loadings.shape[1])) @ fund.loadings.T
        returns += rng.standard_t(5, (rows, assets)) * np.sqrt(fund.specific_variance)
        arguments = funds.arguments(fund, True) | {"risk_aversion": 50}
        active = pf.Relative(pf.CVaR(returns), fund.benchmark)
        level = pf.evaluate(pf.optimize(**arguments).weights, risk=active).risk / 2
        arguments["constraints"] = replace(
            arguments["constraints"], limits=[pf.Limit(active, level)]
        )
        twin, threshold = funds.Twin(fund, True), cp.Variable()
        excess = cp.pos(100 * returns @ (fund.benchmark - twin.x) - threshold)
        twin.rules.append(threshold + cp.sum(excess) / (0.05 * rows) <= 100 * level)
        own = timed(lambda given=arguments: pf.optimize(**given).objective)
        table.row(f"{assets:,}", f"{rows:,}", beside(own, twin, twin.goal(50)))


def run() -> None:
    sizes()
    other_models()
    beside_piqp()
    under_a_cvar_limit()
    rebalancing()
    accounts()
    growth()
    harder_mandates()
    rivals()
