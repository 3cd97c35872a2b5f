"""Maximisation over an interval: a grid fine enough to show every ripple, then each peak."""

import numpy as np

from seawall._base.checks import Array, Indices
from seawall.solvers._shared.differences import EPSILON
from seawall.solvers._shared.payoff import Payoff
from seawall.solvers.continuous._adversaries import MOST_LISTED, Adversary, Finds
from seawall.solvers.continuous._sets import UncertaintySet

_CELLS_PER_PEAK = 12
_QUICK_CELLS, _MOST_CELLS = 32, 2**16
_CELLS_PER_START = 64
_ROUNDS = 60  # each one halves a bracket at least


class Scanner(Adversary):
    """Finds every peak that is wider than a cell of its grid."""

    def __init__(self, domain: UncertaintySet, starts: int) -> None:
        self._low, self._high = float(domain.lower[0]), float(domain.upper[0])
        self._quick_cells, self._thorough_cells = _QUICK_CELLS, _CELLS_PER_START * starts

    def search(self, payoff: Payoff, x: Array, starts: Array, thorough: bool) -> Finds:
        cells = max(self._thorough_cells, 2 * self._quick_cells) if thorough else self._quick_cells
        while True:
            grid = self._grid(cells, starts[:, 0])
            values = payoff.values(x, grid[:, None])
            if not np.isfinite(values).all():
                return Finds(grid[:, None], values - 0 * values).best(1)
            peaks = _peaks(values)
            needed = min(_CELLS_PER_PEAK * _ripples(values, peaks), _MOST_CELLS)
            if not thorough or cells >= needed:
                break
            cells *= 4
        count = MOST_LISTED if thorough else 2 * len(x) + 6
        if thorough:
            self._quick_cells = max(min(needed // 2, _CELLS_PER_PEAK * 4 * len(x)), _QUICK_CELLS)
        # A peak can top its grid point by about as much as that tops its neighbours.
        around = np.clip(peaks[:, None] + np.arange(-1, 2), 0, len(grid) - 1)
        hopes = 2 * values[peaks] - values[around].min(axis=1)
        around = around[np.argsort(-hopes, kind="stable")[:count]]
        return _refined(payoff, x, grid[around], values[around]).best(count)

    def _grid(self, cells: int, known: Array) -> Array:
        """Denser towards the ends, as the ripples of a polynomial are, and through known peaks."""
        shares = np.sin(np.linspace(0, np.pi / 2, cells + 1)) ** 2
        # A point just inside each end tells whether the end itself is a peak.
        shares = np.concatenate([[0, 1e-5 * shares[1]], shares[1:-1], [1 - 1e-5 * shares[1], 1]])
        grid = np.clip(self._low * (1 - shares) + self._high * shares, self._low, self._high)
        known = known[(grid[2] < known) & (known < grid[-3])]
        grid[np.searchsorted((grid[1:] + grid[:-1]) / 2, known)] = known
        return np.asarray(grid)


def _peaks(values: Array) -> Indices:
    padded = np.concatenate([[-np.inf], values, [-np.inf]])
    return np.flatnonzero((values > padded[:-2]) & (values >= padded[2:]))


def _ripples(values: Array, peaks: Indices) -> int:
    """How many of the peaks stand clear of rounding."""
    troughs = np.minimum.reduceat(values, peaks)
    return int(np.count_nonzero(values[peaks] - troughs > 1e-12 * np.abs(values).max()))


def _refined(payoff: Payoff, x: Array, places: Array, heights: Array) -> Finds:
    """Shrink all the brackets together. Each is a row of three places, the middle one highest."""
    live = np.arange(len(places))
    # A bracket is closed once it is flat to rounding, or beside the ripple that it started from.
    floors = 1e-13 * (heights[:, 1] - heights[:, ::2].max(axis=1))
    for _ in range(_ROUNDS):
        gaps, drops = np.diff(places[live]), heights[live, 1:2] - heights[live, ::2]
        is_open = (gaps.min(axis=1) > 2 * EPSILON * np.abs(places[live, 1])) & (
            drops.max(axis=1) > 8 * EPSILON * np.abs(heights[live, 1]) + floors[live]
        )
        live, gaps, drops = live[is_open], gaps[is_open], drops[is_open]
        if not len(live):
            break
        slopes, (left, middle, right) = drops / gaps, places[live].T
        share = np.nan_to_num(slopes[:, 0] / slopes.sum(axis=1), nan=0.5)
        vertex = (left + middle) / 2 + share * (right - left) / 2
        # Points either side of the parabola's vertex close the bracket if that is accurate, and
        # the middle of the longer side makes progress if it is not.
        margin = np.maximum(np.abs(vertex - middle) / 8, 1e-3 * gaps.min(axis=1))
        halfway = (middle + np.where(gaps[:, 0] > gaps[:, 1], left, right)) / 2
        trials = np.column_stack([vertex - margin, vertex, vertex + margin, halfway])
        trials = np.clip(trials, left[:, None], right[:, None])
        values = payoff.values(x, trials.reshape(-1, 1))
        if not np.isfinite(values).all():
            return Finds(trials.reshape(-1, 1), values - 0 * values).best(1)
        places[live], heights[live] = _best_brackets(
            np.hstack([places[live], trials]), np.hstack([heights[live], values.reshape(-1, 4)])
        )
    return Finds(places[:, 1:2], heights[:, 1])


def _best_brackets(places: Array, heights: Array) -> tuple[Array, Array]:
    """In each row, the highest point and its nearest distinct neighbours."""
    best = 1 + heights[:, 1:].argmax(axis=1, keepdims=True)
    offsets = places - np.take_along_axis(places, best, 1)
    width = np.ptp(places, axis=1, keepdims=True)
    left = np.where(offsets < -1e-9 * width, offsets, -np.inf).argmax(axis=1, keepdims=True)
    right = np.where(offsets > 1e-9 * width, offsets, np.inf).argmin(axis=1, keepdims=True)
    chosen = np.hstack([left, best, right])
    return np.take_along_axis(places, chosen, 1), np.take_along_axis(heights, chosen, 1)
