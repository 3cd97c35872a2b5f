"""The problem's own scales, which make the tests of convergence independent of units."""

import math

import numpy as np

from seawall._base.checks import Array
from seawall.kernels._dispatch import native
from seawall.solvers._shared.differences import EPSILON, VectorMap, moved, nearby
from seawall.solvers._shared.objective import Point, Step
from seawall.solvers._shared.region import Region

# In units of max(|x|, 1). A whole unit could land exactly on zero, which is often special.
_FIRST_STEP = 0.5
_PROBE = 1e-5


def value_scale(value: float, variation: float) -> float:
    """What a change in the objective is compared with.

    It is the value itself, unless that is near zero or is mostly a constant.
    """
    return min(max(abs(value), 1e-3 * min(variation, 1.0)), variation)


class Scales:
    """The largest sizes that each variable and each term of the gradient have had."""

    def __init__(self, x: Array, tol: float) -> None:
        self._tol = tol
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
        self.noise = 4 * EPSILON * (abs(point.worst) + terms)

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
        return decrease <= max(self._tol, 1e-8) * scale + 100 * self.noise

    def is_stationary(self, point: Point, step: Step) -> bool:
        """A first-order test, which holds or fails whatever the Hessian approximation is."""
        scale = self.of_value(point)
        allowed = 10 * math.sqrt(self._tol * scale + self.noise) * math.sqrt(scale)
        limits = np.minimum(allowed / np.maximum(np.abs(point.x), self.reach), 1e-4 * self._slopes)
        return native.largest(np.abs(step.residual) - limits, False) <= 0

    def measured_factor(
        self, gradient: VectorMap, point: Point, step: Step, region: Region
    ) -> Array:
        """The factor of a positive definite Hessian, from differences of the gradient."""
        x, size = point.x, max(abs(point.worst), self.of_value(point))
        changes, moves = np.zeros((len(x), len(x))), np.zeros(len(x))
        for j, move in enumerate(_PROBE * np.maximum(np.abs(x), np.minimum(self.sizes, 1))):
            # A move that hardly changes the objective would measure only noise, so lengthen it.
            for length in move * 100.0 ** np.arange(7):
                if not (probe := _probe(gradient, x, j, length, region)):
                    break
                moves[j], changes[j] = probe[0], probe[1] - step.gradient
                is_felt = length * self._slopes[j] > 1e-7 * size or self._slopes[j] == 0
                if is_felt or abs(moves[j] * changes[j, j]) > 1e-13 * size:
                    break
        np.maximum(self.reach, np.abs(moves) / _PROBE, out=self.reach)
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
