"""The problem's own scales, which make the tests of convergence independent of units."""

import math
from collections.abc import Callable

import numpy as np

from seawall._checks import Array
from seawall.solvers._shared.differences import EPSILON, moved
from seawall.solvers._shared.objective import Point, Step
from seawall.solvers._shared.region import Region

# In units of max(|x|, 1). A whole unit could land exactly on zero, which is often special.
_FIRST_STEP = 0.5


def value_scale(value: float, variation: float) -> float:
    """What a change in the objective is compared with.

    It is the value itself, unless that is near zero or is mostly a constant.
    """
    return min(max(abs(value), 1e-3 * min(variation, 1.0)), variation)


class Scales:
    """The largest sizes that each variable and each term of the gradient have had."""

    def __init__(self, x: Array, tol: float) -> None:
        self._tol = tol
        self._extent = np.abs(x)
        self._slopes = np.zeros(len(x))
        self._curvatures = np.zeros(len(x))
        self.noise = 0.0

    def observe(self, point: Point, step: Step) -> None:
        magnitudes = np.abs(point.x)
        np.maximum(self._extent, magnitudes, out=self._extent)
        np.maximum(self._slopes, step.terms, out=self._slopes)
        self.noise = 4 * EPSILON * (abs(point.worst) + float(step.terms.dot(magnitudes)))

    def sizes(self) -> Array:
        return np.where(self._extent > 0, self._extent, 1.0)

    def of_value(self, point: Point, sizes: Array | None = None) -> float:
        sizes = self.sizes() if sizes is None else sizes
        return value_scale(point.worst, float((self._slopes + self._curvatures * sizes).dot(sizes)))

    def accuracy(self, point: Point) -> float:
        return self._tol * self.of_value(point) + self.noise

    def is_negligible(self, decrease: float, point: Point) -> bool:
        if decrease > self._tol * max(abs(point.worst), 1e-3) + self.noise:
            return False
        return decrease <= self.accuracy(point)

    def is_lost_in_noise(self, decrease: float, point: Point) -> bool:
        """Whether rounding within the function can explain the failure to gain `decrease`."""
        scale = self.of_value(point, np.maximum(self._extent, 1))
        return decrease <= max(self._tol, 1e-8) * scale + 100 * self.noise

    def is_stationary(self, point: Point, step: Step) -> bool:
        """A first-order test, which holds or fails whatever the Hessian approximation is."""
        allowed = 10 * math.sqrt(self.accuracy(point) * self.of_value(point))
        limits = np.minimum(allowed / np.maximum(np.abs(point.x), 1), 1e-4 * self._slopes)
        return bool((np.abs(step.residual) <= limits).all())

    def measured_factor(
        self, gradient: Callable[[Array], Array], x: Array, step: Step, region: Region
    ) -> Array:
        """The factor of a positive definite Hessian, from differences of the gradient."""
        lengths = np.maximum(np.abs(x), np.minimum(self.sizes(), 1))
        changes, moves = np.zeros((len(x), len(x))), np.zeros(len(x))
        ahead, behind = region.clip(x + 1e-5 * lengths), region.clip(x - 1e-5 * lengths)
        for j in range(len(x)):
            for there in sorted({ahead[j], behind[j]} - {x[j]}, key=lambda at: -abs(at - x[j])):
                change = gradient(moved(x, j, there)) - step.gradient
                if np.isfinite(change).all():
                    changes[j], moves[j] = change, there - x[j]
                    break
        # Of the two estimates of an entry, the one from the longer move has less noise.
        weighted = moves[:, None] * changes
        hessian = (weighted + weighted.T) / (moves[:, None] ** 2 + moves**2 + 1e-300)
        self._curvatures = np.abs(hessian.diagonal())
        lengths = np.maximum(np.abs(x), 1)
        least = 1e-6 * np.maximum(step.terms, np.abs(step.residual)) / lengths
        unit = np.sqrt(np.maximum(self._curvatures, least))
        unit = np.where(unit > 0, unit, (np.max(unit * lengths) or 1.0) / lengths)
        scaled = np.nan_to_num(hessian / unit[:, None] / unit, posinf=0, neginf=0)
        eigenvalues, vectors = np.linalg.eigh(scaled)
        roots = np.sqrt(np.maximum(np.abs(eigenvalues), 1e-10))
        rows = np.vstack([roots[:, None] * vectors.T * unit, np.diag(np.sqrt(least))])
        factor = np.asarray(np.linalg.qr(rows, mode="r"))
        return np.ascontiguousarray(np.sign(factor.diagonal())[:, None] * factor)


def first_factor(point: Point, absolute: bool = False) -> Array:
    """A diagonal Hessian whose first step is about as long as x."""
    lengths = np.maximum(np.abs(point.x), 1)
    slopes = point.jacobian[(np.abs(point.values) if absolute else point.values).argmax()]
    variation = math.hypot(*(slopes * lengths).tolist()) / _FIRST_STEP
    return np.diag(math.sqrt(variation if 0 < variation < math.inf else 1) / lengths)
