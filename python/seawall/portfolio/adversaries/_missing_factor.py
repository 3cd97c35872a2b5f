"""The worst expected loss from a factor that the model leaves out (Bienstock, 2006)."""

from __future__ import annotations

from typing import Any

import numpy as np

from seawall._base.assets import Axis, PerAsset
from seawall._base.checks import Array, as_matrix, as_number
from seawall._base.labels import row_labels
from seawall.kernels._dispatch import native
from seawall.portfolio._model import Binding, Frame, Model
from seawall.portfolio.adversaries._attacks import WorstAttack
from seawall.portfolio.means._sets import nominal_loss


class MeanMissingFactor(Model):
    """Any mean ``nominal - shock * abs(nominal) * w``, for exposures w in [-1, 1] that sum to 0.

    The result's ``mean_case.exposures`` is the worst w.

    Args:
        nominal: (assets,).
        shock: The largest expected size of the missing factor.
        loadings: (assets, factors), the known factors, to which w is then orthogonal as well.
    """

    _role = "mean"

    def __init__(self, nominal: Any, shock: float, loadings: Any = None) -> None:
        self._nominal = PerAsset.read(nominal, "nominal")
        self.shock = as_number(shock, "shock", least=0)
        self._known: tuple[Array, Axis] | None = None
        if loadings is not None:
            matrix, labels = as_matrix(loadings, "loadings"), row_labels(loadings, "loadings")
            columns = np.column_stack([np.ones(len(matrix)), matrix])
            norms = np.linalg.norm(columns, axis=0)
            basis, sizes, _ = np.linalg.svd(columns / np.where(norms > 0, norms, 1), False)
            self._known = basis[:, sizes > 1e-10], Axis("loadings", len(matrix), labels)

    def _axes(self) -> list[Axis]:
        return self._nominal.axes() + ([self._known[1]] if self._known else [])

    def _bind(self, frame: Frame) -> Binding:
        nominal = frame.assets.align(self._nominal)
        basis = np.full((len(nominal), 1), len(nominal) ** -0.5)
        if self._known:
            order = frame.assets.order(self._known[1])
            basis = self._known[0] if order is None else self._known[0][order]
        residual = native.AbsoluteResidual(np.abs(nominal), basis, frame.origin)
        term = native.weighted_sum([(1.0, nominal_loss(nominal, frame)), (self.shock, residual)])

        def describe(x: Array) -> WorstAttack:
            exposures = residual.worst(x)
            return WorstAttack(
                -term.value(x),
                mean=frame.labelled(nominal - self.shock * np.abs(nominal) * exposures),
                exposures=frame.labelled(exposures),
            )

        return Binding(term, describe)
