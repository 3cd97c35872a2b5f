"""Cash flows and bonds: value, yield and sensitivities."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from seawall._base.checks import Array, as_count, as_number, as_vector
from seawall._base.errors import InputError
from seawall.alm._curves import (
    MAX_YEARS,
    YieldCurve,
    coupon_dates,
    discount,
    from_continuous,
    periods_a_year,
)
from seawall.alm._inputs import expect, frozen_copy, require_table

# Dates that differ by rounding alone are one date.
DATE_DECIMALS = 10


class CashFlows:
    """Payments at dates, in years from today. They can be added, and multiplied by a number.

    In the methods, `rate` is a `YieldCurve`, which has its own compounding, or a yield compounded
    as `compounding` says.

    Example:
        >>> pension = CashFlows([1, 2, 3], [100, 100, 100])
        >>> round(pension.value(0.05), 2), round(pension.duration(0.05), 3)
        (272.32, 1.874)
    """

    __array_ufunc__ = None  # So that `number * flows` comes here.

    def __init__(self, times: ArrayLike, amounts: ArrayLike) -> None:
        dates = as_vector(times, "times")
        if dates.min() < 0 or dates.max() > MAX_YEARS:
            raise InputError(f"times must be years from today, between 0 and {MAX_YEARS:,}")
        distinct, places = np.unique(dates.round(DATE_DECIMALS), return_inverse=True)
        totals = np.bincount(places, as_vector(amounts, "amounts", len(dates)))
        self.times, self.amounts = frozen_copy(distinct), frozen_copy(totals.astype(np.float64))

    def __repr__(self) -> str:
        span = f"{self.times[0]:g} to {self.times[-1]:g} years"
        return f"{type(self).__name__}({len(self.times)} payments, {span})"

    def __add__(self, other: "CashFlows") -> "CashFlows":
        if not isinstance(other, CashFlows):
            return NotImplemented
        return CashFlows(np.append(self.times, other.times), np.append(self.amounts, other.amounts))

    def __radd__(self, other: int) -> "CashFlows":
        return self if isinstance(other, int) and other == 0 else NotImplemented  # For `sum`.

    def __mul__(self, factor: float) -> "CashFlows":
        return CashFlows(self.times, self.amounts * as_number(factor, "the multiple"))

    __rmul__ = __mul__

    def value(self, rate: YieldCurve | float, *, compounding: str = "annual") -> float:
        """The present value. For a bond it includes accrued interest."""
        return float(self._terms(rate, compounding, 0).sum())

    def duration(self, rate: YieldCurve | float, *, compounding: str = "annual") -> float:
        """The modified duration: minus the relative change in value with a parallel shift."""
        return -self._relative(self._terms(rate, compounding, 1), rate, compounding)

    def macaulay_duration(self, rate: YieldCurve | float, *, compounding: str = "annual") -> float:
        """The mean date, weighted by present value."""
        return self._relative(self.times * self._terms(rate, compounding, 0), rate, compounding)

    def convexity(self, rate: YieldCurve | float, *, compounding: str = "annual") -> float:
        """The second derivative in a parallel shift, over the value."""
        return self._relative(self._terms(rate, compounding, 2), rate, compounding)

    def gradient(self, curve: YieldCurve) -> Array:
        """(keys,) The derivatives of the value in the key rates."""
        weights = expect(curve, "curve", YieldCurve).key_weights(self.times)
        return self._terms(curve, curve.compounding, 1) @ weights

    def hessian(self, curve: YieldCurve) -> Array:
        """(keys, keys) The second derivatives of the value in the key rates."""
        weights = expect(curve, "curve", YieldCurve).key_weights(self.times)
        return (weights.T * self._terms(curve, curve.compounding, 2)) @ weights

    def yield_to_maturity(self, price: float, *, compounding: str = "annual") -> float:
        """The yield at which the value is `price`, which includes accrued interest."""
        from scipy.optimize import brentq

        periods_a_year(compounding)
        later = self.times > 0
        times, amounts = self.times[later], self.amounts[later]
        flows = np.append(self.amounts[~later].sum() - as_number(price, "price"), amounts)
        times, flows = np.append(0, times)[flows != 0], flows[flows != 0]
        changes = np.count_nonzero(np.diff(np.sign(flows)))
        if changes != 1:
            raise InputError(
                f"the price and the payments change sign {changes} times; they have a single "
                "yield only if they do so once"
            )

        def excess(rate: float) -> float:
            exponents = -rate * times
            return float(flows @ np.exp(exponents - exponents.max()))

        if np.sign(excess(-100.0)) == np.sign(excess(100.0)):
            raise InputError(f"a price of {price:g} implies a yield beyond any plausible range")
        return float(from_continuous(brentq(excess, -100.0, 100.0, xtol=1e-15), compounding))

    def _terms(self, rate: Any, compounding: str, derivative: int) -> Array:
        if isinstance(rate, YieldCurve):
            factors = discount(rate.rate(self.times), self.times, rate.compounding, derivative)
        else:
            factors = discount(as_number(rate, "rate"), self.times, compounding, derivative)
        return self.amounts * factors

    def _relative(self, terms: Array, rate: Any, compounding: str) -> float:
        if not (value := self.value(rate, compounding=compounding)):
            raise InputError("cash flows that are worth nothing have no duration or convexity")
        return float(terms.sum() / value)


class Bond(CashFlows):
    """A fixed-coupon bond, with coupons counted back from its maturity.

    Args:
        coupon: The annual coupon as a share of the face value: 0.05 for 5%.
        maturity: In years.
        frequency: Coupons a year.

    Attributes:
        accrued: The interest accrued today. A clean price plus this is the value.

    Example:
        >>> round(Bond(0.06, 5, frequency=2).value(0.05, compounding="semiannual"), 4)
        104.376
    """

    def __init__(
        self, coupon: float, maturity: float, *, face: float = 100.0, frequency: int = 1
    ) -> None:
        self.coupon = as_number(coupon, "coupon (a decimal)", least=0, below=1)
        self.maturity = as_number(maturity, "maturity", above=0, most=MAX_YEARS)
        self.face = as_number(face, "face", above=0)
        self.frequency = as_count(frequency, "frequency", most=365)
        times = coupon_dates(self.maturity, self.frequency)[0 if self.coupon else -1 :]
        payment = self.face * self.coupon / self.frequency
        super().__init__(times, np.append(np.full(len(times) - 1, payment), payment + self.face))
        self.accrued = payment * max(0.0, 1 - float(self.times[0]) * self.frequency)


def tabulate(flows: Sequence[CashFlows]) -> tuple[Array, Array]:
    """Every date on which something is paid, and the (dates, flows) amounts."""
    times, rows = np.unique(np.concatenate([each.times for each in flows]), return_inverse=True)
    require_table(len(times), "payment dates", len(flows), "assets")
    columns = np.repeat(np.arange(len(flows)), [len(each.times) for each in flows])
    amounts = np.zeros((len(times), len(flows)))
    amounts[rows, columns] = np.concatenate([each.amounts for each in flows])
    return times, amounts
