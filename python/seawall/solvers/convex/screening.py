"""Chooses the weights that a round may move. The rest stay on a bound or a corner."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from seawall._base.checks import Array, Indices
from seawall.solvers.convex.problem import Problem, Region

# With this few weights, pricing costs more than it saves.
_SCREEN_FROM = 40
_FIRST_CANDIDATES = 24


def spread_evenly(region: Region, x: Array, movable: Indices) -> Array:
    """x within its bounds, with what a budget row lacks spread over the movable weights."""
    x = region.clip(x)
    lower, upper = region.lower[movable], region.upper[movable]
    if len(region.rows) and len(movable) and (region.rows[0] == 1).all():
        for _ in range(4):
            total = float(x.sum())
            missing = min(max(total, region.row_lower[0]), region.row_upper[0]) - total
            if abs(missing) <= 1e-15 * region.length:
                break
            room = (upper - x[movable]) if missing > 0 else (x[movable] - lower)
            room = np.minimum(room, abs(missing))
            if (spare := room.sum()) > 0:
                x[movable] += room * (missing / max(spare, abs(missing)))
    return region.clip(x)


class Screen:
    def __init__(self, problem: Problem, stops: Array) -> None:
        """Each row of `stops` is a bound or a corner for every weight."""
        self._region, self._rest = problem.region, problem.rest
        self._movable = self._region.lower < self._region.upper
        self._stops = stops
        self.active = len(self._rest) > _SCREEN_FROM
        self._set(self._movable.copy())

    def _set(self, mask: NDArray[np.bool_]) -> None:
        # The kernels need at least one variable, even if its bounds leave it no freedom.
        mask[0] |= not mask.any()
        self._mask, self.free = mask, mask.nonzero()[0]

    def resting(self, x: Array) -> NDArray[np.bool_]:
        return np.asarray((x == self._stops).any(axis=0))

    def first_guess(self, slope: Array) -> Array:
        """Free the best weights to buy, enough for a budget, and to sell; return a start."""
        region, rest = self._region, self._rest
        order = np.argsort(slope, kind="stable")
        room = np.minimum(region.upper - rest, region.length)[order]
        needed = 1.3 * (region.length - np.nansum(rest))
        count = max(_FIRST_CANDIDATES, int(np.searchsorted(np.nancumsum(room), needed)) + 1)
        mask = np.isnan(rest)
        mask[order[:count]] = True
        mask[order[(rest > region.lower)[order]][-_FIRST_CANDIDATES:]] = True
        self._set(mask & self._movable)
        return spread_evenly(region, np.nan_to_num(rest), self.free)

    def around(self, x: Array, others: Indices | None = None) -> None:
        """Free the weights that a warm start holds, and `others`; pricing will find any more."""
        mask = ~self.resting(x)
        if others is not None:
            mask[others] = True
        self._set(self._movable & mask)

    def choose(self, x: Array, pull: Array, least_pull: float, keep: bool) -> bool:
        """Free the resting weights that are pulled hardest; true if any was fixed and is pulled.

        A few that are nearly pulled come too, which often saves a round. Unless `keep`, the other
        resting weights are fixed.
        """
        if self._mask.all() and (keep or not self.active):
            return False
        resting = self.resting(x)
        mask = self._mask.copy() if keep else ~resting
        candidates = (~mask & self._movable).nonzero()[0]
        pulls = pull[candidates]
        size = len(x) - len(candidates)
        pulled = np.count_nonzero(pulls > least_pull)
        news = bool((pull[~self._mask] > least_pull).any())
        if keep and not news:
            return False
        count = min(pulled + max(6, size // 8), max(20, size))
        mask[candidates[np.argsort(-pulls, kind="stable")[:count]]] = True
        self._set(mask & self._movable)
        return news

    def fix(self, weights: NDArray[np.bool_]) -> None:
        self._set(self._mask & ~weights)

    def release_all(self) -> bool:
        before = len(self.free)
        self._set(self._movable.copy())
        return len(self.free) > before
