"""Terms whose adversary merely sorts. Duality writes each exactly, as one sum of hinges."""

from __future__ import annotations

import math

import numpy as np

from seawall._base.checks import Array, require_dense_order
from seawall._base.errors import ConvergenceError
from seawall.solvers.convex.bound import Minorant
from seawall.solvers.convex.problem import Term
from seawall.solvers.convex.program import Program, Row, Shape, Step
from seawall.solvers.convex.terms import typical_size, unit_of


class LargestSum(Term):
    """The sum of the `count` largest of max(0, rising * d, -falling * d), for d = x - origin.

    It is the least of count * t + sum(max(0, each - t)) over t >= 0 (Bertsimas and Sim, 2004).
    """

    def __init__(
        self, rising: Array, falling: Array, count: int, origin: Array, length: float
    ) -> None:
        self._rising, self._falling, self._count = rising, falling, count
        self._origin = self.kink = origin
        self.scale = typical_size(np.maximum(rising, falling)) * length
        self._last_free = np.zeros(len(origin))

    def _rates(self, x: Array) -> Array:
        return np.where(x < self._origin, -self._falling, self._rising)

    def slopes(self, x: Array) -> Array:
        """A subgradient, which is zero but for the entries that count."""
        rates = self._rates(x)
        sizes = rates * (x - self._origin)
        rates[np.argsort(-sizes, kind="stable")[self._count :]] = 0
        return np.where(sizes > 0, rates, 0)

    def value(self, x: Array) -> float:
        return float(self.slopes(x) @ (x - self._origin))

    def lower(self, program: Program, row: Row, weight: float) -> None:
        region, free, origin = program.region, program.free, self._origin
        self._last_free[free] = self._last_free.max() + 1
        # A hinge for each side that a free weight can reach, and for the largest fixed entries.
        up = np.flatnonzero((region.upper > origin)[free] & (self._rising[free] > 0))
        down = np.flatnonzero((region.lower < origin)[free] & (self._falling[free] > 0))
        settled = program.x.copy()
        settled[free] = origin[free]
        slopes = self.slopes(settled)
        fixed = np.flatnonzero(slopes)
        moving = np.concatenate([up, down])
        self._assets = assets = np.concatenate([free[moving], fixed])
        self._hinge_rates = rates = np.concatenate(
            [self._rising[free[up]], -self._falling[free[down]], slopes[fixed]]
        )
        if not len(assets):
            return
        require_dense_order(len(assets), "this model")
        threshold = program.variable(self.scale / self._count, nonnegative=True)
        matrix = np.zeros((len(assets), len(free) + 1))
        matrix[np.arange(len(moving)), moving], matrix[:, -1] = rates[: len(moving)], -1
        bound, self._epigraph = program.epigraph(
            Shape.HINGE_SUM,
            self.scale,
            matrix,
            rates * (program.fixed - origin)[assets],
            np.ones(len(assets)),
            np.append(program.columns, threshold),
        )
        row.auxiliary[bound], row.auxiliary[threshold] = weight, weight * self._count

    def support(self, x: Array, step: Step | None, weight: float, total: Minorant) -> None:
        offset = x - self._origin
        multiplier, pulls = 0.0, offset
        if step is not None and len(self._assets):
            multiplier, pulls = step.duals[self._epigraph]
        if multiplier > 0:
            shares = np.clip(pulls / multiplier, 0, 1)
            shares *= self._count / max(shares.sum(), self._count)
            slope = np.bincount(self._assets, shares * self._hinge_rates, len(x)).astype(float)
            used, spare = self._assets, self._count - shares.sum()
        else:
            slope = self.slopes(x)
            used = np.flatnonzero(slope)
            spare = self._count - len(used)
        total.add(weight, float(slope @ offset), slope)
        # The places left over deter the weights at the origin that were free most lately.
        idle = offset == 0
        idle[used] = False
        queue = np.lexsort((-self._rising, -self._last_free))
        queue = queue[idle[queue]]
        deterrent = np.zeros(len(x))
        deterrent[queue] = np.clip(spare - np.arange(len(queue)), 0, 1)
        total.add(weight / 2, 0.0, deterrent * (self._rising - self._falling))
        total.play = total.play + weight / 2 * deterrent * (self._rising + self._falling)


class AbsoluteResidual(Term):
    """The least sum of |rates * (x - origin) - basis @ t| over t, for an orthonormal basis.

    It is the largest w @ (rates * (x - origin)) over -1 <= w <= 1 with w @ basis = 0. The basis
    spans the constant vector.
    """

    def __init__(self, rates: Array, basis: Array, origin: Array, length: float) -> None:
        self._rates, self._basis, self._origin = rates, basis, origin
        self.kink = origin
        self.scale = typical_size(rates) * length

    def _admissible(self, signs: Array) -> Array:
        signs = signs - self._basis @ (signs @ self._basis)
        return np.asarray(signs / max(1.0, np.abs(signs).max()))

    def worst(self, x: Array) -> Array:
        """The w that attains the value."""
        gains = self._rates * (x - self._origin)
        if self._basis.shape[1] == 1 or not gains.any():
            median = np.median(gains)
            signs, tied = np.sign(gains - median), gains == median
            signs[tied] = -signs.sum() / max(np.count_nonzero(tied), 1)
            return np.asarray(signs)
        from scipy.optimize import linprog

        found = linprog(
            gains * (-1e4 / np.abs(gains).max()),
            A_eq=self._basis.T * 1e3,
            b_eq=np.zeros(self._basis.shape[1]),
            bounds=(-1, 1),
        )
        if found.status != 0 or found.x is None:
            raise ConvergenceError(f"the worst missing factor was not found: {found.message}")
        return self._admissible(found.x)

    def value(self, x: Array) -> float:
        return float((self.worst(x) * self._rates) @ (x - self._origin))

    def lower(self, program: Program, row: Row, weight: float) -> None:
        free, (n, rank) = program.free, self._basis.shape
        require_dense_order(math.isqrt(n * (len(free) + rank)), "this model")
        unit = unit_of(self) / np.sqrt(n)
        fits = [program.variable(unit) for _ in range(rank)]
        matrix = np.hstack([np.zeros((n, len(free))), -self._basis])
        matrix[free, program.columns] = self._rates[free]
        # |r| = 2 max(r, 0) - r
        bound, self._epigraph = program.epigraph(
            Shape.HINGE_SUM,
            unit_of(self),
            matrix,
            self._rates * (program.fixed - self._origin),
            np.full(n, 2.0),
            np.append(program.columns, fits),
        )
        row.add(-weight, self._rates, -float(self._rates @ self._origin))
        row.auxiliary[bound] = weight
        row.auxiliary.update(zip(fits, weight * self._basis.sum(axis=0), strict=True))

    def support(self, x: Array, step: Step | None, weight: float, total: Minorant) -> None:
        multiplier, pulls = (0.0, x) if step is None else step.duals[self._epigraph]
        signs = self._admissible(pulls / multiplier - 1) if multiplier > 0 else self.worst(x)
        slope = signs * self._rates
        total.add(weight, float(slope @ (x - self._origin)), slope)
