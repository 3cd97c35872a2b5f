"""Views of the mean return that have a closed-form worst case."""

from __future__ import annotations

import math
from functools import partial
from typing import Any

import numpy as np

from seawall._base.assets import Axis, PerAsset
from seawall._base.checks import Array, as_count, as_number
from seawall._base.errors import InputError
from seawall._base.labels import labelled_vector
from seawall.kernels._dispatch import native
from seawall.portfolio._inputs import ScenarioTable, read_covariance
from seawall.portfolio._model import Binding, Frame, Model, WorstCase
from seawall.portfolio.risks._variances import FactorVariance


def nominal_loss(mean: Array, frame: Frame) -> native.Term:
    return native.affine(-1, mean, frame.origin)


def percentile_range(samples: Array, coverage: float) -> tuple[Array, Array]:
    """The entrywise interval that holds the middle `coverage` of the samples."""
    outside = (1 - as_number(coverage, "coverage", least=0, most=1)) / 2
    lower, upper = np.quantile(samples, [outside, 1 - outside], axis=0)
    return lower, upper


def _nominal_case(mean: Array, frame: Frame, loss: float) -> WorstCase:
    return WorstCase(-loss, mean=frame.labelled(mean.copy()))


class NominalMean(Model):
    _role = "mean"

    def __init__(self, mean: PerAsset) -> None:
        self._mean = mean

    def _axes(self) -> list[Axis]:
        return self._mean.axes()

    def _bind(self, frame: Frame) -> Binding:
        mean = frame.assets.align(self._mean)
        return Binding(
            native.affine(-1, mean, frame.origin), None, partial(_nominal_case, mean, frame)
        )


class MeanBox(Model):
    """Any mean between `lower` and `upper`. A short position suffers the upper end."""

    _role = "mean"

    def __init__(self, lower: Any, upper: Any) -> None:
        self._lower = PerAsset.read(lower, "MeanBox's lower")
        self._upper = PerAsset.read(upper, "MeanBox's upper")

    @classmethod
    def from_samples(cls, samples: Any, coverage: float = 0.95) -> MeanBox:
        """The box that holds the middle `coverage` of each asset's samples of the mean."""
        table = ScenarioTable.read(samples, "samples")
        ends = percentile_range(table.checked(), coverage)
        return cls(*(labelled_vector(end, table.axis.labels) for end in ends))

    def _axes(self) -> list[Axis]:
        return self._lower.axes() + self._upper.axes()

    def _bind(self, frame: Frame) -> Binding:
        lower, upper = frame.assets.align(self._lower), frame.assets.align(self._upper)
        if (lower > upper).any():
            j = int((lower > upper).argmax())
            raise InputError(
                f"MeanBox is empty: for {frame.assets.name(j)} lower is {lower[j]:g} "
                f"and upper is {upper[j]:g}"
            )
        spread = native.absolute((upper - lower) / 2, frame.origin)
        term = native.weighted_sum([(1.0, nominal_loss((lower + upper) / 2, frame)), (1.0, spread)])

        def describe(x: Array) -> WorstCase:
            mean = np.where(x < frame.origin, upper, lower)
            return WorstCase(-term.value(x), mean=frame.labelled(mean))

        return Binding(term, describe)


class MeanEllipsoid(Model):
    """Any mean in an ellipsoid, so the return is ``center @ x - radius * sqrt(x @ shape @ x)``.

    Args:
        center: (assets,).
        shape: (assets, assets), positive semidefinite; or a `FactorVariance` without a benchmark.
        radius: At least 0.
    """

    _role = "mean"

    def __init__(self, center: Any, shape: Any, radius: float) -> None:
        self._center = PerAsset.read(center, "center")
        self._shape: Array | FactorVariance
        if not isinstance(shape, FactorVariance):
            self._shape, self._axis = read_covariance(shape, "shape")
        elif shape._benchmark is None:
            self._shape, self._axis = shape, shape._axis
        else:
            raise InputError(
                "a shape has no benchmark; use Relative(MeanEllipsoid(...), benchmark)"
            )
        self.radius = as_number(radius, "radius", least=0)

    @classmethod
    def from_confidence(
        cls, center: Any, covariance: Any, periods: int, confidence: float = 0.95
    ) -> MeanEllipsoid:
        """Hotelling's confidence region for a mean and covariance estimated from `periods`."""
        from scipy.special import fdtri

        ellipsoid = cls(center, covariance, 0.0)
        n, periods = ellipsoid._axis.size, as_count(periods, "periods")
        if periods <= n:
            raise InputError(
                f"a confidence region needs more periods ({periods}) than assets ({n})"
            )
        quantile = fdtri(n, periods - n, as_number(confidence, "confidence", least=0, below=1))
        ellipsoid.radius = math.sqrt((periods - 1) * n / (periods * (periods - n)) * quantile)
        return ellipsoid

    def _axes(self) -> list[Axis]:
        return [*self._center.axes(), self._axis]

    def _bind(self, frame: Frame) -> Binding:
        center = frame.assets.align(self._center)
        if isinstance(self._shape, FactorVariance):
            norm = native.norm(*self._shape._form(frame))
        else:
            norm = native.norm(
                frame.assets.align_square(self._shape, self._axis), None, frame.origin
            )
        term = native.weighted_sum([(1.0, nominal_loss(center, frame)), (self.radius, norm)])

        def describe(x: Array) -> WorstCase:
            mean = center - self.radius * norm.tangent(x)[1]
            return WorstCase(-term.value(x), mean=frame.labelled(mean))

        return Binding(term, describe)
