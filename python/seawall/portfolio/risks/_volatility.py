"""Risks that are made from a variance."""

from __future__ import annotations

from typing import Any

import numpy as np

from seawall._base.assets import Axis
from seawall._base.checks import as_number
from seawall._base.errors import InputError
from seawall.kernels._dispatch import native
from seawall.portfolio._combinations import Relative, Rivals, as_model
from seawall.portfolio._model import Binding, Frame, Model
from seawall.portfolio.risks._variances import KnownVariance

_KNOWN = "a covariance matrix, a Variance or a FactorVariance"


class Volatility(Model):
    """The root of a variance.

    Args:
        variance: A matrix, a `Variance` or a `FactorVariance`; or `Rivals` or `Relative` of those.
    """

    _role = "risk"

    def __init__(self, variance: Any) -> None:
        model = as_model(variance, "variance", "risk")
        self._model: Model
        if isinstance(model, KnownVariance):
            self._model = model
        elif isinstance(model, Relative):
            self._model = model._inside(Volatility(model._model))
        elif isinstance(model, Rivals):
            roots = [Volatility(rival) for rival in model._models.values()]
            named = dict(zip(model.names, roots, strict=True))
            self._model = Rivals(named if model._by_name else roots)
        else:
            raise InputError(
                f"Volatility takes {_KNOWN}, or Rivals or Relative of those, not a "
                f"{type(model).__name__}"
            )

    def _axes(self) -> list[Axis]:
        return self._model._axes()

    def _bind(self, frame: Frame) -> Binding:
        if not isinstance(self._model, KnownVariance):
            return self._model._bind(frame)
        form = self._model._form(frame)
        return Binding(native.norm(*form), self._model._explainer(frame, form, degree=1))


class CorrelationBand(Model):
    """The worst variance if each covariance may be off by `width` times the two volatilities.

    That is ``x @ Q @ x + width * (volatilities @ abs(x)) ** 2`` (Boyd et al., 2024).

    Args:
        variance: A matrix, a `Variance` or a `FactorVariance`.
    """

    _role = "risk"

    def __init__(self, variance: Any, width: float) -> None:
        model = as_model(variance, "variance", "risk")
        if not isinstance(model, KnownVariance):
            raise InputError(f"CorrelationBand takes {_KNOWN}, not a {type(model).__name__}")
        self._model, self.width = model, as_number(width, "width", least=0)

    def _axes(self) -> list[Axis]:
        return self._model._axes()

    def _bind(self, frame: Frame) -> Binding:
        matrix, specific, origin = form = self._model._form(frame)
        own = matrix.diagonal() if specific is None else np.square(matrix).sum(axis=1) + specific
        band = native.squared(native.absolute(np.sqrt(np.maximum(own, 0)), origin))
        return Binding(
            native.weighted_sum([(1.0, native.quadratic(*form)), (self.width, band)]), None
        )
