"""Lower partial moments of linear returns."""

from __future__ import annotations

import numpy as np

from seawall._checks import Array
from seawall.solvers.convex.bound import Minorant
from seawall.solvers.convex.problem import Term
from seawall.solvers.convex.program import Program, Row, Shape, Step
from seawall.solvers.convex.terms import typical_size, unit_of


class Shortfall(Term):
    """The expectation of max(threshold - returns @ (x - origin), 0) to the power 1 or 2."""

    def __init__(
        self,
        returns: Array,
        probabilities: Array,
        threshold: float,
        order: int,
        origin: Array,
        length: float,
    ) -> None:
        possible = probabilities > 0
        self._returns = returns if possible.all() else returns[possible]
        self._probabilities = probabilities[possible]
        self._threshold, self._order, self._origin = threshold, order, origin
        sample = np.abs(self._returns[:: len(self._returns) // 256 + 1])
        self.scale = (0.3 * typical_size(sample.mean(axis=0)) * length + max(threshold, 0)) ** order

    def _misses(self, x: Array) -> Array:
        return self._threshold - self._returns @ (x - self._origin)

    def value(self, x: Array) -> float:
        return float(self._probabilities @ np.maximum(self._misses(x), 0) ** self._order)

    def lower(self, program: Program, row: Row, weight: float) -> None:
        matrix, offsets = -self._returns[:, program.free], self._misses(program.fixed)
        if self._order == 1:
            bound, self._epigraph = program.epigraph(
                Shape.HINGE_SUM, unit_of(self), matrix, offsets, self._probabilities
            )
        else:
            roots = np.sqrt(self._probabilities)
            bound, self._epigraph = program.epigraph(
                Shape.HINGE_SQUARES, unit_of(self), matrix * roots[:, None], offsets * roots
            )
        row.auxiliary[bound] = weight

    def support(self, x: Array, step: Step | None, weight: float, total: Minorant) -> None:
        misses, chances = self._misses(x), self._probabilities
        multiplier, slopes = (0.0, misses) if step is None else step.duals[self._epigraph]
        if self._order == 1:
            pulls = (
                np.clip(slopes / multiplier, 0, chances)
                if multiplier > 0
                else chances * (misses > 0)
            )
            value = pulls @ misses
        else:
            touch = np.maximum(
                slopes / (2 * multiplier * np.sqrt(chances)) if multiplier > 0 else misses, 0
            )
            pulls = 2 * chances * touch
            value = pulls @ (misses - touch / 2)
        total.add(weight, float(value), -pulls @ self._returns)
