"""A convex function that is known only through an adversary."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from seawall._base.checks import Array
from seawall.solvers.convex.bound import Minorant
from seawall.solvers.convex.problem import Term
from seawall.solvers.convex.program import Program, Row, Step
from seawall.solvers.convex.terms import as_distribution, unit_of

# These are shares of the term's scale.
_ROUNDING = 1e-13
_FIRST_ACCURACY = 1e-3
# The weights of the newest iterate in the running averages at which quick attacks are sought.
_AVERAGING = (0.05, 0.3)
_REMEMBERED = 64


class Cut(NamedTuple):
    """An adversary's reply to a point x: a case, and the tangent of its loss at x.

    Attributes:
        value: The loss at x in this case.
        slope: (n,), its gradient or a subgradient in x.
        case: Anything that identifies the case; it comes back in the result.
        bound: If this case may not be the worst, a number that the worst loss at x cannot exceed:
            infinity if none is known. None declares that it is the worst.
    """

    value: float
    slope: Array
    case: Any = None
    bound: float | None = None


def _claim(cut: Cut) -> float:
    return cut.value if cut.bound is None else cut.bound


# Takes x, by how much the reply may fall short of its bound, and whether it must prove that much.
Adversary = Callable[[Array, float, bool], Cut]


class Cuts(Term):
    """The adversary's worst loss, relaxed to the highest of the cuts that it has made.

    A solve asks for more accuracy only while its gap is open. Wherever the adversary has stopped
    short of the worst case, `value` is its proved bound and not its best attack.
    """

    def __init__(self, adversary: Adversary, scale: float, kink: Array | None = None) -> None:
        self._adversary, self.scale, self.kink = adversary, scale, kink
        self._accuracy, self._first_accuracy = 0.0, _FIRST_ACCURACY * scale
        # Each reply has the accuracy that was asked of it.
        self._replies: dict[bytes, tuple[Cut, float]] = {}
        self._slopes = np.empty((0, 0))
        self._constants, self._idle, self.shares = np.empty((3, 0))
        self.cases: list[Any] = []
        self._averages: list[Array] = []
        self._rounds = 0

    def last_reply(self, x: Array) -> Cut:
        """The reply on which the value at x rests."""
        known = self._replies.get(x.tobytes())
        return known[0] if known else self.reply(x)

    def is_accurate(self, cut: Cut) -> bool:
        return cut.bound is None or cut.bound - cut.value <= self._accuracy

    def reply(self, x: Array, thorough: bool = True) -> Cut:
        key = x.tobytes()
        cut, asked = self._replies.get(key, (None, np.inf))
        if cut is None or not (asked <= self._accuracy or self.is_accurate(cut)):
            fresh = self._adversary(x, self._accuracy, thorough)
            if not (thorough or self.is_accurate(fresh)):
                return fresh
            cut = fresh if cut is None or fresh.bound is None else min(fresh, cut, key=_claim)
            self._replies[key] = cut, self._accuracy
            if len(self._replies) > _REMEMBERED:
                del self._replies[next(iter(self._replies))]
        return cut

    def sharpen(self, x: Array) -> bool:
        """Ask for more accuracy from now on, if the reply to x leaves room for any."""
        cut = self.last_reply(x)
        if cut.bound is None or not self._accuracy:
            return False
        finer = 0.1 * min(self._accuracy, cut.bound - cut.value)
        self._accuracy = finer if finer > _ROUNDING * self.scale else 0.0
        self.add([(x, self.reply(x))], x)
        return True

    def value(self, x: Array) -> float:
        return _claim(self.last_reply(x))

    def relaxed_value(self, x: Array) -> float:
        return float((self._slopes @ x + self._constants).max()) if self.cases else -np.inf

    def begin(self, x: Array) -> None:
        self._averages = [x for _ in _AVERAGING]
        if not self.cases:
            self._accuracy = self._first_accuracy
            self._slopes = np.empty((0, len(x)))
            self.add([(x, self.reply(x, thorough=False))], x)

    def add(self, replies: list[tuple[Array, Cut]], x: Array, threshold: float = 0.0) -> float:
        """Keep the (point, reply) pairs that raise the relaxation at x, and say by how much."""
        level, rise = self.relaxed_value(x), 0.0
        kept: dict[float, tuple[Cut, float]] = {}
        for point, cut in replies:
            constant = cut.value - float(cut.slope @ point)
            height = float(cut.slope @ x) + constant
            if height - level > max(threshold, _ROUNDING * max(self.scale, abs(height))):
                kept[height], rise = (cut, constant), max(rise, height - level)
        if kept:
            cuts, constants = zip(*kept.values(), strict=True)
            self._slopes = np.vstack([self._slopes, *(cut.slope for cut in cuts)])
            self._constants = np.append(self._constants, constants)
            self._idle = np.append(self._idle, np.zeros(len(cuts)))
            self.shares = np.append(self.shares, np.zeros(len(cuts)))
            self.cases += [cut.case for cut in cuts]
        return rise

    def drop_idle(self) -> None:
        """Patience grows with the rounds, so that dropping cannot make them cycle."""
        if (self._idle > 12 + self._rounds // 16).any():
            kept = np.flatnonzero(self._idle <= 8 + self._rounds // 16)
            self._slopes, self._constants = self._slopes[kept], self._constants[kept]
            self._idle, self.shares = self._idle[kept], self.shares[kept]
            self.cases = [self.cases[k] for k in kept]

    def refine(self, x: Array, step: Step | None, thorough: bool) -> bool:
        if thorough:
            rise = self.add([(x, self.reply(x))], x)
            if rise:
                self._accuracy = min(self._accuracy, 0.1 * rise)
            return rise > 0 or self.sharpen(x)
        self.drop_idle()
        self._averages = [
            mean + weight * (x - mean)
            for mean, weight in zip(self._averages, _AVERAGING, strict=True)
        ]
        replies = [(point, self.reply(point, False)) for point in (*self._averages, x)]
        # Quick cuts pause at each accuracy, so that the gap is checked as it closes.
        return self.add(replies, x, self._accuracy) > 0

    def lower(self, program: Program, row: Row, weight: float) -> None:
        level = program.variable(unit_of(self))
        row.auxiliary[level] = weight
        self._lowered = self._slopes, self._constants
        self._rows = program.require_all(*self._lowered, {level: -1.0}, self.shares)

    def support(self, x: Array, step: Step | None, weight: float, total: Minorant) -> None:
        if step is None:
            cut = self.reply(x, thorough=False)
            total.add(weight, cut.value, cut.slope)
            return
        slopes, constants = self._lowered
        shares = as_distribution(step.multipliers[self._rows])
        slope = shares @ slopes
        total.add(weight, float(slope @ x + shares @ constants), slope)
        if slopes is self._slopes:
            self.shares = np.where(shares > 1e-9, shares, 0)
            self._idle = np.where(self.shares > 0, 0, self._idle + 1)
            self._rounds += 1
