"""Variance and tracking variance under one known covariance."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from seawall._base.assets import Assets, Axis, PerAsset
from seawall._base.checks import Array, as_matrix, as_vector
from seawall._base.errors import InputError
from seawall._base.labels import (
    Labels,
    column_labels,
    labelled_vector,
    row_labels,
)
from seawall.kernels._dispatch import native
from seawall.portfolio._inputs import ScenarioTable, in_row_order, read_covariance
from seawall.portfolio._model import Binding, Deferred, Frame, Model, WorstCase

# A covariance and None, or exposures and specific variances; and the origin.
Form = tuple[Array, Array | None, Array]


class KnownVariance(Model):
    """A variance whose matrix other models can build on."""

    _role = "risk"
    _benchmark: PerAsset | None

    @abstractmethod
    def _form(self, frame: Frame) -> Form: ...

    def _origin(self, frame: Frame) -> Array:
        if self._benchmark is None:
            return frame.origin
        return frame.origin + frame.assets.align(self._benchmark, default=0.0)

    def _variances(self, frame: Frame) -> Array:
        matrix, specific, _ = self._form(frame)
        if specific is None:
            return matrix.diagonal()
        return np.asarray(np.einsum("ij,ij->i", matrix, matrix) + specific)

    def _explainer(
        self, frame: Frame, form: Form, degree: int = 2
    ) -> Callable[[Array], Deferred] | None:
        """What gives the worst case of this variance, or with a degree of 1 of its root."""
        return None

    def _bind(self, frame: Frame) -> Binding:
        form = self._form(frame)
        return Binding(native.quadratic(*form), self._explainer(frame, form))


class Variance(KnownVariance):
    """``(x - benchmark) @ covariance @ (x - benchmark)``.

    Args:
        covariance: (assets, assets), positive semidefinite; it may be singular.
        benchmark: Weights; none by default.
        repair: Replace an indefinite matrix by the nearest semidefinite one instead of raising.
    """

    def __init__(self, covariance: Any, benchmark: Any = None, *, repair: bool = False) -> None:
        self._covariance, self._axis = read_covariance(covariance, "covariance", repair)
        self._benchmark = None if benchmark is None else PerAsset.read(benchmark, "benchmark")

    def _axes(self) -> list[Axis]:
        return [self._axis]

    def _form(self, frame: Frame) -> Form:
        covariance = self._covariance
        if self._axis.labels is not None:
            covariance = frame.assets.align_square(covariance, self._axis)
        return covariance, None, self._origin(frame)


class FactorVariance(KnownVariance):
    """`Variance` for ``loadings @ factor_covariance @ loadings.T + diag(specific_variance)``.

    Args:
        loadings: (assets, factors).
        specific_variance: One for each asset.
        factor_covariance: (factors, factors); the identity by default.
        benchmark: Weights; none by default.
    """

    # The loadings as given and the factors' covariance, if the exposures are their product.
    _given: tuple[Array, Array] | None = None
    _factors: Labels | None = None

    def __init__(
        self,
        loadings: Any,
        specific_variance: Any,
        factor_covariance: Any = None,
        benchmark: Any = None,
    ) -> None:
        self._exposures = as_matrix(loadings, "loadings")
        self._axis = Axis("loadings", len(self._exposures), row_labels(loadings, "loadings"))
        columns = getattr(loadings, "columns", None)
        self._factors = None if columns is None else tuple(columns)
        if factor_covariance is not None:
            covariance, axis = read_covariance(factor_covariance, "the factors' covariance matrix")
            own = Axis(
                "loadings' columns", self._exposures.shape[1], column_labels(loadings, "loadings")
            )
            if axis.size != own.size:
                raise InputError(
                    f"factor_covariance has {axis.size} factors, but loadings has {own.size}"
                )
            if own.labels is not None:
                covariance = Assets([own]).align_square(covariance, axis)
            self._given = self._exposures, covariance
            self._exposures = self._exposures @ native.semidefinite_root(covariance)[0].T
        self._specific = PerAsset.read(specific_variance, "specific_variance")
        self._benchmark = None if benchmark is None else PerAsset.read(benchmark, "benchmark")

    def _axes(self) -> list[Axis]:
        return [self._axis, *self._specific.axes()]

    def _form(self, frame: Frame) -> Form:
        specific, order = frame.assets.align(self._specific), frame.assets.order(self._axis)
        frame.assets.not_negative(specific, "specific_variance")
        exposures = self._exposures if order is None else self._exposures[order]
        return exposures, specific, self._origin(frame)

    def _explainer(self, frame: Frame, form: Form, degree: int = 2) -> Callable[[Array], Deferred]:
        order = frame.assets.order(self._axis)
        loadings, covariance = self._given or (form[0], None)
        if covariance is not None and order is not None:
            loadings = loadings[order]

        def worst_case(x: Array) -> Deferred:
            exposures = (x - form[2]).dot(loadings)
            shares = exposures * (exposures if covariance is None else covariance.dot(exposures))
            return partial(_by_factor, shares, self._factors, degree)

        return worst_case


def _by_factor(shares: Array, factors: Labels | None, degree: int, value: float) -> WorstCase:
    """The shares are of the variance. What they leave of the value is specific."""
    if degree == 1 and value > 0:
        shares = shares / value
    labels = None if factors is None else (*factors, "specific")
    shares = np.append(shares, max(value - shares.sum(), 0))
    return WorstCase(value, factor_contributions=labelled_vector(shares, labels))


class TrackingVariance(Model):
    """The variance of ``returns @ x - benchmark_returns`` over some scenarios.

    This is for a benchmark that is known by its returns, such as an index or a cash rate.

    Args:
        returns: (scenarios, assets).
        benchmark_returns: (scenarios,), or one rate.
        probabilities: (scenarios,); equal by default.
    """

    _role = "risk"

    def __init__(self, returns: Any, benchmark_returns: Any, probabilities: Any = None) -> None:
        table = ScenarioTable.read(returns, "returns", probabilities)
        matrix, chances, self._axis = table.checked(), table.chances(), table.axis
        target = in_row_order(benchmark_returns, table.periods, "benchmark_returns", "returns")
        target = as_vector(target, "benchmark_returns", len(matrix))
        spread = np.sqrt(chances)
        deviations = (matrix - chances @ matrix) * spread[:, None]
        target = (target - chances @ target) * spread
        # The variance splits into that against the best replica, and what no weights can remove.
        n = matrix.shape[1]
        triangle = np.asarray(np.linalg.qr(np.column_stack([deviations, target]), mode="r"))
        root, image = triangle[:n, :n], triangle[:n, n]
        pivots = np.abs(root.diagonal())
        if len(root) == n and pivots.min() > 1e-5 * pivots.max():
            self._replica = np.asarray(np.linalg.solve(root, image), dtype=float)
        else:
            self._replica = np.asarray(np.linalg.lstsq(root, image, rcond=1e-11)[0], dtype=float)
        self._residual = float(np.sum((triangle[:, :n] @ self._replica - triangle[:, n]) ** 2))
        self._root = np.array(root.T, dtype=float)

    def _axes(self) -> list[Axis]:
        return [self._axis]

    def _bind(self, frame: Frame, as_root: bool = False) -> Binding:
        order = frame.assets.order(self._axis)
        rows = slice(None) if order is None else order
        form = self._root[rows], np.zeros(frame.assets.size), frame.origin + self._replica[rows]
        if as_root:
            return Binding(native.hypotenuse([(1.0, native.norm(*form))], self._residual), None)
        return Binding(native.weighted_sum([(1.0, native.quadratic(*form))], self._residual), None)
