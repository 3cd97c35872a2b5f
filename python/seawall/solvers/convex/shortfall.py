"""Lower partial moments of linear returns."""

from __future__ import annotations

import numpy as np

from seawall._checks import Array, require_dense_order
from seawall.solvers.convex.bound import Minorant
from seawall.solvers.convex.problem import Term
from seawall.solvers.convex.program import Program, Row, Shape, Step
from seawall.solvers.convex.terms import typical_size, unit_of

_ALL_HINGED_BELOW = 300
# Guessing which scenarios fall short is Newton's method. It could cycle, so hinges take over.
_NEWTON_STEPS = 12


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
        possible = probabilities > 1e-100
        self._returns = returns if possible.all() else returns[possible]
        self._probabilities = probabilities[possible]
        self._threshold, self._order, self._origin = threshold, order, origin
        sample = np.abs(self._returns[:: len(self._returns) // 256 + 1])
        self.scale = (0.3 * typical_size(sample.mean(axis=0)) * length + max(threshold, 0)) ** order

    def _misses(self, x: Array) -> Array:
        return self._threshold - self._returns @ (x - self._origin)

    def value(self, x: Array) -> float:
        return float(self._probabilities @ np.maximum(self._misses(x), 0) ** self._order)

    def begin(self, x: Array) -> None:
        self._short, self._restarts = self._misses(x) > 0, 0
        self._hinged = np.full(len(self._short), len(self._short) <= _ALL_HINGED_BELOW)

    def refine(self, x: Array, step: Step | None, thorough: bool) -> bool:
        misses = self._misses(x)
        wrong = ((misses > 0) != self._short) & ~self._hinged
        if self._probabilities[wrong] @ misses[wrong] ** 2 <= 1e-24 * self.scale:
            return False
        if self._restarts < _NEWTON_STEPS:
            self._short, self._restarts = misses > 0, self._restarts + 1
        else:
            self._hinged |= wrong
        return True

    def lower(self, program: Program, row: Row, weight: float) -> None:
        offsets, free = self._misses(program.fixed), program.free
        if self._order == 1 or row is not program.objective:
            self._hinged[:] = True
        if len(short := np.flatnonzero(self._short & ~self._hinged)):
            # In the objective, scenarios that are taken to fall short are just a quadratic.
            require_dense_order(len(free), "this portfolio")
            returns, chances = (
                self._returns[np.ix_(short, free)],
                2 * weight * self._probabilities[short],
            )
            row.slope[free] -= (chances * offsets[short]) @ returns
            returns *= np.sqrt(chances)[:, None]
            program.add_curvature(returns.T @ returns)
        self._lowered = rows = self._hinged.nonzero()[0]
        if len(rows):
            matrix, offsets, chances = (
                -self._returns[np.ix_(rows, free)],
                offsets[rows],
                self._probabilities[rows],
            )
            if self._order == 2:
                matrix, offsets = matrix * np.sqrt(chances)[:, None], offsets * np.sqrt(chances)
            shape = Shape.HINGE_SUM if self._order == 1 else Shape.HINGE_SQUARES
            bound, self._epigraph = program.epigraph(shape, unit_of(self), matrix, offsets, chances)
            row.auxiliary[bound] = weight

    def support(self, x: Array, step: Step | None, weight: float, total: Minorant) -> None:
        # Each scenario's tangent is taken at a shortfall, or for order 1 with a slope, of `touch`.
        misses, chances = self._misses(x), self._probabilities
        touch = np.maximum(misses, 0) if self._order == 2 else 1.0 * (misses > 0)
        if step is not None and len(rows := self._lowered):
            multiplier, slopes = step.duals[self._epigraph]
            if multiplier > 0 and self._order == 2:
                touch[rows] = np.maximum(slopes / (2 * multiplier * np.sqrt(chances[rows])), 0)
            elif multiplier > 0:
                touch[rows] = np.clip(slopes / (multiplier * chances[rows]), 0, 1)
        pulls = self._order * chances * touch
        value = pulls @ (misses - touch / 2 if self._order == 2 else misses)
        total.add(weight, float(value), -pulls @ self._returns)
