"""Minimax hedging: how a book's cost grows, and a backtest beside nested SciPy searches."""

import math
import statistics
from functools import partial

import numpy as np
from scipy.optimize import minimize_scalar

import harness
from seawall import hedging as hg
from workloads import Array

STRIKE, VOLATILITY, RATE, COSTS, SIZE = 1000.0, 0.2, 0.1, 0.01, 100.0
DAYS, PATHS, DAY = 190, 2000, 1 / 250
BOOKS, SAMPLED = 5, 200

# A decision's day, price, holding and cash.
State = tuple[int, float, float, float]


def hedge_books(count: int, variant: str, model: str) -> float:
    """The total objective of several seeded books, since the rounds vary from book to book."""
    rng, total = np.random.default_rng(harness.seed), 0.0
    for _ in range(BOOKS):
        spot, sigma = rng.uniform(50, 500, count), rng.uniform(0.15, 0.45, count)
        terms = spot, spot * rng.uniform(0.9, 1.1, count), rng.uniform(0.2, 1, count), sigma
        held = SIZE * hg.black_scholes_delta(*terms, RATE) + rng.normal(0, 4, count)
        total += hg.hedge(
            hg.Options(*terms, size=SIZE),
            step=0.02,
            rate=RATE,
            costs=COSTS,
            current=held,
            variant=variant,
            periods=2 if model == "two-period" else 1,
            market=hg.Market(rng.uniform(0.5, 1.5, count), 0.15, 0.2) if model == "CAPM" else None,
        ).objective
    return total


def backtest(paths: Array, variant: str, record: bool = False) -> hg.Backtest:
    terms = {"strike": STRIKE, "volatility": VOLATILITY, "rate": RATE, "costs": COSTS, "size": SIZE}
    return hg.backtest(paths, {variant: hg.Minimax(variant)}, **terms, record=record)


def call_price(spot: float, expiry: float, sigma: float) -> float:
    """In plain floats, so that the peer pays for no array overhead."""
    if expiry <= 0:
        return max(spot - STRIKE, 0)
    spread, strike = sigma * math.sqrt(expiry), STRIKE * math.exp(-RATE * expiry)
    d1 = math.log(spot / strike) / spread + spread / 2
    return (spot * math.erfc(-d1 / 2**0.5) - strike * math.erfc((spread - d1) / 2**0.5)) / 2


def nested_decision(state: State, variant: str, sigma: float) -> float:
    """Brent's method over the holding, around Brent's method and both ends for the price."""
    day, spot, held, cash = state
    deviations = (-2, 2) if variant in "AC" else (-3, -1) if spot > STRIKE else (1, 3)
    trend = (RATE - VOLATILITY**2 / 2) * DAY
    ends = [spot * math.exp(trend + z * VOLATILITY * math.sqrt(DAY)) for z in deviations]
    premium = call_price(spot, (DAYS - day) * DAY, sigma)

    def worst(x: float) -> float:
        interest = RATE * DAY * (cash - (x - held) * spot)

        def loss(price: float) -> float:
            owed = call_price(price, (DAYS - day - 1) * DAY, sigma)
            return SIZE * (owed - premium) - x * (price - spot) - interest

        inside = minimize_scalar(loss, bounds=ends, method="bounded").fun
        penalty = 100 * (variant in "CD") * (COSTS * spot * (x - held)) ** 2
        return (max(inside**2, *(loss(end) ** 2 for end in ends)) + penalty) / 2

    return minimize_scalar(worst, bounds=(-SIZE, 2 * SIZE), method="bounded").x


def nested(states: list[State], variant: str) -> list[float]:
    sigma = float(hg.leland_volatility(VOLATILITY, costs=COSTS, step=DAY))
    return [nested_decision(state, variant, sigma) for state in states]


def objective_of(variant: str, state: State, x: float) -> float:
    day, spot, held, cash = state
    call = hg.Options(spot, STRIKE, (DAYS - day) * DAY, VOLATILITY, size=SIZE)
    account = {"current": held, "cash": cash, "costs": COSTS}
    return hg.hedge(call, step=DAY, rate=RATE, variant=variant, **account).evaluate(x).objective


def run() -> None:
    table = harness.Table(
        "The hedge of a book (target: 50 options cost at most 20 times as much as 5)",
        *("model", "variant", "5 options", "50 options", "ratio", "500 options"),
    )
    hedge_books(1, "A", "one-period")  # Imports SciPy's special functions before the timings.
    for model, variant in [
        *(("one-period", v) for v in "ABCD"),
        ("two-period", "C"),
        ("CAPM", "C"),
    ]:
        totals = [harness.measure(partial(hedge_books, n, variant, model)) for n in (5, 50, 500)]
        few, many, most = (harness.Timing(t.seconds / BOOKS, failure=t.failure) for t in totals)
        table.row(model, variant, few, many, harness.ratio(many, few), most)

    table = harness.Table(
        f"Each decision of a daily backtest of {PATHS:,} paths over {DAYS} days (target: 100x). "
        f"SciPy's time and both mean objectives are for {SAMPLED} of the decisions",
        *("variant", "backtest", "a decision", "nested SciPy", "ratio", "objective", "SciPy's"),
    )
    paths = hg.simulate_paths(
        STRIKE, VOLATILITY, days=DAYS, paths=PATHS, drift=RATE, seed=harness.seed
    )
    days = np.random.default_rng(harness.seed).integers(1, DAYS, SAMPLED).tolist()
    for variant in "ABCD":
        ledger = backtest(paths[:, :SAMPLED], variant, record=True).ledgers[variant]
        before = np.stack(
            [paths[1:, :SAMPLED], ledger.holdings[:-1], ledger.cash[:-1] * (1 + RATE * DAY)]
        )
        states = [(day, *before[:, day - 1, path].tolist()) for path, day in enumerate(days)]
        whole = harness.measure(partial(backtest, paths, variant))
        sample = harness.measure(partial(nested, states, variant))
        own = harness.Timing(whole.seconds / (PATHS * (DAYS - 1)), failure=whole.failure)
        peer = harness.Timing(sample.seconds / SAMPLED, failure=sample.failure)
        objectives = (
            statistics.fmean(map(partial(objective_of, variant), states, holdings))
            for holdings in (ledger.holdings[days, range(SAMPLED)], sample.value)
        )
        table.row(variant, whole, own, peer, harness.ratio(peer, own), *objectives)
