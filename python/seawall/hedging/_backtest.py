"""Strategies run on paths of prices, all paths at once."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from seawall._base.checks import (
    Array,
    Indices,
    as_choice,
    as_count,
    as_floats,
    as_number,
    as_vector,
)
from seawall._base.errors import InputError
from seawall._base.extras import with_progress
from seawall.hedging._book_backtest import Setting, as_days, backtest_book
from seawall.hedging._market import Market
from seawall.hedging._model import as_rate
from seawall.hedging._options import Book, Options, as_volatilities, volatility_of
from seawall.hedging._outlook import Liability, Outlook, Position, deviations_of, lognormal_range
from seawall.hedging._problem import Problem, separate_worst_cases, solve_separately
from seawall.hedging._report import Backtest, Ledger, group_paths
from seawall.hedging._strategies import Delta, Minimax, is_abrupt, score_of, stiffness_of
from seawall.pricing._black_scholes import (
    MAX_VOLATILITY,
    as_costs,
    as_finite,
    as_positive,
    as_sign,
    broadcast,
    leland_volatility,
    require_costs,
)

MAX_PRICES = 200_000_000


def simulate_paths(
    spot: float,
    volatility: float,
    *,
    days: int,
    paths: int,
    drift: float = 0.0,
    days_per_year: float = 250,
    seed: int | np.random.Generator | None = None,
) -> Array:
    """Synthetic daily prices from geometric Brownian motion, shaped (days + 1, paths)."""
    start = as_number(spot, "spot", above=0)
    sigma = as_number(volatility, "volatility", least=0, most=MAX_VOLATILITY)
    day = 1 / as_number(days_per_year, "days_per_year", least=1, most=1e6)
    trend = (as_rate(drift, "drift") - sigma**2 / 2) * day
    days, paths = as_count(days, "days"), as_count(paths, "paths")
    if days * paths > MAX_PRICES:
        raise InputError(f"days times paths is {days * paths:,}; the limit is {MAX_PRICES:,}")
    if seed is not None and not isinstance(seed, np.random.Generator):
        seed = as_count(seed, "seed", least=0)
    logs = np.zeros((days + 1, paths))
    np.random.default_rng(seed).standard_normal(out=logs[1:])
    logs[1:] *= sigma * math.sqrt(day)
    logs[1:] += trend
    np.exp(np.cumsum(logs, axis=0, out=logs), out=logs)
    logs *= start
    return logs


def cash_ledger(
    prices: ArrayLike,
    holdings: ArrayLike,
    *,
    step: float,
    rate: float = 0.0,
    costs: float = 0.0,
    cash: float = 0.0,
) -> Array:
    """The balance after each date's trade, starting from no shares and `cash` (the premium).

    `prices` and `holdings` have a row for each date, `step` years apart.
    """
    spots, held = broadcast(
        prices=np.atleast_1d(as_positive(prices, "prices")),
        holdings=as_finite(holdings, "holdings"),
    )
    growth = 1 + as_rate(rate) * as_number(step, "step", above=0)
    spent = np.diff(held, axis=0, prepend=0) * spots
    balances: Array = -spent - require_costs(as_number(costs, "costs", least=0)) * np.abs(spent)
    balances[:1] += as_number(cash, "cash")
    for date in range(1, len(balances)):
        balances[date] += growth * balances[date - 1]
    return balances


def backtest(
    paths: ArrayLike,
    strategies: Mapping[str, Delta | Minimax] | None = None,
    *,
    strike: Any = None,
    volatility: Any = None,
    book: Options | None = None,
    quotes: Any = None,
    market: Market | None = None,
    rate: float = 0.0,
    costs: Any = 0.0,
    size: float = 1.0,
    kind: str = "call",
    every: int = 1,
    drift: float | None = None,
    leland: bool = True,
    days_per_year: float = 250,
    record: bool = False,
    progress: bool = False,
) -> Backtest:
    """Write an option on the first day of each path, and hedge it until it expires on the last.

    Every strategy receives the premium and starts from the delta hedge. It pays `costs` on
    each trade, the first and the purchase or sale for delivery included, and interest on its cash.

    Args:
        paths: (days + 1, paths) daily prices, or one path as a vector. For a book of several
            stocks, (days + 1, paths, stocks), or one path as a table.
        strategies: By name; the first is the baseline. By default, delta hedging, two no-trade
            bands and variants C and D.
        strike: One, or one for each path.
        volatility: What the hedger assumes, annual: one number, or shaped like one path or like
            `paths`. A book has its own by default.
        book: In place of `strike`, `size` and `kind`: the options as they stand on the first day.
            Those that outlast the paths are closed on the last day.
        quotes: The option's daily prices, shaped like one path or like `paths`; a book's have its
            options in place of its stocks. Each day's decision uses the volatility they imply.
        market: With a book, ties its stocks' moves to an index.
        drift: What the hedger assumes, annual. By default, `rate`.
        every: Days between rebalancings.
        record: Whether to keep each day's holdings and cash.

    The other arguments are those of `Options` and `hedge`.

    Example:
        >>> paths = simulate_paths(100, 0.2, days=60, paths=200, seed=1)
        >>> result = backtest(paths, strike=100, volatility=0.2, costs=0.01)
        >>> result.summary()["C"].gain > 0
        True
    """
    day = 1 / as_number(days_per_year, "days_per_year", least=1, most=1e6)
    rate, rules = as_rate(rate), _as_rules(strategies)
    drift = None if drift is None else as_rate(drift, "drift")
    if book is not None:
        if strike is not None or not np.array_equal(size, 1) or not np.array_equal(kind, "call"):
            raise InputError("book holds the options' terms: omit strike, size and kind")
        if not isinstance(market, Market | None):
            raise InputError(f"market must be a Market, not {type(market).__name__}")
        lines = Book(book)
        prices = as_positive(as_days(lines.keys, paths, "paths"), "paths")
        every, charges = as_count(every, "every", most=len(prices) - 1), as_costs(lines.keys, costs)
        setting = Setting(lines, rate, charges, drift, leland, market, day, every)
        return backtest_book(setting, rules, prices, volatility, quotes, record, progress)
    if strike is None or volatility is None or market is not None:
        raise InputError("backtest needs strike and volatility, or a book; market needs a book")

    prices = as_positive(paths, "paths")
    prices = prices[:, None] if prices.ndim == 1 else prices
    if prices.ndim != 2 or len(prices) < 2 or not prices.size:
        raise InputError(f"paths must have a row for each of two or more days, not {prices.shape}")
    every = as_count(every, "every", most=len(prices) - 1)
    costs = require_costs(as_number(costs, "costs", least=0))
    strike = as_positive(as_vector(strike, "strike", prices.shape[1]), "strike")
    sign = float(as_sign(as_choice(kind, "kind", ("call", "put"))))
    sigma = _by_day(as_volatilities(volatility), "volatility", prices)
    as_number(sigma.min(), "volatility", least=1e-6)
    if quotes is None:
        pricing = leland_volatility(sigma, costs=costs * bool(leland), step=every * day)
    else:
        # At expiry the option is worth its payoff, whatever the quote.
        quotes = _by_day(as_floats(quotes, "quotes"), "quotes", prices)[:-1]
        quotes = as_positive(quotes, "quotes", or_zero=True)
        left: Array = day * np.arange(len(quotes), 0, -1, dtype=np.float64)[:, None]
        contract = prices[:-1], strike * np.exp(-rate * left), np.array(sign), left
        pricing = volatility_of(quotes, *contract, "quotes")
    terms = _Terms(
        prices=prices,
        strike=strike,
        size=as_number(size, "size", above=0),
        sign=sign,
        premium=None if quotes is None else quotes[0],
        volatility=sigma,
        pricing_volatility=pricing,
        drift=rate if drift is None else drift,
        rate=rate,
        costs=costs,
        day=day,
        every=every,
    )
    desks = {name: _Desk(terms, rule, record) for name, rule in rules.items()}
    for today in with_progress(range(1, len(prices)), progress, "Backtest"):
        for desk in desks.values():
            desk.advance(today)
    percent = 100 / (terms.size * terms.strike)
    return Backtest(
        profits={name: desk.cash * percent for name, desk in desks.items()},
        trading_costs={name: desk.paid * percent for name, desk in desks.items()},
        groups=group_paths(prices[::every], strike, sigma[::every], every * day, terms.drift),
        ledgers={name: desk.ledger for name, desk in desks.items() if desk.ledger is not None},
    )


def _by_day(array: Array, name: str, prices: Array) -> Array:
    """A row for each day, and a column for each path or one for all."""
    table = np.full((len(prices), 1), array) if array.ndim == 0 else array
    table = table[:, None] if table.ndim == 1 else table
    if table.shape not in (prices.shape, (len(prices), 1)):
        raise InputError(
            f"{name} must be shaped like one path or like paths {prices.shape}, not {array.shape}"
        )
    return table


def _on(table: Array, date: int, rows: Indices) -> Array:
    entries: Array = table[date] if table.shape[1] == 1 else table[date, rows]
    return entries


def _as_rules(strategies: Any) -> Mapping[str, Delta | Minimax]:
    if strategies is None:
        bands = {f"band {band}": Delta(band) for band in (0.02, 0.05)}
        return {"delta": Delta(), **bands, "C": Minimax("C"), "D": Minimax("D")}
    if not isinstance(strategies, Mapping) or not strategies:
        raise InputError("strategies must be a dict of names and Delta or Minimax strategies")
    for name, rule in strategies.items():
        if not isinstance(rule, Delta | Minimax):
            raise InputError(f"strategies[{name!r}] must be a Delta or a Minimax, not {rule!r}")
    return strategies


@dataclass(frozen=True, slots=True)
class _Terms:
    prices: Array
    strike: Array
    size: float
    sign: float
    premium: Array | None
    volatility: Array
    pricing_volatility: Array
    drift: float
    rate: float
    costs: float
    day: float
    every: int

    def liability(self, today: int, rows: Indices, ahead: int = 0) -> Liability:
        """The option some days `ahead`, at the volatility known today."""
        left = np.array([[(len(self.prices) - 1 - today - ahead) * self.day]])
        volatility = _on(self.pricing_volatility, today, rows)
        size, sign, income = np.array([self.size, self.sign, 0.0]).reshape(3, 1, 1)
        strike = self.strike[None, rows]
        return Liability.of(size, sign, strike, volatility, left, self.rate, income)


class _Desk:
    """One strategy's account on every path. `last` is the date of each path's last rebalancing."""

    def __init__(self, terms: _Terms, rule: Delta | Minimax, record: bool) -> None:
        self.terms, self.rule = terms, rule
        count = terms.prices.shape[1]
        self.everyone = np.arange(count)
        self.last = np.zeros(count, dtype=np.intp)
        self.holdings, self.paid = np.zeros((2, count))
        self.ledger = Ledger(*np.empty((2, *terms.prices.shape))) if record else None
        option = terms.liability(0, self.everyone)
        self.cash = option.value(terms.prices[0])
        if terms.premium is not None:
            self.cash[:] = terms.size * terms.premium
        self._trade(0, self.everyone, option.delta(terms.prices[0]))
        # For variable rebalancing: the position just before the last trade, and the loss since
        # then that prompts another.
        self.before = Position(*np.zeros((4, count)))
        self.threshold = np.full(count, np.inf)
        if isinstance(rule, Minimax) and rule.trigger is not None:
            self._watch(rule, self.everyone, self._pose(rule, 0, self.everyone), self.holdings)
        self._record(0)

    def advance(self, today: int) -> None:
        terms, spot = self.terms, self.terms.prices[today]
        self.cash *= 1 + terms.rate * terms.day
        self.paid *= 1 + terms.rate * terms.day
        if today == len(terms.prices) - 1:
            delivered = terms.sign * terms.size * (terms.sign * (spot - terms.strike) > 0)
            self._trade(today, self.everyone, delivered)
            self.cash += delivered * terms.strike
            self.holdings[:] = 0
        else:
            due = today - self.last >= terms.every
            if isinstance(self.rule, Minimax) and self.rule.trigger is not None:
                due |= self._running_error(today) < -self.threshold
            rows = np.flatnonzero(due)
            if len(rows):
                self._trade(today, rows, self._target(today, rows))
        self._record(today)

    def _target(self, today: int, rows: Indices) -> Array:
        terms, rule = self.terms, self.rule
        spot, held = terms.prices[today, rows], self.holdings[rows]
        if isinstance(rule, Delta):
            delta, band = terms.liability(today, rows).delta(spot), rule.band * terms.size
            return np.clip(held, delta - band, delta + band)
        posed = self._pose(rule, today, rows)
        x, _ = solve_separately(posed[0], 1e-10)
        if rule.variant == "B*":
            deviation = (
                spot * _on(terms.volatility, today, rows) * math.sqrt(terms.every * terms.day)
            )
            before = terms.prices[self.last[rows], rows]
            x = held + rule.damping.share(spot, before, terms.strike[rows], deviation) * (x - held)
        if rule.trigger is not None:
            self._watch(rule, rows, posed, x)
        return x

    def _pose(self, rule: Minimax, today: int, rows: Indices) -> tuple[Problem, Position]:
        terms, spot = self.terms, self.terms.prices[today, rows]
        owed = terms.liability(today, rows).value(spot)
        position = Position(spot, self.holdings[rows], self.cash[rows], owed)
        deviations = deviations_of(is_abrupt(rule), spot > terms.strike[rows])
        step, outlooks = terms.every * terms.day, []
        periods = min(rule.periods, math.ceil((len(terms.prices) - 1 - today) / terms.every))
        sigma = _on(terms.volatility, today, rows)
        for n in range(1, periods + 1):
            ends = lognormal_range(spot, sigma, n * step, terms.drift, deviations)
            carry = position.carry((1 + terms.rate * step) ** n - 1)
            outlooks.append(Outlook.of(terms.liability(today, rows, n * terms.every), *carry, ends))
        score = score_of(rule.objective, rule.period_weights, rule.periods).first(periods)
        stiffness, sizes = stiffness_of(rule, terms.costs, spot), np.full(len(rows), terms.size)
        return Problem(tuple(outlooks), score, position.holdings, stiffness, sizes), position

    def _watch(
        self, rule: Minimax, rows: Indices, posed: tuple[Problem, Position], x: Array
    ) -> None:
        problem, position = posed
        for name in Position.__slots__:
            getattr(self.before, name)[rows] = getattr(position, name)
        errors = separate_worst_cases(problem, x, np.arange(len(rows)))[2][0]
        self.threshold[rows] = (rule.trigger or 0.0) * np.abs(errors)

    def _running_error(self, today: int) -> Array:
        terms, spot = self.terms, self.terms.prices[today]
        forward, constant = self.before.carry(terms.rate * (today - self.last) * terms.day)
        owed = terms.liability(today, self.everyone).value(spot)
        error: Array = self.holdings * (spot - forward) - owed + constant
        return error

    def _trade(self, today: int, rows: Indices, target: Array) -> None:
        spent = (target - self.holdings[rows]) * self.terms.prices[today, rows]
        cost = self.terms.costs * np.abs(spent)
        self.cash[rows] -= spent + cost
        self.paid[rows] += cost
        self.holdings[rows], self.last[rows] = target, today

    def _record(self, today: int) -> None:
        if self.ledger is not None:
            self.ledger.holdings[today] = self.holdings
            self.ledger.cash[today] = self.cash
