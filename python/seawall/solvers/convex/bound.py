"""Lower bounds by weak duality.

Any multipliers give an affine function that is below the objective at every feasible point.
Its least value over the bounds is a lower bound, however inexact the multipliers are.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from seawall._base.checks import Array
from seawall.solvers.convex.problem import Problem
from seawall.solvers.convex.program import Step

# A slope below this share of the problem's scale is rounding error.
_FLAT = 1e-8


class Minorant:
    """The function value + slope . d + play . |d| of a move d from some point."""

    __slots__ = ("play", "slope", "value")

    def __init__(self, size: int) -> None:
        self.value = 0.0
        self.slope = np.zeros(size)
        self.play: Array | float = 0.0

    def add(self, weight: float, value: float, slope: Array) -> None:
        self.value += weight * value
        self.slope += weight * slope


class Prices(NamedTuple):
    """The Lagrangian at x, and how fast it falls as each weight rises or falls within bounds."""

    value: float
    rising: Array
    falling: Array

    @property
    def pull(self) -> Array:
        return np.maximum(self.rising, self.falling)


def price(
    problem: Problem, x: Array, step: Step | None, cap_rows: Sequence[int], weight: float = 1.0
) -> Prices:
    """`weight` is the objective's: 0 prices a certificate of infeasibility."""
    region = problem.region
    total = Minorant(len(x))
    if weight:
        problem.objective.support(x, step, weight, total)
    if step is not None:
        for cap, row in zip(problem.caps, cap_rows, strict=True):
            if (multiplier := float(step.multipliers[row])) > 0:
                cap.term.support(x, step, multiplier, total)
                total.value -= multiplier * cap.level
        y = step.multipliers[: len(region.rows)]
        limits = np.where(y > 0, region.row_upper, region.row_lower)
        slope = y @ region.rows
        total.add(1.0, float(slope @ x - y @ np.where(y == 0, 0, limits)), slope)
    rising = np.where(x < region.upper, -total.slope - total.play, -np.inf)
    falling = np.where(x > region.lower, total.slope - total.play, -np.inf)
    return Prices(total.value, rising, falling)


def lower_bound(problem: Problem, x: Array, prices: Prices, scale: float) -> float:
    """The least value of the Lagrangian over the bounds.

    Along a weight with a distant bound or none, rounding error in the slope would ruin the bound.
    A slope of that size is charged only as far as the size of the whole portfolio.
    """
    region = problem.region
    reach = max(region.length, float(np.abs(x).max()))
    value = prices.value
    for rate, room in ((prices.rising, region.ceiling - x), (prices.falling, x - region.floor)):
        downhill = rate > 0
        rate, room = rate[downhill], np.maximum(room[downhill], 0)
        value -= float(rate @ np.where(rate * reach > _FLAT * scale, room, np.minimum(room, reach)))
    return value
