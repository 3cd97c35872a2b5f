"""The CVaR of a quadratic form over samples of its matrix."""

from __future__ import annotations

import numpy as np

from seawall._base.checks import Array, Indices
from seawall.kernels._scenarios import ExactTail, exact_tail
from seawall.solvers.convex.bound import Minorant
from seawall.solvers.convex.problem import Term
from seawall.solvers.convex.program import Program, Row, Step
from seawall.solvers.convex.quadratic import DenseForm, Quadratic
from seawall.solvers.convex.tail import lower_tail
from seawall.solvers.convex.terms import as_distribution, unit_of

_BAND = 8


class QuadraticTail(Term):
    """Samples are merged into groups with a mean matrix, and split until that loses nothing."""

    def __init__(self, matrices: Array, caps: Array, origin: Array, length: float) -> None:
        self._matrices, self._origin, self._length = matrices, origin, length
        self._caps = np.broadcast_to(caps, len(matrices)).copy()
        self.scale = self._quadratic(matrices[:16].mean(axis=0)).scale
        self._groups: list[tuple[Indices, Quadratic]] = []

    def _quadratic(self, matrix: Array) -> Quadratic:
        return Quadratic(DenseForm(matrix), self._origin, self._length)

    def _variances(self, x: Array) -> Array:
        offset = x - self._origin
        return np.asarray(self._matrices @ offset @ offset)

    def exact(self, x: Array) -> ExactTail:
        return exact_tail(self._variances(x), self._caps)

    def blend(self, samples: Indices, weights: Array) -> Array:
        return np.tensordot(weights, self._matrices[samples], 1)

    def value(self, x: Array) -> float:
        return self.exact(x).value

    def begin(self, x: Array) -> None:
        self._groups, self._left_out = [], self._caps.nonzero()[0]
        self._split(x)

    def _split(self, x: Array) -> bool:
        variances = self._variances(x)
        margins = variances - exact_tail(variances, self._caps).var
        # Each sample near the VaR gets a side of its own.
        sides = np.sign(margins).astype(np.intp)
        nearest = np.argsort(np.where(self._caps > 0, np.abs(margins), np.inf))[:_BAND]
        sides[nearest] = 2 + np.arange(len(nearest))
        groups = []
        for members, known in [*self._groups, (self._left_out, None)]:
            for side in np.unique(sides[members]):
                part = members[sides[members] == side]
                if known is not None and len(part) == len(members):
                    groups.append((members, known))
                elif known is not None or side >= 0:
                    mean = self.blend(part, self._caps[part] / self._caps[part].sum())
                    groups.append((part, self._quadratic(mean)))
        self._left_out = self._left_out[sides[self._left_out] < 0]
        changed, self._groups = len(groups) > len(self._groups), groups
        self._group_caps = np.array([min(self._caps[members].sum(), 2) for members, _ in groups])
        return changed

    def refine(self, x: Array, step: Step | None, thorough: bool) -> bool:
        variances = np.array([piece.value(x) for _, piece in self._groups])
        assumed = exact_tail(variances, self._group_caps).value
        if step is not None:
            assumed = max(assumed, step.variables[self._threshold] + step.variables[self._excess])
        return self.value(x) > assumed + 1e-12 * self.scale and self._split(x)

    def lower(self, program: Program, row: Row, weight: float) -> None:
        rows = [program.row() for _ in self._groups]
        for (_, piece), own in zip(self._groups, rows, strict=True):
            piece.lower(program, own, 1.0)
        # A piece that is zero on the free weights has no variable.
        columns = [variable for own in rows for variable in own.auxiliary]
        matrix = np.eye(len(rows))[:, [bool(own.auxiliary) for own in rows]]
        self._threshold, self._excess, self._epigraph = lower_tail(
            program,
            row,
            weight,
            unit_of(self),
            matrix,
            np.zeros(len(rows)),
            self._group_caps,
            np.array(columns, dtype=np.intp),
        )

    def support(self, x: Array, step: Step | None, weight: float, total: Minorant) -> None:
        if step is None:
            tail = self.exact(x)
            self._quadratic(self.blend(tail.rows, tail.weights)).support(x, None, weight, total)
            return
        shares = as_distribution(step.duals[self._epigraph][1], self._group_caps)
        for share, (_, piece) in zip(shares, self._groups, strict=True):
            piece.support(x, step, weight * float(share), total)
