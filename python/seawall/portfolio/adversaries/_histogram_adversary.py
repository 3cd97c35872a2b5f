"""The worst way to put assets in the segments of a histogram."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from seawall._base.checks import Array, Indices
from seawall._base.errors import ConvergenceError, InputError
from seawall.portfolio._model import CLOCK
from seawall.portfolio.adversaries._attacks import Attack, fill
from seawall.solvers.cutting_planes._milp import EXACTNESS, maximize

# An attack's detail is each asset's segment, or -1.
Placing = Attack[Indices]

_ROUNDING = 1e-12
_PRICE_STEPS = 12
_SWAPS = 12
_SWAP_ASSETS = 450
_SWAP_PAIRS = 3000


class HistogramAdversary:
    """Maximises gains @ moves, with tiers @ moves <= budgets.

    An asset in segment i moves by between ceilings[i + 1] and ceilings[i] times its unit, and one
    in no segment stays put. The segments are in descending order, and the last starts from zero.
    """

    def __init__(
        self,
        units: Array,
        ceilings: Array,
        least: Indices,
        most: Indices,
        tiers: Array,
        budgets: Array,
    ) -> None:
        self.units, self.least = units, least
        # The extra entry serves the assets in no segment, whose index is -1.
        self.ceilings = np.append(ceilings, 0.0)
        self._floors = np.append(self.ceilings[1:], 0.0)
        self.most = most
        # How many assets the first so many segments can hold, given what the later ones need.
        later = least.sum() - np.cumsum(least)
        self.reach = most.copy()
        held = 0
        for i in range(len(most)):
            self.reach[i] = held = min(held + most[i], len(units) - later[i])
        self._ladder = np.repeat(ceilings, np.diff(self.reach, prepend=0))
        # A tier that the heaviest attack on it cannot exhaust restricts nothing.
        heaviest = np.array([self._sorted_worth(tier * units) for tier in tiers])
        self._numbers = np.flatnonzero(heaviest > budgets)
        self.tiers, self.budgets = tiers[self._numbers], budgets[self._numbers]
        self._prices = np.zeros(len(self.tiers))
        self._burden = units * self.tiers.sum(axis=0)
        self._mildest = self._mildest_placing()

    def __call__(self, gains: Array, accuracy: float, thorough: bool) -> Placing:
        assets = self._relevant(gains)
        best = self._filled(self._mildest, gains, math.inf)
        for _ in range(1 + (len(self.tiers) > 1)):
            for tier in range(len(self.tiers)) or [-1]:
                best = self._improved(best, gains, assets, tier)
                if best.is_within(accuracy):
                    return best
        best = self._swapped(best, gains, assets, accuracy)
        if not thorough or best.is_within(accuracy):
            return best
        return self._solved(best, gains, assets, accuracy)

    def _sorted_worth(self, scores: Array) -> float:
        best = np.sort(scores[scores > 0])[::-1][: len(self._ladder)]
        return float(best @ self._ladder[: len(best)])

    def _relevant(self, gains: Array) -> Indices:
        """The assets worth hitting, and those that the least counts might best be spent on."""
        needed = int(self.least.sum())
        if not needed:
            return np.flatnonzero(gains * self.units > 0)
        # Of the idle assets in the same tiers, those with the smallest units use up the least.
        idle = np.flatnonzero(gains == 0)
        idle = idle[np.lexsort((self.units[idle], *self.tiers[:, idle]))]
        members = self.tiers[:, idle]
        surplus = np.zeros(len(idle), dtype=bool)
        surplus[needed:] = (members[:, needed:] == members[:, :-needed]).all(axis=0)
        assets = np.concatenate([np.flatnonzero(gains), idle[~surplus]])
        return assets[np.argsort(self._burden[assets], kind="stable")]

    def _ranked(self, scores: Array) -> Indices:
        """Segments in order of score. Assets that score nothing serve only the least counts."""
        order = np.argsort(-scores, kind="stable")
        wanted, first = int(np.count_nonzero(scores > 0)), 0
        segments = np.full(len(scores), -1)
        for i, (least, reach) in enumerate(
            zip(self.least.tolist(), self.reach.tolist(), strict=True)
        ):
            last = max(min(wanted, reach), first + least)
            segments[order[first:last]], first = i, last
        return segments

    def _spread(self, segments: Indices, assets: Indices) -> Indices:
        whole = np.full(len(self.units), -1)
        whole[assets] = segments
        return whole

    def _filled(self, segments: Indices, gains: Array, bound: float) -> Placing:
        """The greediest moves within these segments; worthless if the floors break a tier."""
        moves = self._floors[segments] * self.units
        if (self.tiers @ moves > self.budgets * (1 + _ROUNDING)).any():
            return Attack(moves, -math.inf, bound, segments)
        order = np.flatnonzero(gains > 0)
        order = order[np.argsort(-gains[order], kind="stable")]
        # The last segment has no floor, so its spare places can only help.
        segments, last = segments.copy(), len(self.most) - 1
        segments[order[segments[order] < 0][: self.most[last] - (segments == last).sum()]] = last
        order = order[segments[order] >= 0]
        room = self.ceilings[segments] * self.units - moves
        moves = fill(moves, room, order, self.tiers, self.budgets)
        return Attack(moves, float(gains @ moves), bound, segments)

    def _improved(self, best: Placing, gains: Array, assets: Indices, tier: int) -> Placing:
        """Find the price of one tier's budget, and try the rankings on either side of it.

        Any prices give a bound (Lagrangian relaxation), which is piecewise linear in each.
        """
        units, tiers, prices = self.units[assets], self.tiers[:, assets], self._prices
        own = gains[assets]

        def relax(price: float) -> tuple[float, float, float, Indices]:
            prices[tier : tier + 1] = price
            scores = units * (own - prices @ tiers)
            segments = self._ranked(scores)
            moves = np.where(scores > 0, self.ceilings[segments], 0)
            slack = self.budgets[tier] - tiers[tier] @ (moves * units) if tier >= 0 else 0.0
            return price, float(moves @ scores + prices @ self.budgets), slack, segments

        low = high = relax(0.0)
        if low[2] < 0:
            high = relax(float(own.max()))
            for _ in range(_PRICE_STEPS):
                # Where the tangents at the two ends meet.
                step = (low[1] - high[1] + high[2] * (high[0] - low[0])) / (high[2] - low[2])
                middle = relax(max(low[0] + step, 0.0))
                settled = middle[1] <= (low[1] + low[2] * step) * (1 + _ROUNDING)
                low, high = (middle, high) if middle[2] < 0 else (low, middle)
                if settled:
                    break
        bound = min(best.bound, low[1], high[1])
        ends = (high,) if low is high else (high, low)
        tried = [self._filled(self._spread(end[3], assets), gains, bound) for end in ends]
        return max([*tried, best._replace(bound=bound)], key=lambda attack: attack.worth)

    def _swapped(self, best: Placing, gains: Array, assets: Indices, accuracy: float) -> Placing:
        """Exchange two assets' segments for as long as that pays, to use the budgets more fully."""
        assets = assets[np.argsort(gains[assets], kind="stable")]
        units, own, tiers = self.units[assets], gains[assets], self.tiers[:, assets]
        for _ in range(_SWAPS):
            segments = best.detail[assets]
            tops = self.ceilings[segments]
            rooms = (tops - self._floors[segments]) * units
            pairs = self._nearly_tied(units * (own - self._prices @ tiers), tops)
            steps = tops[pairs[1]] - tops[pairs[0]]
            profits = steps * np.subtract(*(units * own)[pairs])
            for tier, budget in zip(tiers, self.budgets, strict=True):
                # What a tier cannot afford is given up where the gain is least.
                excess = (tier * units) @ tops - budget
                trimmed = np.cumsum(np.append(0, tier * rooms))
                costs = np.cumsum(np.append(0, tier * rooms * np.maximum(own, 0)))
                after = excess + steps * np.subtract(*(tier * units)[pairs])
                profits -= np.interp(after, trimmed, costs, right=np.inf)
            if not len(profits):
                break
            pair, trial = assets[pairs[:, profits.argmax()]], best.detail.copy()
            trial[pair] = trial[pair[::-1]]
            if (swapped := self._filled(trial, gains, best.bound)).worth <= best.worth:
                break
            if (best := swapped).is_within(accuracy):
                break
        return best

    @staticmethod
    def _nearly_tied(scores: Array, tops: Array) -> Indices:
        """(2, pairs): assets in different segments whose exchange loses least at these prices."""
        rich = np.argsort(-scores, kind="stable")[:_SWAP_ASSETS]
        first, second = rich[np.array(np.nonzero(tops[rich, None] > tops[rich]))]
        losses = (tops[first] - tops[second]) * (scores[first] - scores[second])
        count = min(len(losses), _SWAP_PAIRS)
        chosen = np.argpartition(losses, count - 1)[:count] if count else first
        return np.array([first[chosen], second[chosen]])

    def _program(
        self, gains: Array, assets: Indices, size: float, accuracy: float
    ) -> tuple[Indices | None, Array, float]:
        """The MILP's segments, each asset's move above its floor, and the bound."""
        from scipy import sparse

        m, k = len(assets), len(self.least)
        units, widths = self.units[assets], (self.ceilings - self._floors)[:k]
        widest = widths.max() or 1.0
        # The variables are each asset's k choices, and then each asset's move above its floor.
        each = sparse.eye_array(m, format="csr")
        moves = sparse.diags_array(units) @ sparse.hstack(
            [sparse.kron(each, self._floors[None, :k]), widest * each]
        )
        sizes = np.maximum(self.budgets, 1e-3 * widest * self.units.max())
        blocks: Any = [
            [sparse.kron(each, np.ones((1, k))), None],
            [sparse.kron(each, -widths[None] / widest), each],
            [sparse.kron(np.ones((1, m)), sparse.eye_array(k)), None],
        ]
        loads = sparse.csr_array(self.tiers[:, assets] / sizes[:, None]) @ moves
        rows = sparse.vstack([sparse.block_array(blocks), loads])
        least = np.concatenate([np.full(2 * m, -np.inf), self.least, np.full(len(sizes), -np.inf)])
        most = np.concatenate([np.ones(m), np.zeros(m), self.most, self.budgets / sizes])
        integer = 1.0 * (np.arange(m * (k + 1)) < m * k)
        point, bound = maximize(
            gains[assets] @ moves,
            rows,
            (least, most),
            integer,
            size,
            accuracy,
            CLOCK.deadline,
        )
        above = np.zeros(len(gains))
        if point is None:
            return None, above, bound
        chosen = point[: m * k].reshape(m, k)
        segments = np.where(chosen.max(axis=1) > 0.5, chosen.argmax(axis=1), -1)
        above[assets] = units * np.minimum(widest * point[m * k :], np.append(widths, 0)[segments])
        return self._spread(segments, assets), above, bound

    def _solved(self, best: Placing, gains: Array, assets: Indices, accuracy: float) -> Placing:
        size = max(abs(best.bound), abs(best.worth))
        segments, above, bound = self._program(gains, assets, size, accuracy)
        bound = min(best.bound, bound) if bound > -math.inf else best.bound
        if segments is not None:
            greedy = self._filled(segments, gains, bound)
            best = max(best, greedy, key=lambda attack: attack.worth)
            if greedy.worth > -math.inf:
                # Greed is not enough where tiers overlap.
                floors = self._floors[segments] * self.units
                moves = fill(floors, above, np.flatnonzero(above), self.tiers, self.budgets)
                if (worth := float(gains @ moves)) > best.worth:
                    best = Attack(moves, worth, bound, segments)
        # The bound is proved to a share of `size`, which gains of both signs can leave large.
        return best._replace(bound=best.worth if bound - best.worth <= EXACTNESS * size else bound)

    def _mildest_placing(self) -> Indices:
        """Segments that meet the least counts within the tiers; without any the set is empty."""
        if not self.least.any():
            return np.full(len(self.units), -1)
        nothing = np.zeros(len(self.units))
        assets = self._relevant(nothing)
        ranked = self._spread(self._ranked(nothing[assets]), assets)
        if self._filled(ranked, nothing, 0.0).worth == 0:
            return ranked
        segments, _, bound = self._program(nothing, assets, 1.0, 0.0)
        if segments is not None and self._filled(segments, nothing, 0.0).worth == 0:
            return segments
        if bound == math.inf:
            raise ConvergenceError("the time limit was reached before any attack was found")
        losses = self.tiers @ (self._floors[ranked] * self.units)
        h = int((losses - self.budgets).argmax())
        raise InputError(
            "MeanHistogram is empty: the segments' least counts force more loss than the tiers "
            f"allow (on the mildest assets, tier {self._numbers[h]} would lose {losses[h]:g} "
            f"but may lose {self.budgets[h]:g})"
        )
