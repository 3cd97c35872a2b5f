"""Where a book of bought and written options is convex in a stock's price, and where concave."""

import math
from typing import NamedTuple

import numpy as np

from seawall._base.checks import Array, Indices
from seawall._base.errors import ConvergenceError
from seawall.pricing._black_scholes import option_delta

# The parts into which a search splits each interval that its bounds leave undecided.
SPLIT = 8
# The relative rounding in the value of a book.
ROUNDING = 1e-15
_MAX_ENTRIES = 20_000_000


class Pieces(NamedTuple):
    """Intervals that cover each stock's range, in order of stock and then of price.

    Attributes:
        ends: (2, pieces).
        shape: 1 where the options' value is convex, -1 where it is concave, and 0 where it is
            within rounding of its chord.
    """

    stocks: Indices
    ends: Array
    shape: Array


class Curvature:
    """Bounds on the gamma of each stock's options. The arrays are those of a `Liability`."""

    def __init__(self, size: Array, strike: Array, spread: Array, income: Array) -> None:
        size, *terms = np.broadcast_arrays(size, strike, spread, income)
        self._terms, self._gross = np.array(terms), np.abs(size).sum(axis=0)
        # A call and a put on the same terms have one gamma. Bounds would miss that they cancel.
        stocks = np.broadcast_to(np.arange(size.shape[1]), size.shape)
        contracts = np.reshape([stocks, *terms], (4, -1))
        _, first, same = np.unique(contracts, axis=1, return_index=True, return_inverse=True)
        net = np.zeros(size.size)
        net[first] = np.bincount(same.ravel(), size.ravel())
        self._size = net.reshape(size.shape)

    def bounds(self, stocks: Indices, ends: Array) -> tuple[Array, Array, Array]:
        """On each interval, the least and the greatest gamma, and how far the delta can vary."""
        size = self._size[:, stocks]
        require_room(size.size)
        strike, spread, income = self._terms[:, :, stocks]
        asset = ends[:, None] - income
        # An option's gamma is a bell curve in this variable, so it is least at an end.
        z = np.log(asset / strike) / spread + 1.5 * spread
        peak = size * np.exp(spread**2) / (strike * spread * math.sqrt(2 * math.pi))
        nearest = np.where((z[0] <= 0) & (z[1] >= 0), 0, np.abs(z).min(axis=0))
        gammas = peak * np.exp(-np.square([nearest, np.abs(z).max(axis=0)]) / 2)
        deltas = option_delta(asset, strike, spread, np.ones(1))
        variation = (np.abs(size) * (deltas[1] - deltas[0])).sum(axis=0)
        return gammas.min(axis=0).sum(axis=0), gammas.max(axis=0).sum(axis=0), variation

    def pieces(self, ranges: Array) -> Pieces:
        """Split each range until every part's gamma is proved to have one sign, or no effect."""
        stocks, ends, found = np.arange(ranges.shape[1]), ranges, []
        rounding = ROUNDING * self._gross * ranges[1]
        while len(stocks):
            least, most, variation = self.bounds(stocks, ends)
            shape = np.select([least >= 0, most <= 0], [1.0, -1.0])
            flat = sag(np.maximum(most, -least), variation, ends[1] - ends[0]) <= rounding[stocks]
            settled = (shape != 0) | flat
            found.append((stocks[settled], ends[:, settled], shape[settled]))
            stocks, ends = np.repeat(stocks[~settled], SPLIT), split(ends[:, ~settled])
        stocks, ends, shape = (np.concatenate(part, axis=-1) for part in zip(*found, strict=True))
        order = np.lexsort((ends[1], ends[0], stocks))
        stocks, ends, shape = stocks[order], ends[:, order], shape[order]
        continues = (np.diff(stocks) == 0) & (shape[1:] * shape[:-1] > 0)
        first, last = np.r_[True, ~continues], np.r_[~continues, True]
        return Pieces(stocks[first], np.array([ends[0, first], ends[1, last]]), shape[first])


def sag(gamma: Array, variation: Array, width: Array) -> Array:
    """How far a function can be from its chord. The second bound is the one to hold at a kink."""
    return np.minimum(gamma * width**2 / 8, variation * width / 4)


def split(ends: Array) -> Array:
    points = np.linspace(ends[0], ends[1], SPLIT + 1, axis=1)
    return np.array([points[:, :-1].ravel(), points[:, 1:].ravel()])


def require_room(entries: int) -> None:
    if entries > _MAX_ENTRIES:
        raise ConvergenceError(
            "the worst prices could not be proved: there are too many options, or bought and "
            "written ones that almost cancel; net those first"
        )
