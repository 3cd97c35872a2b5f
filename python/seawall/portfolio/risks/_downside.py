"""Risks that count only the returns that fall short."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from seawall._base.assets import Axis
from seawall._base.checks import as_count, as_number
from seawall.kernels._dispatch import native
from seawall.portfolio._inputs import ScenarioTable
from seawall.portfolio._model import Binding, Frame, Model
from seawall.portfolio.risks._tails import CVaR


class DownsideRisk(Model):
    """The expectation of ``max(threshold - returns @ x, 0) ** order``.

    Args:
        returns: (scenarios, assets).
        threshold: The return below which a scenario falls short.
        probabilities: (scenarios,); equal by default.
        order: 1 or 2.
    """

    _role = "risk"

    def __init__(
        self, returns: Any, threshold: float = 0.0, probabilities: Any = None, *, order: int = 2
    ) -> None:
        self._table = ScenarioTable.read(returns, "returns", probabilities)
        self.threshold = as_number(threshold, "threshold")
        self.order = as_count(order, "order", most=2)

    def _axes(self) -> list[Axis]:
        return [self._table.axis]

    def _bind(self, frame: Frame) -> Binding:
        scenarios, chances = self._table.scenarios(frame.assets), self._table.chances()
        term = native.shortfall(scenarios, chances, self.threshold, frame.origin, self.order)
        return Binding(term, None)


class Semivariance(DownsideRisk):
    """The expected square of the shortfall below the portfolio's own mean return."""

    def __init__(self, returns: Any, probabilities: Any = None) -> None:
        super().__init__(returns, 0.0, probabilities)
        matrix = self._table.checked()
        self._table = replace(self._table, matrix=matrix - self._table.chances() @ matrix)


class WorstShortfall(Model):
    """The most by which any scenario's return falls below `threshold`, and 0 if none does.

    Where it can be 0 many portfolios tie; ``CVaR(returns, beta=1)`` picks the safest of them.
    """

    _role = "risk"

    def __init__(self, returns: Any, threshold: float = 0.0) -> None:
        self._worst_loss = CVaR(returns, beta=1.0)
        self.threshold = as_number(threshold, "threshold")

    def _axes(self) -> list[Axis]:
        return self._worst_loss._axes()

    def _bind(self, frame: Frame) -> Binding:
        loss = self._worst_loss._bind(frame)
        term = native.Max(
            [native.weighted_sum([(1.0, loss.term)], self.threshold), native.weighted_sum([])],
            frame.assets.size,
        )
        return Binding(term, lambda x: replace(loss.describe(x), value=term.value(x), var=None))
