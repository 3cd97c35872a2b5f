"""The mean and variance of F from a fixed sample, with an expansion of f as control variate."""

import math
from dataclasses import dataclass

import numpy as np

from seawall._base.checks import Array
from seawall.solvers._shared.differences import Differences
from seawall.solvers.stochastic._affine import MAX_ENTRIES, squares
from seawall.solvers.stochastic._expansion import Expander
from seawall.solvers.stochastic._noise import REPLICATES, Normal, Sample
from seawall.solvers.stochastic._system import BATCH, System

# Differences over this step fit f where the noise falls, and are not misled by a kink at its mean.
_SECANT_STEP = math.sqrt(3)
_MOST_QUADRATIC_WORK = 5e8
_ROUNDING = 1e-12

REMEDY = "; fun must be finite wherever the noise can fall, so consider Normal's truncation"


@dataclass(frozen=True, slots=True)
class LossMoments:
    """The mean and variance of F, their standard errors, and the number of points behind them."""

    mean: float
    variance: float
    mean_error: float
    variance_error: float
    samples: int


class Estimator:
    """Smooth estimates of the two moments as functions of x.

    Attributes:
        order: Of the control variate; zero for none.
    """

    def __init__(self, system: System, noise: Normal, sample: Sample) -> None:
        self.expander, self.sample, self.order = (
            Expander(system, noise.mean, noise._root),
            sample,
            0,
        )
        self._system, self._noise = system, noise
        self._points = self.expander.locate(sample.points)
        self._last: tuple[bytes, Array] | None = None

    def values(self, x: Array) -> Array:
        """f at each point of the sample."""
        if self._last is None or self._last[0] != x.tobytes():
            self._last = x.tobytes(), self._system.values(x, self._points)
        return self._last[1]

    def choose_order(self, x: Array, blend: Array) -> None:
        """Take the control variate that leaves the least error at x, if it is worth its cost."""
        (count, rank), outputs = self.sample.points.shape, self._system.outputs
        is_cheap = rank**2 <= count and count * outputs * rank**2 <= _MOST_QUADRATIC_WORK
        is_cheap &= rank * (rank + 1) * max(outputs, len(self._noise.mean)) <= MAX_ENTRIES
        # Under truncation the expansion's moments have no closed form.
        highest = 0 if self._noise.truncation is not None else 2 if is_cheap else 1
        chosen, least = 0, math.inf
        for self.order in range(highest + 1):
            estimates = self.replicates(x)
            if self.order == 0:
                self._system.require_finite(estimates[blend > 0], REMEDY)
                sizes = np.abs(estimates.mean(axis=1)) + 1e-300
            error = (standard_error(estimates) / sizes)[blend > 0].sum()
            if error < least / 1.5:
                chosen, least = self.order, error
            if least <= _ROUNDING:
                break
        self.order = chosen

    def replicates(self, x: Array) -> Array:
        """(2, REPLICATES): independent estimates of the mean, and of the variance."""
        losses, weights = squares(self.values(x)), self.sample.weights
        corrections = self._corrections(x)
        means = weights @ losses + corrections[0]
        return np.array([means, weights @ (losses - means.mean()) ** 2 + corrections[1]])

    def gradients(self, x: Array, differences: Differences) -> Array:
        """(2, n), from the user's `jac_x`. Only the small corrections are differenced."""

        def corrections(at: Array) -> Array:
            return np.asarray(self._corrections(at).mean(axis=1))

        values, weights, here = self.values(x), self.sample.weights.mean(axis=0), corrections(x)
        losses = squares(values)
        deviations = 2 * weights * (losses - weights @ losses - here[0])
        gradients = differences.jacobian(corrections, x, here)
        rows = max(min(BATCH, MAX_ENTRIES // (values.shape[1] * len(x))), 1)
        for part in (slice(i, i + rows) for i in range(0, len(values), rows)):
            slopes = self._system.slopes("x", x, self._points[part])
            changes = 2 * np.einsum("ik,ikj->ij", values[part], slopes)
            gradients += np.array([weights[part], deviations[part]]) @ changes
        gradients[1] -= deviations.sum() * gradients[0]
        return gradients

    def summary(self, estimates: Array) -> LossMoments:
        mean, variance = np.maximum(estimates.mean(axis=1), 0).tolist()
        mean_error, variance_error = standard_error(estimates).tolist()
        return LossMoments(mean, variance, mean_error, variance_error, len(self._points))

    def _corrections(self, x: Array) -> Array:
        """By how much each rule misses the moments of the expansion, which are known."""
        if self.order == 0:
            return np.zeros((2, REPLICATES))
        expansion = self.expander.secant(x, self.order, _SECANT_STEP)
        (points, weights), linear = self.sample, expansion.linear
        losses = linear.losses(points)
        variance = linear.variance() - weights @ (losses - linear.mean()) ** 2
        if self.order == 2:
            losses = squares(expansion.at(points))
        return np.array([expansion.mean_loss() - weights @ losses, variance])


def standard_error(estimates: Array) -> Array:
    return np.asarray(estimates.std(axis=-1, ddof=1) / math.sqrt(REPLICATES))


def blended(blend: Array, moments: Array) -> Array:
    """A moment with no weight may overflow without harm."""
    return np.asarray(blend[blend > 0] @ moments[blend > 0])
