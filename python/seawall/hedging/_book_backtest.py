"""Strategies run on a whole book, one path and one decision at a time."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from seawall._base.checks import Array, Indices, as_floats
from seawall._base.errors import InputError
from seawall._base.extras import with_progress
from seawall._base.keys import Keys
from seawall.hedging._hedge import Hedge, best_hedge
from seawall.hedging._market import Market
from seawall.hedging._model import Model
from seawall.hedging._options import Book, as_volatilities
from seawall.hedging._report import Backtest, Ledger
from seawall.hedging._strategies import Delta, Minimax, score_of
from seawall.pricing._black_scholes import SAME_DATE, as_positive

_TOL = 1e-9


@dataclass(frozen=True, slots=True)
class Setting:
    """What every path and strategy of a book's backtest shares."""

    book: Book
    rate: float
    costs: Array
    drift: float | None
    leland: bool
    market: Market | None
    day: float
    every: int


@dataclass(frozen=True, slots=True)
class _Day:
    """One day of one path.

    Attributes:
        book, stocks: The options still alive, if any, and the places of their stocks.
        delivered, received: The shares and the cash that change hands on today's exercises.
    """

    spot: Array
    book: Book | None
    stocks: Indices
    expiries: bool
    delivered: Array
    received: float


def as_days(keys: Keys, value: Any, name: str) -> Array:
    """(days + 1, paths, entries), from that shape or from a table that stands for one path."""
    array = as_floats(keys.table(value, name), name)
    if len(keys) == 1 and array.ndim in (1, 2):
        array = array.reshape(len(array), -1, 1)
    array = array[:, None] if array.ndim == 2 else array
    if array.ndim != 3 or array.shape[2] != len(keys) or len(array) < 2 or not array.size:
        raise InputError(
            f"{name} must be shaped (days + 1, {len(keys)}) or (days + 1, paths, {len(keys)}), "
            f"not {np.shape(value)}"
        )
    return array


def backtest_book(
    setting: Setting,
    rules: Mapping[str, Delta | Minimax],
    prices: Array,
    volatility: Any,
    quotes: Any,
    record: bool,
    progress: bool,
) -> Backtest:
    book, (dates, count, _) = setting.book, prices.shape

    def along(keys: Keys, value: Any, name: str) -> Array:
        array = as_days(keys, value, name)
        if len(array) != dates or array.shape[1] not in (1, count):
            raise InputError(f"{name} must have the {dates} days and the {count} paths of paths")
        return np.broadcast_to(array, (dates, count, len(keys)))

    if volatility is None:
        sigmas = np.broadcast_to(book.volatility, prices.shape)
    else:
        sigmas = as_volatilities(along(book.keys, volatility, "volatility"))
    marks = None if quotes is None else along(book.lines, quotes, "quotes")
    if book.price is not None and marks is None:
        # With no later quotes, each option keeps the volatility that its first one implies.
        setting = replace(setting, book=book.as_quoted(setting.rate), leland=False)
    elif marks is not None:
        setting = replace(setting, leland=True)

    profits, paid = np.empty((2, len(rules), count))
    ledgers = {
        name: Ledger(np.empty(prices.shape), np.empty((dates, count))) for name in rules if record
    }
    for path in with_progress(range(count), progress, "Backtest"):
        days = [
            _day(
                setting,
                date,
                prices[date, path],
                sigmas[date, path],
                None if marks is None else marks[date, path],
            )
            for date in range(dates)
        ]
        for place, (name, rule) in enumerate(rules.items()):
            desk = _Desk(setting, rule, days)
            for date in range(dates):
                desk.advance(date)
                if record:
                    ledgers[name].holdings[date, path] = desk.holdings
                    ledgers[name].cash[date, path] = desk.cash
            profits[place, path], paid[place, path] = desk.cash, desk.paid
    percent = 100 / float((np.abs(book.size) * book.strike).sum())
    return Backtest(
        profits=dict(zip(rules, profits * percent, strict=True)),
        trading_costs=dict(zip(rules, paid * percent, strict=True)),
        groups=np.zeros(count, dtype=np.intp),
        ledgers=ledgers,
    )


def _day(setting: Setting, date: int, spot: Array, volatility: Array, quotes: Array | None) -> _Day:
    book, years = setting.book, date * setting.day
    alive = (book.expiry > years + SAME_DATE) & (book.size != 0)
    expiring = ~alive & (book.expiry > years - setting.day + SAME_DATE) & (book.size != 0)
    exercised = book.size * book.sign * (expiring & (book.sign * (spot - book.strike) > 0))
    if quotes is not None:
        needed = np.isin(np.arange(len(quotes)), book.slots[alive])
        quotes = as_positive(np.where(needed, quotes, 0), f"quotes[{date}]", or_zero=True)
    stocks = np.flatnonzero(alive.any(axis=0))
    return _Day(
        spot=spot,
        book=book.later(years, alive, spot, volatility, quotes) if len(stocks) else None,
        stocks=stocks,
        expiries=bool(expiring.any()),
        delivered=exercised.sum(axis=0),
        received=float((exercised * book.strike).sum()),
    )


