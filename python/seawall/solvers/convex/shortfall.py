"""Lower partial moments of linear returns."""

from __future__ import annotations

import math

import numpy as np

from seawall._base.checks import Array, Indices, require_dense_order
from seawall.kernels._dispatch import native
from seawall.kernels._scenarios import Scenarios
from seawall.solvers.convex.bound import Minorant
from seawall.solvers.convex.problem import Term
from seawall.solvers.convex.program import Program, Row, Shape, Step
from seawall.solvers.convex.rooted import RootedCone
from seawall.solvers.convex.terms import unit_of

_ALL_HINGED_BELOW = 300
# Guessing which scenarios fall short is Newton's method. It could cycle, so hinges take over.
_NEWTON_STEPS = 12


class _Shortfall(Term):
    """The expectation of a power of max(threshold - scenarios @ (x - origin), 0)."""

    _order: int

    def __init__(
        self, scenarios: Scenarios, chances: Array, threshold: float, origin: Array, length: float
    ) -> None:
        self._scenarios, self._chances = scenarios, np.where(chances > 1e-100, chances, 0)
        self._threshold, self._origin = threshold, origin
        self.scale = (0.3 * scenarios.typical_entry * length + max(threshold, 0)) ** self._order
        self._known: tuple[Array, Array] | None = None

    def _misses(self, x: Array) -> Array:
        if self._known is None or self._known[0] is not x:
            self._known = x, self._threshold + self._scenarios.losses(x - self._origin)
        return self._known[1]

    def value(self, x: Array) -> float:
        return float(self._chances @ np.maximum(self._misses(x), 0) ** self._order)

    def _slope(self, pulls: Array) -> Array:
        rows = pulls.nonzero()[0]
        return -self._scenarios.weighted_sum(rows, pulls[rows])


class MeanShortfall(_Shortfall):
    """The first power, relaxed like a CVaR by merging scenarios into groups."""

    _order = 1

    def begin(self, x: Array) -> None:
        self._partition = native.Partition(self._scenarios.view)
        self._split(x)

    def _split(self, x: Array) -> bool:
        misses, norms = self._misses(x), self._scenarios.norms()
        band_size = int(0.4 * math.sqrt(len(misses) * min(len(x.nonzero()[0]) + 2, 40))) + 200
        changed = self._partition.refine(None, misses, self._chances, norms, 0.0, band_size)
        self._means, self._weights = self._partition.groups()
        return changed

    def _group_misses(self, x: Array) -> Array:
        return self._threshold - self._means @ (x - self._origin)

    def refine(self, x: Array, step: Step | None, thorough: bool) -> bool:
        assumed = float(self._weights @ np.maximum(self._group_misses(x), 0))
        return self.value(x) > assumed + 1e-12 * max(self.scale, assumed) and self._split(x)

    def lower(self, program: Program, row: Row, weight: float) -> None:
        if len(self._weights):
            matrix, offsets = -self._means[:, program.free], self._group_misses(program.fixed)
            bound, self._epigraph = program.epigraph(
                Shape.HINGE_SUM, unit_of(self), matrix, offsets, self._weights
            )
            row.auxiliary[bound] = weight

    def support(self, x: Array, step: Step | None, weight: float, total: Minorant) -> None:
        if step is None:
            total.add(weight, self.value(x), self._slope(self._chances * (self._misses(x) > 0)))
        elif len(self._weights) and (multiplier := step.duals[self._epigraph][0]) > 0:
            pulls = np.clip(step.duals[self._epigraph][1] / multiplier, 0, self._weights)
            total.add(weight, float(pulls @ self._group_misses(x)), -pulls @ self._means)


class SquaredShortfall(_Shortfall):
    """The second power. The scenarios that are taken to fall short make up one quadratic."""

    _order = 2
    _cone: RootedCone | None = None

    def begin(self, x: Array) -> None:
        self._short, self._restarts = self._misses(x) > 0, 0
        self._hinged = (self._chances > 0) & (len(self._short) <= _ALL_HINGED_BELOW)

    def refine(self, x: Array, step: Step | None, thorough: bool) -> bool:
        misses = self._misses(x)
        wrong = ((misses > 0) != self._short) & ~self._hinged & (self._chances > 0)
        if self._chances[wrong] @ misses[wrong] ** 2 <= 1e-24 * self.scale:
            return False
        if self._restarts < _NEWTON_STEPS:
            self._short, self._restarts = misses > 0, self._restarts + 1
        else:
            self._hinged |= wrong
        return True

    def stop_guessing(self) -> bool:
        guessed = ~self._hinged & (self._chances > 0)
        self._hinged |= guessed
        return bool(guessed.any())

    def _weighted_misses(self, program: Program, rows: Indices) -> Array:
        """The matrix that maps the free weights, and then 1, to root chances times misses."""
        matrix = np.empty((len(rows), len(program.free) + 1))
        matrix[:, :-1] = self._scenarios.view.gather(rows, program.free)
        settled = program.fixed - self._origin
        losses = self._scenarios.losses(settled, rows) if settled.any() else 0.0
        matrix[:, -1] = -self._threshold - losses
        matrix *= -np.sqrt(self._chances[rows])[:, None]
        return matrix

    def lower(self, program: Program, row: Row, weight: float) -> None:
        self._cone = None
        if len(short := np.flatnonzero(self._short & ~self._hinged)):
            require_dense_order(len(program.free), "this portfolio")
            matrix = self._weighted_misses(program, short)
            self._lower_guess(program, row, weight, matrix.T @ matrix)
        self._lowered = self._hinged.nonzero()[0]
        if len(self._lowered):
            matrix = self._weighted_misses(program, self._lowered)
            bound, self._epigraph = program.epigraph(
                Shape.HINGE_SQUARES, unit_of(self), matrix[:, :-1], matrix[:, -1]
            )
            row.auxiliary[bound] = weight

    def _lower_guess(self, program: Program, row: Row, weight: float, gram: Array) -> None:
        if row is program.objective:
            program.add_curvature(2 * weight * gram[:-1, :-1])
            row.slope[program.free] += 2 * weight * gram[:-1, -1]
            return
        self._cone = RootedCone(program, gram, program.fixed - self._origin)
        self._cone.lower(program, row, weight, Shape.SQUARED_NORM, unit_of(self))

    def support(self, x: Array, step: Step | None, weight: float, total: Minorant) -> None:
        # Each scenario's tangent is taken at a shortfall of `touch`.
        misses, chances = self._misses(x), self._chances
        touch = misses
        if self._cone and (aim := self._cone.aim(x, step)):
            touch = misses + self._scenarios.losses(aim[0]) + aim[1] * self._threshold
        touch = np.maximum(touch, 0)
        if step is not None and len(rows := self._lowered):
            multiplier, slopes = step.duals[self._epigraph]
            if multiplier > 0:
                touch[rows] = np.maximum(slopes / (2 * multiplier * np.sqrt(chances[rows])), 0)
        pulls = 2 * chances * touch
        total.add(weight, float(pulls @ (misses - touch / 2)), self._slope(pulls))
