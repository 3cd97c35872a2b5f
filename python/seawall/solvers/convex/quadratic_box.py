"""The largest quadratic form whose matrix is semidefinite and lies in a box."""

from __future__ import annotations

import numpy as np

from seawall._base.checks import Array
from seawall._base.errors import ConvergenceError, InputError
from seawall.kernels._matrices import is_semidefinite
from seawall.solvers.convex.bound import Minorant
from seawall.solvers.convex.problem import Term
from seawall.solvers.convex.program import BoxEpigraph, Program, Row, Step
from seawall.solvers.convex.quadratic import DenseForm, Quadratic
from seawall.solvers.convex.semidefinite import into_box, worst_matrix
from seawall.solvers.convex.terms import Max, unit_of

# A semidefinite program factorises a dense matrix of half this order squared.
MAX_SEMIDEFINITE_ORDER = 120
_CUTS_BEFORE_SEMIDEFINITE = 3
_MAX_CUTS = 60


def worst_in_box(lower: Array, upper: Array, offset: Array) -> Array | None:
    """The matrix that is worst for `offset`, or None if the box holds no semidefinite one."""
    signs = np.sign(np.outer(offset, offset))
    np.fill_diagonal(signs, 1)
    for idle in ((lower + upper) / 2, upper, np.clip(0, lower, upper)):
        corner = np.where(signs > 0, upper, np.where(signs < 0, lower, idle))
        if is_semidefinite(corner):
            return corner
    if len(offset) > MAX_SEMIDEFINITE_ORDER:
        raise InputError(
            "the worst corner of this VarianceBox is not semidefinite, and the general case is "
            f"limited to {MAX_SEMIDEFINITE_ORDER} assets, not {len(offset)}"
        )
    return worst_matrix(lower, upper, offset)


class QuadraticBox(Term):
    """Relaxed to the worst of a few matrices from the box.

    Matrices found one at a time converge slowly at a corner of the function. After a few, the
    whole program is solved as a semidefinite one, whose multiplier is the matrix that is needed.
    """

    def __init__(self, lower: Array, upper: Array, origin: Array, length: float) -> None:
        self._lower, self._upper, self._origin, self._length = lower, upper, origin, length
        self.kink = origin
        self.scale = self._quadratic(upper).scale
        self._known: tuple[Array, Array] | None = None
        self._pieces: list[Quadratic] = []
        self._whole = False

    def _quadratic(self, matrix: Array) -> Quadratic:
        return Quadratic(DenseForm(matrix), self._origin, self._length)

    def worst(self, x: Array) -> Array:
        if self._known is None or self._known[0] is not x:
            matrix = worst_in_box(self._lower, self._upper, x - self._origin)
            if matrix is None:
                raise ConvergenceError("the worst covariance in the VarianceBox could not be found")
            self._known = x, matrix
        return self._known[1]

    def value(self, x: Array) -> float:
        return self._quadratic(self.worst(x)).value(x)

    def _add_cut(self, matrix: Array) -> None:
        self._pieces.append(self._quadratic(matrix))
        self._cuts = Max(list(self._pieces), len(matrix))

    def begin(self, x: Array) -> None:
        self._pieces, self._whole = [], False
        self._add_cut(self.worst(x))

    def _dual_matrix(self, x: Array, step: Step) -> Array:
        matrix = into_box(step.duals[self._from_end][1], self._lower, self._upper)
        return self.worst(x) if matrix is None else matrix

    def refine(self, x: Array, step: Step | None, thorough: bool) -> bool:
        if not thorough or len(self._pieces) > _MAX_CUTS:
            return False
        if self._whole:
            self._whole = False
            self._add_cut(self.worst(x) if step is None else self._dual_matrix(x, step))
        elif self.value(x) <= self._cuts.value(x) + 1e-10 * self.scale:
            return False
        else:
            self._add_cut(self.worst(x))
            due = len(self._pieces) % 12 == _CUTS_BEFORE_SEMIDEFINITE
            self._whole = due and step is not None and len(x) <= MAX_SEMIDEFINITE_ORDER
        return True

    def lower(self, program: Program, row: Row, weight: float) -> None:
        if not self._whole:
            self._cuts.lower(program, row, weight)
            return
        bound = program.variable(unit_of(self))
        row.auxiliary[bound] = weight
        self._program, self._number = program, len(program.boxes)
        program.boxes.append(BoxEpigraph(bound, self._lower, self._upper, self._origin))

    @property
    def _from_end(self) -> int:
        return self._number - len(self._program.boxes)

    def support(self, x: Array, step: Step | None, weight: float, total: Minorant) -> None:
        if step is not None and not self._whole:
            self._cuts.support(x, step, weight, total)
        else:
            matrix = self.worst(x) if step is None else self._dual_matrix(x, step)
            self._quadratic(matrix).support(x, None, weight, total)