class _Desk:
    """One strategy's account on one path. `last` is the date of its last rebalancing."""

    def __init__(self, setting: Setting, rule: Delta | Minimax, days: list[_Day]) -> None:
        self.setting, self.rule, self.days = setting, rule, days
        self.holdings, self.cash, self.paid, self.last = np.zeros(len(days[0].spot)), 0.0, 0.0, 0
        self.watched: Hedge | None = None

    def advance(self, date: int) -> None:
        day, target = self.days[date], np.zeros_like(self.holdings)
        if date == 0:
            self.cash += self._premium(0)
        else:
            self._accrue(date)
        if date == len(self.days) - 1:
            self.cash -= self._premium(date)
        elif day.book is not None:
            due = date == 0 or day.expiries or date - self.last >= self.setting.every
            if not (due or self._triggered(date)):
                return
            target[day.stocks] = self._target(date)
        spent = (target - self.holdings) * day.spot
        cost = float(self.setting.costs @ np.abs(spent))
        self.cash, self.paid = self.cash - float(spent.sum()) - cost, self.paid + cost
        self.holdings, self.last = target, date
        if date == 0 and isinstance(self.rule, Minimax) and self.rule.trigger is not None:
            self.watched = self._hedge(self.rule, 0).evaluate(target[day.stocks])

    def _accrue(self, date: int) -> None:
        """A day's interest and dividends, and then its exercises."""
        setting, before, day = self.setting, self.days[date - 1], self.days[date]
        growth = 1 + setting.rate * setting.day
        self.cash, self.paid = self.cash * growth + day.received, self.paid * growth
        if before.book is not None:
            income = before.book.paid(setting.day, setting.rate)
            self.cash += float(self.holdings[before.stocks] @ income)
        self.holdings = self.holdings - day.delivered

    def _model(self, date: int) -> Model:
        setting, day = self.setting, self.days[date]
        assert day.book is not None
        terms = setting.every * setting.day, setting.rate, setting.costs[day.stocks], setting.leland
        return Model(day.book, *terms, self.holdings[day.stocks], self.cash)

    def _premium(self, date: int) -> float:
        """What the options still alive are worth."""
        book = self.days[date].book
        if book is None:
            return 0.0
        quoted = book.price is not None
        return float((book.size * book.price if quoted else self._model(date).today.owed).sum())

    def _target(self, date: int) -> Array:
        if date > 0 and isinstance(self.rule, Minimax):
            self.watched = self._hedge(self.rule, date)
            return np.asarray(self.watched.holdings)
        model = self._model(date)
        share = self.rule.band if date > 0 and isinstance(self.rule, Delta) else 0.0
        band = share * np.abs(model.book.size).sum(axis=0)
        return np.clip(model.today.holdings, model.delta - band, model.delta + band)

    def _hedge(self, rule: Minimax, date: int) -> Hedge:
        model, stocks, market = self._model(date), self.days[date].stocks, self.setting.market
        if rule.periods == 2 and model.book.expiry.min() <= model.step + SAME_DATE:
            weight = score_of(rule.objective, rule.period_weights, 2).weights[0]
            rule = replace(rule, periods=1, period_weights=weight)
        if market is not None:
            keys = self.setting.book.keys
            betas = keys.vector(market.betas, "betas")
            specific = keys.vector(market.specific_volatility, "specific_volatility")
            market = replace(market, betas=betas[stocks], specific_volatility=specific[stocks])
        before = self.days[self.last].spot[stocks]
        return best_hedge(model, rule, self.setting.drift, None, market, before, _TOL)

    def _triggered(self, date: int) -> bool:
        """Variable rebalancing, with the options at today's prices."""
        if not isinstance(self.rule, Minimax) or self.rule.trigger is None or self.watched is None:
            return False
        then, day = self.watched._model, self.days[date]
        years = (date - self.last) * self.setting.day
        forward, constant = then.today.carry(then.rate * years, then.book.paid(years, then.rate))
        gain = self.holdings[day.stocks] @ (day.spot[day.stocks] - forward) + constant.sum()
        error = gain - self._model(date).today.owed.sum()
        return bool(error < -self.rule.trigger * abs(self.watched.worst_error))
