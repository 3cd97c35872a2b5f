"""A common shock whose law is known only within bounds, and the laws that an adversary wants."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from seawall._base.checks import Array, as_vector
from seawall._base.errors import ConvergenceError, InputError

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


def _poured(room: Array, amount: float) -> Array:
    """What each place takes if `amount` fills them in order."""
    return np.clip(amount - (np.cumsum(room) - room), 0, room)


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
        """The corners of the concave curve of the largest CVaR for each mean."""
        from scipy import optimize, sparse

        count, sizes = len(self.sizes), self.sizes
        each, ones = sparse.eye_array(count), np.ones((1, count))
        # The variables are the probabilities, and then the parts of them in the tail.
        blocks: Any = [[-each, each], [ones, None], [None, ones]]
        rows: Any = sparse.block_array(blocks)
        limits = optimize.LinearConstraint(
            rows, np.r_[np.full(count, -np.inf), 1e6, 1e6 * tail], np.r_[0 * sizes, 1e6, 1e6 * tail]
        )
        bounds = optimize.Bounds(
            np.r_[1e6 * self.lower, 0 * sizes], np.r_[1e6 * self.upper, 1e6 * self.upper]
        )

        def law(chances: Array) -> Law:
            size = float(_poured(chances[::-1], tail) @ sizes[::-1]) / tail
            return Law(size, float(sizes @ chances), chances)

        def corners(low: Law, high: Law) -> Iterator[Law]:
            rise, run = high.size - low.size, high.mean - low.mean
            if min(rise, run) <= _ROUNDING * sizes[-1]:
                return
            costs = np.r_[rise * sizes, -run * sizes / tail]
            found = optimize.milp(
                costs * (1e4 / np.abs(costs).max()), constraints=limits, bounds=bounds
            )
            if found.x is None:
                raise ConvergenceError(f"the Shock's worst laws were not found: {found.message}")
            middle = law(np.clip(found.x[:count] / 1e6, self.lower, self.upper))
            above = (middle.size - low.size) * run - (middle.mean - low.mean) * rise
            if above > _ROUNDING * sizes[-1] * (run + rise):
                yield from (*corners(low, middle), middle, *corners(middle, high))

        room, spare = self.upper - self.lower, 1 - self.lower.sum()
        mildest = law(self.lower + _poured(room, spare))
        harshest = law(self.lower + _poured(room[::-1], spare)[::-1])
        laws = [mildest, *corners(mildest, harshest), harshest]
        # Rounding must not leave a last stretch along which only the mean grows.
        while len(laws) > 1 and laws[-1].size - laws[-2].size <= _ROUNDING * sizes[-1]:
            laws.pop()
        return _undominated(laws)
