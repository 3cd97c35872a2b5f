"""The problem's own scales, which make the tests of convergence independent of units."""

import math
from collections import deque

import numpy as np

from seawall._base.checks import Array
from seawall.kernels._dispatch import native
from seawall.solvers._shared.differences import EPSILON, VectorMap, moved, nearby
from seawall.solvers._shared.noise import VISIBLE
from seawall.solvers._shared.objective import Point, Step
from seawall.solvers._shared.region import Region

# In units of max(|x|, 1). A whole unit could land exactly on zero, which is often special.
_FIRST_STEP = 0.5
_PROBE = 1e-5
# In every direction, the slope must have fallen to this share of what it has been.
_SLOPE_LEFT = 1e-3
# Scaled curvature below minus this is more than the error of measuring it.
_CONCAVE = 1e-4


def value_scale(value: float, variation: float) -> float:
    """What a change in the objective is compared with.

    It is the value itself, unless that is near zero or is mostly a constant.
    """
    return min(max(abs(value), 1e-3 * min(variation, 1.0)), variation)


class Scales:
    """The largest sizes that each variable and each term of the gradient have had."""

    def __init__(self, x: Array, tol: float, value_error: float = 0.0) -> None:
        self._tol, self.value_error = tol, value_error
        self._residuals: deque[Array] = deque(maxlen=3 * len(x) + 10)
        self.downhill: Array | None = None  # a direction of negative curvature, once measured
        self._record = record = np.zeros((4, len(x)))
        self._extent, self.sizes, self._slopes, self._curvatures = (
            record[0],
            record[1],
            record[2],
            record[3],
        )
        self.noise, self._variation = native.observe_sizes(x, self._slopes, record)
        self.reach = np.ones(len(x))  # at least this far is a modest move

    def observe(self, point: Point, step: Step) -> None:
        terms, self._variation = native.observe_sizes(point.x, step.terms, self._record)
        self.noise = 4 * EPSILON * (abs(point.worst) + terms) + self.value_error
        self._residuals.append(step.residual)

    @property
    def unfelt(self) -> Array:
        """One for each variable on which the objective has never been seen to depend."""
        return np.where(self._slopes == 0, 1.0, 0.0)

    def of_value(self, point: Point) -> float:
        return value_scale(point.worst, self._variation)

    def generous_value(self, point: Point) -> float:
        """The objective's scale if no variable is taken to be small."""
        sizes = np.maximum(self._extent, 1)
        return value_scale(point.worst, float((self._slopes + self._curvatures * sizes).dot(sizes)))

    def accuracy(self, point: Point) -> float:
        return self._tol * self.of_value(point) + self.noise

    def is_negligible(self, decrease: float, point: Point) -> bool:
        if decrease > self._tol * max(abs(point.worst), 1e-3) + self.noise:
            return False
        return decrease <= self.accuracy(point)

    def is_lost_in_noise(self, decrease: float, point: Point) -> bool:
        """Whether rounding within the function can explain the failure to gain `decrease`."""
        scale = self.generous_value(point)
        return decrease <= max(self._tol, 1e-8) * scale + 100 * self.noise - 90 * self.value_error

    def is_stationary(self, point: Point, step: Step) -> bool:
        """A first-order test, which holds or fails whatever the Hessian approximation is."""
        scale = self.of_value(point)
        allowed = 10 * math.sqrt(self._tol * scale + self.noise) * math.sqrt(scale)
        limits = np.minimum(allowed / np.maximum(np.abs(point.x), self.reach), 1e-4 * self._slopes)
        return native.largest(np.abs(step.residual) - limits, False) <= 0

    def has_levelled(self, point: Point, step: Step, region: Region) -> bool:
        """Whether the residual is a small combination of the gradients that have been seen.

        Unlike a test of each variable alone, this is the same after any linear change of
        variables. So it notices a slope along a valley between nearly parallel columns.
        """
        n, prices = len(point.x), step.multipliers
        free = (prices[-n:] == 0) & (self._slopes > 0)
        if not np.count_nonzero(step.residual[free]):
            return True
        rows = [np.array(self._residuals), point.jacobian[step.weights != 0]]
        if len(prices) > n:
            normals = np.concatenate([point.normals, region.A])
            rows.append((prices[:-n, None] * normals)[prices[:-n] != 0])
        # The diagonal rows excuse a residual that is only the rounding of its terms.
        rows.append(np.diag(10 * EPSILON / _SLOPE_LEFT * (step.terms + 1e-6 * self._slopes)))
        seen = np.concatenate(rows)[:, free] / self._slopes[free]
        if not np.isfinite(seen).all():
            return False
        shares = np.linalg.lstsq(seen.T, step.residual[free] / self._slopes[free], rcond=1e-20)[0]
        return bool(shares.dot(shares) <= _SLOPE_LEFT**2)

    def measured_factor(
        self, gradient: VectorMap, point: Point, step: Step, region: Region
    ) -> Array:
        """The factor of a positive definite Hessian, from differences of the gradient."""
        x, size = point.x, max(abs(point.worst), self.of_value(point))
        changes, moves = np.zeros((len(x), len(x))), np.zeros(len(x))
        for j, move in enumerate(_PROBE * np.maximum(np.abs(x), np.minimum(self.sizes, 1))):
            # A move that hardly changes the objective would measure only noise, so lengthen it.
            growth = 10 * 4.0 ** np.arange(8) if self.value_error else 100.0 ** np.arange(7)
            for length in move * growth:
                if not (probe := _probe(gradient, x, j, length, region)):
                    break
                moves[j], changes[j] = probe[0], probe[1] - step.gradient
                is_felt = length * self._slopes[j] > 1e-7 * size or self._slopes[j] == 0
                bend = abs(moves[j] * changes[j, j])
                if (
                    bend > VISIBLE * self.value_error
                    if self.value_error
                    else is_felt or bend > 1e-13 * size
                ):
                    break
        np.maximum(self.reach, np.abs(moves) / (1 if self.value_error else _PROBE), out=self.reach)
        # Of the two estimates of an entry, the one from the longer move has less noise.
        weighted = moves[:, None] * changes
        hessian = (weighted + weighted.T) / (moves[:, None] ** 2 + moves**2 + 1e-300)
        self._curvatures[:] = np.abs(hessian.diagonal())
        lengths = np.maximum(np.abs(x), self.reach)
        least = 1e-6 * np.maximum(step.terms, np.abs(step.residual)) / lengths
        unit = np.sqrt(np.maximum(self._curvatures, least))
        unit = np.where(unit > 0, unit, (np.max(unit * lengths) or 1.0) / lengths)
        scaled = np.nan_to_num(hessian / unit[:, None] / unit, posinf=0, neginf=0)
        eigenvalues, vectors = np.linalg.eigh(scaled)
        self.downhill = vectors[:, 0] / unit if eigenvalues[0] < -_CONCAVE else None
        roots = np.sqrt(np.maximum(np.abs(eigenvalues), 1e-10))
        rows = np.vstack([roots[:, None] * vectors.T * unit, np.diag(np.sqrt(least))])
        factor = np.asarray(np.linalg.qr(rows, mode="r"))
        return np.ascontiguousarray(np.sign(factor.diagonal())[:, None] * factor)


def _probe(
    gradient: VectorMap, x: Array, j: int, length: float, region: Region
) -> tuple[float, Array] | None:
    """A move of one variable that stays in the domain, and the gradient after it."""
    for there in nearby(x[j], length, region.floor[j], region.ceiling[j]):
        if np.isfinite(found := gradient(moved(x, j, there))).all():
            return there - x[j], found
    return None


def first_factor(point: Point, absolute: bool = False) -> Array:
    """A diagonal Hessian whose first step is comparable with x.

    In a fit, a centre or phase of several units must not move by as much: the model could leave
    the data for a plateau. So only a much larger variable is taken to have larger units.
    """
    lengths = np.maximum(np.abs(point.x) / 10 if absolute else np.abs(point.x), 1)
    slopes = point.jacobian[(np.abs(point.values) if absolute else point.values).argmax()]
    variation = math.hypot(*(slopes * lengths).tolist()) / _FIRST_STEP
    return np.diag(math.sqrt(variation if 0 < variation < math.inf else 1) / lengths)
