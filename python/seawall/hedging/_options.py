"""A book of written European options."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from seawall._base.checks import Array, Indices, as_floats, as_matrix
from seawall._base.errors import InputError
from seawall._base.keys import Keys
from seawall.hedging._outlook import Liability
from seawall.pricing._black_scholes import as_positive, as_sign

MAX_SLOTS = 10_000_000
MAX_VOLATILITY = 10
MAX_EXPIRY = 100


@dataclass(frozen=True, eq=False)
class Options:
    """Written European options on stocks or bonds: one option, or a book.

    Each input is a number, a sequence, a dict or a Series. Labelled inputs are matched to the
    labels of `spot`, and results come back in its form.

    Attributes:
        spot: The price of each stock, or the cash price of each bond.
        strike: For each option.
        expiry: Years left, for each option.
        volatility: Annual, for each stock. For a bond, that of its forward price.
        size: The number of shares that each option is written on.
        kind: "call" or "put", for each option.
        price: Each option's quoted price for one share. By default, the model's.
        implied_volatility: What each option is priced with, if not its stock's `volatility`.
        underlying: For each option, its stock's label or position. By default option i is on
            stock i.
        coupons: (years from now, amount) pairs: a bond's coupons, or a stock's cash dividends.
            A book takes one list for each stock. With these the price is Black's.

    Example:
        >>> straddle = Options(100, 100, 0.5, 0.2, kind=["call", "put"], underlying=[0, 0])
    """

    spot: Any
    strike: Any
    expiry: Any
    volatility: Any
    _: KW_ONLY
    size: Any = 1.0
    kind: Any = "call"
    price: Any = None
    implied_volatility: Any = None
    underlying: Any = None
    coupons: Any = None

    def __post_init__(self) -> None:
        Book(self)


class Book:
    """The checked arrays of `Options`. Those of the options are (options on a stock, stocks)."""

    def __init__(self, options: Options) -> None:
        if not isinstance(options, Options):
            raise InputError(f"options must be an Options, not {type(options).__name__}")
        self.keys = stocks = Keys.of(options.spot, "spot")
        self.spot = stocks.positive(options.spot, "spot")
        self.volatility = stocks.positive(options.volatility, "volatility")
        keys, owners, slots, real = _layout(stocks, options.underlying)

        def positive(name: str, reason: str = "") -> Array:
            return keys.positive(getattr(options, name), name, reason)[slots]

        self.strike = positive("strike")
        self.expiry = positive("expiry", ": the option has expired")
        self.size = real * positive("size", "; it counts the shares that the option is written on")
        self.sign = keys.vector(as_sign(keys.ordered(options.kind, "kind")), "kind")[slots]
        self.implied_volatility = self.volatility[owners][slots]
        if options.implied_volatility is not None:
            self.implied_volatility = positive("implied_volatility")
        if max(self.volatility.max(), self.implied_volatility.max()) > MAX_VOLATILITY:
            raise InputError(f"volatility must be at most {MAX_VOLATILITY}; 20% a year is 0.2")
        if self.expiry.max() > MAX_EXPIRY:
            raise InputError(f"expiry is in years, and must be at most {MAX_EXPIRY}")
        self.price = None
        if options.price is not None:
            self.price = keys.positive(options.price, "price", or_zero=True)[slots]
        self._times, self._amounts = _coupons(stocks, options.coupons)

    def liability(self, elapsed: float, volatility: Array, rate: float) -> Liability:
        income = self._income(elapsed, self.expiry, rate, elapsed)
        left = self.expiry - elapsed
        return Liability.of(self.size, self.sign, self.strike, volatility, left, rate, income)

    def paid(self, elapsed: float, rate: float) -> Array:
        """Each stock's coupons up to `elapsed`, with their interest."""
        paid: Array = self._income(0.0, np.array([[elapsed]]), rate, elapsed)[0]
        return paid

    def _income(self, after: float, until: Array, rate: float, date: float) -> Array:
        """The value at `date` of the coupons in a span of time."""
        times = self._times[:, None]
        due = (times > after) & (times <= until)
        discounts = np.exp(rate * np.where(due, date - times, 0))
        income: Array = (due * discounts * self._amounts[:, None]).sum(axis=0)
        return income


def _layout(stocks: Keys, underlying: Any) -> tuple[Keys, Indices, Indices, Any]:
    """The options' keys and stocks, the option in each slot, and which slots are not padding."""
    if underlying is None:
        places = np.arange(len(stocks))
        return stocks, places, places[None], True
    if isinstance(underlying, str) or not hasattr(underlying, "__len__"):
        raise InputError("underlying must list the stock of each option")
    labeled = hasattr(underlying, "keys")
    names = [underlying[key] for key in underlying.keys()] if labeled else list(underlying)  # noqa: SIM118
    keys = Keys.of(underlying if labeled else np.zeros(len(names)), "underlying")
    owners = np.array([stocks.place(name, "underlying") for name in names])
    counts = np.bincount(owners, minlength=len(stocks))
    if not counts.all():
        raise InputError(
            f"underlying has no option on {stocks.entry('spot', int(counts.argmin()))}"
        )
    if counts.max() * len(stocks) > MAX_SLOTS:
        raise InputError(f"stocks times the most options on one stock exceeds {MAX_SLOTS:,}")
    ranks = np.arange(counts.max())[:, None]
    slots = np.argsort(owners, kind="stable")[counts.cumsum() - counts + ranks % counts]
    return keys, owners, slots, ranks < counts


def _coupons(stocks: Keys, coupons: Any) -> Array:
    """Times and amounts, shaped (2, coupons of a stock, stocks) and padded with zeros."""
    if coupons is None:
        return np.zeros((2, 1, len(stocks)))
    schedules = [coupons] if stocks.form == "number" else stocks.ordered(coupons, "coupons")
    if not hasattr(schedules, "__len__") or len(schedules) != len(stocks):
        raise InputError(f"coupons must hold a list of pairs for each of the {len(stocks)} stocks")
    tables = []
    for place, schedule in enumerate(schedules):
        name = stocks.entry("coupons", place)
        table = as_floats(schedule, name)
        table = as_matrix(table, name, None, 2) if table.size else np.empty((0, 2))
        tables.append(as_positive(table, name))
    padded = np.zeros((2, max(1, *map(len, tables)), len(stocks)))
    for place, table in enumerate(tables):
        padded[:, : len(table), place] = table.T
    return padded
