"""Many payments as a few at chosen dates, which lose the same under every shift in a range."""

from typing import Any

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander
from scipy import linalg, sparse

from seawall._base.checks import Array
from seawall.alm._curve_range import Shifts
from seawall.alm._curves import YieldCurve, discount

# The share of a payment's value by which its loss may be off.
CONDENSING_ERROR = 1e-10
_MOST_TERMS = 48


class Condensed:
    """The payments between two neighbouring keys, and beyond them if they are the first or last.

    The share that a payment loses is smooth in its date. So the loss on them all depends only on a
    few Chebyshev moments of their present values, however many dates there are.

    Attributes:
        moments: (terms, assets + 1), sparse, for a unit of each.
        dates: (terms,) Where the payments that stand for the others fall.
    """

    def __init__(
        self, curve: YieldCurve, shifts: Shifts, key: int, times: Array, flows: Any
    ) -> None:
        self._curve, self._keys = curve, curve.maturities[key : key + 2]
        ends = shifts.reachable[:, key : key + 2].T
        x = np.r_[ends[0], ends[0], shifts.before(key, ends[1]).ravel()]
        y = np.r_[shifts.after(key, ends[0]).ravel(), ends[1], ends[1]]
        # The rate has a kink at each key.
        pieces = np.searchsorted(self._keys, times)
        parts = [self._piece(times[at], flows[at], x, y) for at in pieces == np.arange(3)[:, None]]
        dates, spreads, moments = zip(*parts, strict=True)
        self.dates, self.moments = np.concatenate(dates), sparse.vstack(moments, format="csr")
        self._spread: Array = linalg.block_diag(*spreads)

    def losses(self, x: Array, y: Array) -> Array:
        """(..., terms) The loss for a unit of each moment, when the keys shift by x and y."""
        return self._shares(self.dates, x, y) @ self._spread

    def amounts(self, net: Array) -> Array:
        """What a portfolio pays at `dates`, in effect."""
        paid: Array = self._spread @ (self.moments @ net) / self._curve.discount(self.dates)
        return paid

    def _shares(self, dates: Array, x: Array, y: Array) -> Array:
        near = np.interp(dates, self._keys, [1.0, 0.0][: len(self._keys)])
        rates, basis = self._curve.rate(dates), self._curve.compounding
        moved = rates + x[..., None] * near + y[..., None] * (1 - near)
        return 1 - discount(moved, dates, basis) / discount(rates, dates, basis)

    def _piece(self, times: Array, flows: Any, x: Array, y: Array) -> tuple[Array, Array, Any]:
        """The dates, the map from moments to present values there, and the moments.

        The extreme shifts x and y decide how many are needed.
        """
        values = flows.multiply(self._curve.discount(times)[:, None]).tocsr()
        if len(times) > 2:
            middle, radius = (times[-1] + times[0]) / 2, (times[-1] - times[0]) / 2
            probes = middle + radius * chebpts1(_MOST_TERMS)
            sizes = np.abs(self._shares(probes, x, y) @ _fit(_MOST_TERMS)).max(axis=0)
            terms = 1 + int(np.flatnonzero(sizes > CONDENSING_ERROR / 10).max(initial=0))
            if terms < min(len(times), _MOST_TERMS - 2):
                moments = (values.T @ chebvander((times - middle) / radius, terms - 1)).T
                return middle + radius * chebpts1(terms), _fit(terms), sparse.csr_array(moments)
        return times, np.eye(len(times)), values


def _fit(terms: int) -> Array:
    """Takes rows of values at the Chebyshev points to their coefficients."""
    weights = np.asarray(chebvander(chebpts1(terms), terms - 1) * (2 / terms), np.float64)
    weights[:, 0] /= 2
    return weights


def condense(curve: YieldCurve, shifts: Shifts, times: Array, flows: Any) -> list[Condensed]:
    count = shifts.reachable.shape[1] - 1
    segment = np.clip(np.searchsorted(curve.maturities, times) - 1, 0, count - 1)
    members = (np.flatnonzero(segment == key) for key in range(count))
    return [Condensed(curve, shifts, key, times[at], flows[at]) for key, at in enumerate(members)]
