"""A common shock whose law is known only within bounds, and the laws that an adversary wants."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from seawall._base.checks import Array, as_vector
from seawall._base.errors import InputError

MAX_SHOCK_SIZES = 1000
_ROUNDING = 1e-12


class Law(NamedTuple):
    """A law of the shock, with its VaR or CVaR as `size`, and its mean."""

    size: float
    mean: float
    probabilities: Array

    @property
    def ratio(self) -> float:
        return self.size / self.mean if self.mean else 0.0

    def toward(self, other: Law, share: float) -> Law:
        return Law(
            self.size + share * (other.size - self.size),
            self.mean + share * (other.mean - self.mean),
            self.probabilities + share * (other.probabilities - self.probabilities),
        )


def _poured(room: Array, amount: Array | float) -> Array:
    """What each place takes if `amount` fills them in order."""
    return np.asarray(np.minimum(np.maximum(amount - (room.cumsum(axis=-1) - room), 0), room))


def _undominated(laws: list[Law]) -> list[Law]:
    """By rising size. A law is useless beside one with both a larger size and a larger ratio."""
    kept: list[Law] = []
    for law in sorted(laws, key=lambda law: (-law.size, law.mean)):
        if not kept or law.ratio > kept[-1].ratio:
            kept.append(law)
    return kept[::-1]


class Shock:
    """A random variable that takes each of `sizes` with a probability within bounds.

    Args:
        sizes: (points,), ascending and not negative.
        lower, upper: (points,) or one number each: the bounds on the probabilities.
    """

    def __init__(self, sizes: Any, lower: Any = 0.0, upper: Any = 1.0) -> None:
        self.sizes = as_vector(sizes, "sizes").copy()
        count = len(self.sizes)
        if count > MAX_SHOCK_SIZES:
            raise InputError(f"a Shock takes at most {MAX_SHOCK_SIZES:,} sizes, not {count:,}")
        if self.sizes[0] < 0 or (np.diff(self.sizes) <= 0).any():
            raise InputError("a Shock's sizes must be strictly ascending and not negative")
        self.lower = as_vector(lower, "a Shock's lower", count).copy()
        self.upper = np.minimum(as_vector(upper, "a Shock's upper", count), 1)
        if self.lower.min() < 0:
            raise InputError(f"a Shock's lower[{self.lower.argmin()}] is negative")
        if (crossed := self.lower > self.upper).any():
            i = int(crossed.argmax())
            reason = f"lower[{i}] is {self.lower[i]:g} and upper[{i}] is {self.upper[i]:g}"
        elif self.lower.sum() > 1 + _ROUNDING:
            reason = f"the lower bounds sum to {self.lower.sum():.12g}"
        elif self.upper.sum() < 1 - _ROUNDING:
            reason = f"the upper bounds sum to {self.upper.sum():.12g}"
        else:
            return
        raise InputError(f"the Shock's set of laws is empty: {reason}")

    def __repr__(self) -> str:
        return f"<Shock of {len(self.sizes)} sizes from {self.sizes[0]:g} to {self.sizes[-1]:g}>"

    def _quantile(self, probabilities: Array, tail: float) -> float:
        """The largest size that is reached with probability `tail`."""
        reached = np.cumsum(probabilities[::-1])[::-1] >= tail - _ROUNDING
        return float(self.sizes[reached].max(initial=self.sizes[0]))

    def _quantile_laws(self, tail: float) -> list[Law]:
        """For each size that can be reached with probability `tail`, the law of least mean."""
        laws = []
        for i, size in enumerate(self.sizes.tolist()):
            chances = self.lower.copy()
            needed = min(tail - chances[i:].sum(), 1 - chances.sum())
            chances[i:] += _poured((self.upper - chances)[i:], needed)
            if i and chances[i:].sum() < tail - min(_ROUNDING, tail / 2):
                break
            chances += _poured(self.upper - chances, 1 - chances.sum())
            laws.append(Law(size, float(self.sizes @ chances), chances))
        return _undominated(laws)

    def _tail_laws(self, tail: float) -> list[Law]:
        """The corners of the concave curve of the largest CVaR for each mean.

        For a fixed VaR, the CVaR less a price on the mean is convex in the size. So a law on the
        curve pours some of the spare probability in from the top, and the rest from the bottom.
        """
        sizes, room, spare = self.sizes, self.upper - self.lower, 1 - self.lower.sum()
        # The curve bends where either pouring reaches a new size, or the tail does.
        from_top, from_bottom = np.cumsum(room[::-1]), spare - np.cumsum(room)
        tops = np.concatenate(
            [[0, spare], from_top, from_bottom, tail - np.cumsum(self.lower[::-1])]
        )
        tops = np.unique(np.minimum(np.maximum(tops, 0), max(spare, 0)))[:, None]
        poured = _poured(room[::-1], tops)[:, ::-1] + _poured(room, spare - tops)
        chances = self.lower + np.minimum(poured, room)
        tail_means = _poured(chances[:, ::-1], tail) @ sizes[::-1] / tail
        corners: list[Law] = []
        for law in map(Law, tail_means.tolist(), (chances @ sizes).tolist(), chances):
            # Rounding must not leave a stretch along which only the mean grows.
            if corners and law.size - corners[-1].size <= _ROUNDING * sizes[-1]:
                continue
            while len(corners) > 1 and not _is_corner(corners[-2], corners[-1], law, sizes[-1]):
                corners.pop()
            corners.append(law)
        return _undominated(corners)


def _is_corner(low: Law, middle: Law, high: Law, unit: float) -> bool:
    rise, run = high.size - low.size, high.mean - low.mean
    above = (middle.size - low.size) * run - (middle.mean - low.mean) * rise
    return above > _ROUNDING * unit * (run + rise)
