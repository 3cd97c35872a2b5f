"""Quadratic forms and their square roots."""

from __future__ import annotations

import math
from typing import Protocol

import numpy as np

from seawall._base.checks import Array, Indices, require_dense_order
from seawall.kernels._dispatch import native
from seawall.solvers.convex.bound import Minorant
from seawall.solvers.convex.problem import Term
from seawall.solvers.convex.program import Program, Row, Shape, Step
from seawall.solvers.convex.rooted import RootedCone
from seawall.solvers.convex.terms import typical_size


class Form(Protocol):
    """A positive semidefinite matrix, however it is stored."""

    def diagonal(self) -> Array: ...
    def times(self, vector: Array) -> Array: ...
    def block(self, columns: Indices) -> Array: ...


class DenseForm:
    def __init__(self, matrix: Array) -> None:
        self.matrix = np.ascontiguousarray(matrix)

    def diagonal(self) -> Array:
        return self.matrix.diagonal()

    def times(self, vector: Array) -> Array:
        return native.symmetric_product(self.matrix, vector)

    def block(self, columns: Indices) -> Array:
        if len(columns) == len(self.matrix):
            return self.matrix
        return native.principal_block(self.matrix, columns)


class FactorForm:
    """exposures @ exposures.T + diag(specific), never formed in full."""

    def __init__(self, exposures: Array, specific: Array) -> None:
        self.exposures, self.specific = exposures, specific

    def diagonal(self) -> Array:
        return np.asarray(np.einsum("ij,ij->i", self.exposures, self.exposures) + self.specific)

    def times(self, vector: Array) -> Array:
        return self.exposures @ (vector @ self.exposures) + self.specific * vector

    def is_worth_lifting(self, columns: Indices) -> bool:
        return len(columns) > 3 * self.exposures.shape[1] + 300 and 2 * int(
            np.count_nonzero(self.specific[columns])
        ) > len(columns)

    def block(self, columns: Indices) -> Array:
        require_dense_order(len(columns), "this portfolio")
        exposures = self.exposures[columns]
        block = exposures @ exposures.T
        block.flat[:: len(columns) + 1] += self.specific[columns]
        return block


class _FormTerm(Term):
    """What a form and its square root share: a cone on the root of the free weights' block."""

    def __init__(self, form: Form, origin: Array, length: float) -> None:
        self.form, self.origin, self.kink = form, origin, origin
        self._is_shifted = np.count_nonzero(origin) > 0
        # A diversified portfolio keeps a part of a typical asset's variance.
        self._typical_square = 0.2 * typical_size(form.diagonal()) * length**2
        self._cone: RootedCone | None = None
        self._known: tuple[Array, Array, float] | None = None

    def expand(self, x: Array) -> tuple[Array, float]:
        """The form times x - origin, and the square. A round asks for them several times."""
        if self._known is None or self._known[0] is not x:
            offset = x - self.origin if self._is_shifted else x
            pull = self.form.times(offset)
            self._known = x, pull, max(float(offset.dot(pull)), 0.0)
        return self._known[1:]

    def _lower_to_cone(self, program: Program, row: Row, weight: float, shape: Shape) -> None:
        free, settled = program.free, program.fixed - self.origin
        k = len(free)
        require_dense_order(k, "this portfolio")
        gram = np.zeros((k + 1, k + 1))
        gram[:k, :k] = self.form.block(free)
        if settled.any():
            pull = self.form.times(settled)
            gram[k, :k] = gram[:k, k] = pull[free]
            gram[k, k] = settled @ pull
        self._cone = RootedCone(program, gram, settled)
        self._cone.lower(program, row, weight, shape, self.scale)


class Quadratic(_FormTerm):
    """(x - origin)' form (x - origin)."""

    def __init__(self, form: Form, origin: Array, length: float) -> None:
        super().__init__(form, origin, length)
        self.scale = self._typical_square

    def value(self, x: Array) -> float:
        return self.expand(x)[1]

    def lower(self, program: Program, row: Row, weight: float) -> None:
        self._cone = None
        if row is program.objective:
            self._lower_to_objective(program, row, weight)
        elif program.tangents:
            self._lower_to_tangent(program, row, weight)
        else:
            self._lower_to_cone(program, row, weight, Shape.SQUARED_NORM)

    def _lower_to_tangent(self, program: Program, row: Row, weight: float) -> None:
        pull, square = self.expand(program.x)
        row.add(2 * weight, pull, 0.5 * square - float(pull.dot(program.x)))
        if row.price > 0:
            program.add_centered_curvature(2 * weight * row.price * self.form.block(program.free))

    def _lower_to_objective(self, program: Program, row: Row, weight: float) -> None:
        form = self.form
        if isinstance(form, FactorForm) and form.is_worth_lifting(program.free):
            program.add_factored_curvature(
                math.sqrt(2 * weight) * form.exposures, 2 * weight * form.specific
            )
        else:
            program.add_curvature(2 * weight * form.block(program.free))
        if (settled := program.fixed - self.origin).any():
            row.add(2 * weight, self.form.times(settled))

    def support(self, x: Array, step: Step | None, weight: float, total: Minorant) -> None:
        if not (self._cone and (aim := self._cone.aim(x, step))):
            pull, square = self.expand(x)
            total.add(2 * weight, 0.5 * square, pull)
            return
        offset = x - self.origin
        touch = offset + aim[0]
        pull = self.form.times(touch)
        total.add(2 * weight, float(pull @ offset - 0.5 * (pull @ touch)), pull)


class Norm(_FormTerm):
    """The square root of (x - origin)' form (x - origin)."""

    def __init__(self, form: Form, origin: Array, length: float) -> None:
        super().__init__(form, origin, length)
        self.scale = math.sqrt(self._typical_square)

    def value(self, x: Array) -> float:
        return math.sqrt(self.expand(x)[1])

    def lower(self, program: Program, row: Row, weight: float) -> None:
        self._lower_to_cone(program, row, weight, Shape.NORM)

    def slopes(self, x: Array, step: Step | None) -> Array:
        """A subgradient: the form times a direction whose norm is at most 1."""
        direction, least = x - self.origin, 0.0
        if self._cone and (slopes := self._cone.slopes(step)) is not None:
            direction, least = self._cone.preimage(slopes)[0], 1.0
        pull = self.form.times(direction)
        norm = max(math.sqrt(max(float(pull @ direction), 0.0)), least)
        return pull / norm if norm > 0 else 0 * pull

    def support(self, x: Array, step: Step | None, weight: float, total: Minorant) -> None:
        slope = self.slopes(x, step)
        total.add(weight, float(slope @ (x - self.origin)), slope)
