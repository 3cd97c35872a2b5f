"""The small problem that one round solves: a QP with epigraphs, on the free variables."""

from __future__ import annotations

import time
from collections.abc import Mapping
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from seawall._base.checks import Array, Indices, require_dense_order
from seawall.kernels._dispatch import native
from seawall.solvers.convex.problem import Region

_QP_TOLERANCE = 1e-10
_MOST_CHECKED = 3000
_NO_WEIGHTS = np.empty(0)


class Shape(IntEnum):
    """What an epigraph bounds, as a function of r = matrix @ variables + offsets."""

    HINGE_SUM = 0
    HINGE_SQUARES = 1
    NORM = 2
    SQUARED_NORM = 3


class Epigraph(NamedTuple):
    shape: Shape
    bound: int
    columns: Indices
    matrix: Array
    offsets: Array
    weights: Array


class BoxEpigraph(NamedTuple):
    """bound >= (x - origin)' Q (x - origin) for every semidefinite Q between lower and upper."""

    bound: int
    lower: Array
    upper: Array
    origin: Array


class Row:
    """An affine function of all the weights and of some auxiliary variables, under assembly.

    `price` is the multiplier that it is expected to have.
    """

    __slots__ = ("auxiliary", "constant", "price", "slope")

    def __init__(self, slope: Array, price: float = 1.0) -> None:
        self.slope, self.price = slope, price
        self.constant = 0.0
        self.auxiliary: dict[int, float] = {}

    def add(self, weight: float, slope: Array, constant: float = 0.0) -> None:
        self.slope += weight * slope
        self.constant += weight * constant


class _Rows(NamedTuple):
    slopes: Array
    auxiliary: Mapping[int, Array | float]
    lower: Array | float
    upper: Array | float
    guess: Array | None


@dataclass(frozen=True, slots=True)
class Step:
    """A program's solution, or its certificate that there is none.

    Attributes:
        x: All the weights, or a ray in them.
        variables: The free weights and then the auxiliary variables.
        multipliers: Of the rows, the region's first.
        duals: Each epigraph's multiplier, and that times a subgradient in r.
        is_interior: Whether it only approaches the bounds that are active.
    """

    status: str
    x: Array
    variables: Array
    multipliers: Array
    bound_multipliers: Array
    duals: list[tuple[float, Array]]
    is_interior: bool
    iterations: int


class Matrices(NamedTuple):
    """A program in the kernels' form. The limits are those of the rows, then the variables."""

    P: Array
    q: Array
    A: Array
    lower: Array
    upper: Array


