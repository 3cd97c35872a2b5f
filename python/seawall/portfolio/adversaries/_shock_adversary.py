"""The worst exposures to a common shock, together with its worst law."""

from __future__ import annotations

import heapq
import math
from typing import Any

import numpy as np

from seawall._base.checks import Array, Indices
from seawall.portfolio._model import CLOCK
from seawall.portfolio.adversaries._attacks import Attack, fill
from seawall.portfolio.adversaries._shock import Law
from seawall.solvers.cutting_planes._milp import maximize

# An attack's moves are the exposures times the size of its law.
Exposure = Attack[Law]


class ShockAdversary:
    """Maximises size * gains @ w, with 0 <= w <= limit and mean * tiers @ w <= caps.

    At most `most` exposures are not zero. The size and the mean are those of one of `laws`, or, if
    they may `blend`, of a mixture of two neighbours.
    """

    def __init__(
        self,
        laws: list[Law],
        blend: bool,
        limit: float,
        most: int,
        tiers: Array,
        caps: Array,
    ) -> None:
        self._blend, self._limit, self._most = blend, limit, most
        counts = np.minimum(tiers.sum(axis=1), most)
        binds = counts * limit * laws[-1].mean > caps
        self._open = ~tiers[binds & (caps == 0)].any(axis=0)
        order = [h for h in np.argsort(caps) if binds[h] and caps[h] > 0]
        self._tiers, self._caps = tiers[order], caps[order]
        self.only_sorts = not binds.any()
        # Counting each asset in its tightest tier alone is a relaxation that sorting solves.
        self._home = np.vstack([self._tiers, np.ones(tiers.shape[1])]).argmax(axis=0)
        self._laws = laws if order else laws[-1:]
        if blend and order:
            # Between the means at which a tier fits a whole number of exposures, that
            # relaxation's value is convex in the mean.
            means = np.concatenate([caps[h] / (limit * np.arange(1, counts[h] + 1)) for h in order])
            inside = means[(laws[0].mean < means) & (means < laws[-1].mean)]
            every = {law.mean: law for law in [*map(self._with_mean, inside), *laws]}
            self._laws = [every[mean] for mean in sorted(every)]
        self._sizes, self._ratios = np.array([(law.size, law.ratio) for law in self._laws]).T

    def budgeted_forms(self) -> list[tuple[Array, Array, Array]] | None:
        """Each law's room, tiers and budgets, if no count or blend need be searched."""
        if self.only_sorts or self._blend or self._most < len(self._open) or not len(self._caps):
            return None
        rooms = (self._limit * law.size * self._open for law in self._laws)
        budgets = (law.ratio * self._caps for law in self._laws)
        return [(room, self._tiers, own) for room, own in zip(rooms, budgets, strict=True)]

    def __call__(self, gains: Array, accuracy: float, thorough: bool) -> Exposure:
        assets = np.flatnonzero((gains > 0) & self._open)
        assets = assets[np.argsort(-gains[assets], kind="stable")]
        moves = np.zeros(len(gains))
        if not len(assets) or not self._limit * self._sizes[-1]:
            return Attack(moves, 0.0, 0.0, self._laws[-1])
        relaxed = self._relaxed(assets)
        bounds = self._largest_sums(relaxed * gains[assets])
        k = int(bounds.argmax())
        law, budgets = self._laws[k], self._ratios[k] * self._caps
        moves[assets] = relaxed[k]
        if (self._tiers @ self._thinned(moves, gains) > budgets * (1 + 1e-13)).any():
            room = np.full(len(gains), self._limit * law.size)
            moves = fill(0 * moves, room, assets, self._tiers, budgets)
        moves = self._thinned(moves, gains)
        best = Attack(moves, float(gains @ moves), float(bounds[k]), law)
        if not thorough or best.is_within(accuracy):
            return best
        hopeful = np.flatnonzero(bounds > best.worth)
        run = self._laws[max(hopeful[0] - self._blend, 0) : hopeful[-1] + 1 + self._blend]
        return self._searched(best, gains, assets, run, accuracy)

    def _with_mean(self, mean: float) -> Law:
        k = int(np.searchsorted([law.mean for law in self._laws], mean))
        if k in (0, len(self._laws)):
            return self._laws[min(k, len(self._laws) - 1)]
        low, high = self._laws[k - 1], self._laws[k]
        return low.toward(high, (mean - low.mean) / (high.mean - low.mean))

    def _relaxed(self, assets: Indices) -> Array:
        """(laws, assets): the moves if each tier's budget goes to its best assets in turn."""
        home = self._home[assets]
        ranks = np.zeros(len(assets))
        for tier in np.unique(home):
            ranks[home == tier] = np.arange(np.count_nonzero(home == tier))
        full = self._limit * self._sizes[:, None]
        budgets = self._ratios[:, None] * np.append(self._caps, np.inf)[home]
        return np.asarray(np.clip(budgets - ranks * full, 0, full))

    def _largest_sums(self, worths: Array) -> Array:
        if self._most < worths.shape[1]:
            worths = -np.partition(-worths, self._most, axis=1)[:, : self._most]
        return np.asarray(worths.sum(axis=1))

    def _thinned(self, moves: Array, gains: Array) -> Array:
        """Only the `most` moves that are worth the most."""
        moved = np.flatnonzero(moves)
        thinned = moves.copy()
        thinned[moved[np.argsort(-(moves * gains)[moved], kind="stable")[self._most :]]] = 0
        return thinned

    def _searched(
        self, best: Exposure, gains: Array, assets: Indices, run: list[Law], accuracy: float
    ) -> Exposure:
        """Branch and bound on runs of laws, for tiers that overlap."""
        queue, count, unsplit = [(-best.bound, 0, run)], 0, 0.0
        while queue and not best._replace(bound=-queue[0][0]).is_within(accuracy):
            inherited, _, run = heapq.heappop(queue)
            moves, size, bound = self._program(gains, assets, run, best.bound, accuracy / 2)
            bound = min(bound, -inherited)
            if moves.any():
                best = max(best, self._stretched(moves, gains, best.bound), key=lambda a: a.worth)
            parts = self._split(run, size) if moves.any() else []
            unsplit = unsplit if parts else max(unsplit, bound)
            for part in parts:
                heapq.heappush(queue, (-bound, count := count + 1, part))
        return best._replace(bound=max(best.worth, unsplit, -queue[0][0] if queue else 0.0))

    def _split(self, run: list[Law], size: float) -> list[list[Law]]:
        if len(run) > 2 or (len(run) == 2 and not self._blend):
            half = len(run) // 2
            return [run[: half + self._blend], run[half:]]
        low, high = run[0], run[-1]
        if high.size - low.size <= 1e-9 * high.size:
            return []
        middle = low.toward(high, min(max((size - low.size) / (high.size - low.size), 0.01), 0.99))
        return [[low, middle], [middle, high]]

    def _stretched(self, moves: Array, gains: Array, bound: float) -> Exposure:
        """The largest multiple of these moves that some law allows."""
        shape = self._thinned(moves, gains) * (self._limit / moves.max())
        load = float((self._tiers @ shape / self._caps).max())
        laws = self._laws + ([self._with_mean(1 / load)] if self._blend and load else [])
        multiples = [law.size / max(1.0, law.mean * load) for law in laws]
        moves = shape * max(multiples)
        return Attack(moves, float(gains @ moves), bound, laws[int(np.argmax(multiples))])

    def _program(
        self, gains: Array, assets: Indices, run: list[Law], worth: float, accuracy: float
    ) -> tuple[Array, float, float]:
        """Moves, their size and a bound, if the ratio follows a line above the run's own curve."""
        from scipy import sparse

        low, high, m = run[0], run[-1], len(assets)
        sizes, ratios = np.array([(law.size, law.ratio) for law in run]).T
        line = np.interp(sizes, [low.size, high.size], [low.ratio, high.ratio])
        top, full = low.ratio + float((ratios - line).max()), self._limit * high.size
        # The variables are the moves over `full`, whether each is used, and the place on the line.
        each, column = sparse.eye_array(m), np.ones((len(self._caps), 1))
        loads = self._tiers[:, assets] * (full / top / self._caps[:, None])
        blocks: Any = [
            [each, None, np.full((m, 1), low.size / high.size - 1)],
            [each, -each, None],
            [None, np.ones((1, m)), None],
            [loads, None, column * (low.ratio - high.ratio) / top],
        ]
        most = np.r_[np.full(m, low.size / high.size), np.zeros(m), self._most, column[:, 0]]
        point, bound = maximize(
            np.r_[full * gains[assets], np.zeros(m + 1)],
            sparse.block_array(blocks),
            (-math.inf, most),
            np.r_[np.zeros(m), np.full(m, self._most < m), 0],
            worth,
            accuracy,
            CLOCK.deadline,
        )
        moves = np.zeros(len(gains))
        if point is None:
            return moves, high.size, math.inf
        moves[assets] = full * point[:m]
        return moves, low.size + point[-1] * (high.size - low.size), bound