class Program:
    """Collects the terms' contributions. Weights that are not `free` stay at their value in x.

    With `tangents`, a quadratic in a row is its tangent at x, and its curvature goes to the
    objective at the row's price.
    """

    def __init__(self, region: Region, x: Array, free: Indices, tangents: bool = False) -> None:
        self.region, self.x, self.free, self.tangents = region, x, free, tangents
        self.fixed = x.copy()
        self.fixed[free] = 0
        self.objective = self.row()
        self.hessian: Array | None = None
        self._diagonal: list[tuple[slice, Array]] = []
        self.epigraphs: list[Epigraph] = []
        self.boxes: list[BoxEpigraph] = []
        self.units = [region.length] * len(free)
        self.columns = np.arange(len(free))
        self._nonnegative: list[int] = []
        self._guesses: dict[int, float] = {}
        self._blocks = [_Rows(region.rows, {}, region.row_lower, region.row_upper, None)]
        self._row_count = len(region.rows)

    def variable(self, unit: float, *, nonnegative: bool = False, guess: float = 0.0) -> int:
        """A new auxiliary variable, of typical size `unit`."""
        self._guesses[len(self.units)] = guess
        self.units.append(unit)
        if nonnegative:
            self._nonnegative.append(len(self.units) - 1)
        return len(self.units) - 1

    def row(self) -> Row:
        return Row(np.zeros(len(self.x)))

    def require(self, row: Row) -> int:
        """Constrain a finished row to be at most zero, and return its number."""
        guess = np.array([row.price])
        return int(self.require_all(row.slope[None], row.constant, row.auxiliary, guess).start)

    def require_all(
        self,
        slopes: Array,
        constants: Array | float,
        auxiliary: Mapping[int, Array | float],
        guess: Array | None = None,
    ) -> slice:
        """The same for several rows. `auxiliary` holds columns, and `guess` multipliers."""
        self._blocks.append(_Rows(slopes, auxiliary, -np.inf, -constants, guess))
        first, self._row_count = self._row_count, self._row_count + len(slopes)
        return slice(first, self._row_count)

    def epigraph(
        self,
        shape: Shape,
        unit: float,
        matrix: Array,
        offsets: Array,
        weights: Array = _NO_WEIGHTS,
        columns: Indices | None = None,
    ) -> tuple[int, int]:
        """A variable that bounds a function of the free weights, or of ascending `columns`.

        Returns that variable and the epigraph's number. A hinge sum takes a matrix with no
        columns for the identity.
        """
        bound = self.variable(unit)
        columns = self.columns if columns is None else columns
        self.epigraphs.append(Epigraph(shape, bound, columns, matrix, offsets, weights))
        return bound, len(self.epigraphs) - 1

    def add_curvature(self, hessian: Array) -> None:
        """Add x' hessian x / 2, in the free weights, to the objective."""
        self.hessian = hessian if self.hessian is None else self.hessian + hessian

    def add_centered_curvature(self, hessian: Array) -> None:
        """The same for the move from x."""
        self.add_curvature(hessian)
        self.objective.slope[self.free] -= hessian.dot(self.x[self.free])

    def add_factored_curvature(self, exposures: Array, specific: Array) -> None:
        """Add x' (exposures exposures' + diag(specific)) x / 2, for the free part x of the weights.

        Each factor becomes a variable, so that the Hessian stays diagonal.
        """
        first, count, free = len(self.units), exposures.shape[1], self.free
        slopes = np.zeros((count, len(self.x)))
        slopes[:, free] = exposures[free].T
        sizes = np.abs(slopes).max(axis=1, initial=1e-300)
        self.units += (0.1 * self.region.length * sizes).tolist()
        self._blocks.append(_Rows(slopes, dict(enumerate(-np.eye(count), first)), 0.0, 0.0, None))
        self._row_count += count
        self._diagonal += [
            (slice(len(free)), specific[free]),
            (slice(first, first + count), np.ones(count)),
        ]

    def _curvature(self, dense: bool) -> Array:
        """The Hessian or, where the kernels can use that, its diagonal as one row."""
        k, size = len(self.free), len(self.units)
        if self.hessian is not None and size == k and not self._diagonal:
            return self.hessian
        diagonal = np.zeros(size)
        for variables, values in self._diagonal:
            diagonal[variables] += values
        dense = dense or self.hessian is not None or any(e.matrix.size for e in self.epigraphs)
        if self._diagonal and not dense:
            return diagonal[None]
        require_dense_order(size, "this portfolio")
        P = np.diag(diagonal)
        if self.hessian is not None:
            P[:k, :k] += self.hessian
        return P

    def matrices(self) -> Matrices:
        free, k, size, m = self.free, len(self.free), len(self.units), self._row_count
        P = self._curvature(dense=bool(self.boxes))
        q, A = np.zeros(size), np.zeros((m, size))
        q[:k] = self.objective.slope[free]
        for variable, weight in self.objective.auxiliary.items():
            q[variable] = weight
        lower, upper = np.empty(m + size), np.empty(m + size)
        first = 0
        for slopes, auxiliary, least, most, _ in self._blocks:
            rows = slice(first, first := first + len(slopes))
            A[rows, :k] = slopes[:, free]
            for variable, column in auxiliary.items():
                A[rows, variable] = column
            settled = slopes @ self.fixed
            lower[rows], upper[rows] = least - settled, most - settled
        lower[m : m + k], upper[m : m + k] = self.region.lower[free], self.region.upper[free]
        lower[m + k :], upper[m + k :] = -np.inf, np.inf
        for variable in self._nonnegative:
            lower[m + variable] = 0
        return Matrices(P, q, A, lower, upper)

    def solve(
        self, scale: float, tolerance: float, deadline: float, warm: bool, pivoting: bool
    ) -> Step:
        """`scale` is the objective's. If `warm`, x is near the solution.

        With `pivoting`, hinges in a linear objective go to the simplex method first.
        """
        matrices = self.matrices()
        seconds = deadline - time.monotonic()
        if not self.epigraphs and not self._diagonal:
            guess = self._guess(matrices) if warm else None
            status, z, y, iterations = native.solve_qp(*matrices, guess, _QP_TOLERANCE, seconds)
            if status not in ("inaccurate", "nonconvex"):
                return self.step(status, z, y, [], iterations, False)
        start = self._start() if pivoting else None
        status, z, y, iterations, duals, is_interior = native.solve_cone_program(
            *matrices, self.epigraphs, np.array(self.units), scale, start, tolerance, seconds
        )
        step = self.step(status, z, y, duals, iterations, is_interior)
        if status == "inaccurate" and self._breaks_rows(step.x):
            return self._linear_conflict(matrices, step, deadline) or step
        return step

    def _breaks_rows(self, x: Array) -> bool:
        sizes = np.abs(self.region.rows).max(axis=1) * self.region.length
        return not (self.region.row_excess(x) <= _QP_TOLERANCE * sizes).all()

    def _linear_conflict(self, matrices: Matrices, step: Step, deadline: float) -> Step | None:
        """Equalities that contradict each other give an interior point nothing to start from."""
        size = len(self.units)
        if size > _MOST_CHECKED:
            return None
        status, z, y, iterations = native.solve_qp(
            np.diag(np.array(self.units) ** -2.0),
            np.zeros(size),
            matrices.A,
            matrices.lower,
            matrices.upper,
            None,
            _QP_TOLERANCE,
            deadline - time.monotonic(),
        )
        duals = [(0.0, np.zeros(len(slopes))) for _, slopes in step.duals]
        return self.step(status, z, y, duals, iterations, False) if status == "infeasible" else None

    def step(
        self,
        status: str,
        z: Array,
        y: Array,
        duals: list[tuple[float, Array]],
        iterations: int,
        is_interior: bool,
    ) -> Step:
        m, k = self._row_count, len(self.free)
        x = np.zeros(len(self.x)) if status == "unbounded" else self.fixed.copy()
        x[self.free] = z[:k]
        return Step(status, x, z, y[:m], y[m : m + k], duals, is_interior, iterations)

    def _start(self) -> Array:
        z = np.zeros(len(self.units))
        z[: len(self.free)] = self.x[self.free]
        for variable, guess in self._guesses.items():
            z[variable] = guess
        return z

    def _guess(self, matrices: Matrices) -> tuple[Array, Array]:
        """A start whose active set is the bounds that x is on, and the rows that terms expect."""
        m, z, y = self._row_count, self._start(), np.zeros(len(matrices.lower))
        y[m:] = z == matrices.upper[m:]
        y[m:] -= z == matrices.lower[m:]
        first = 0
        for block in self._blocks:
            if block.guess is not None:
                y[first : first + len(block.guess)] = block.guess
            first += len(block.slopes)
        return z, y
