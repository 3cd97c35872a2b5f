"""The CVaR of returns, and of the error in their mean."""

from __future__ import annotations

from typing import Any

from seawall._checks import Array, as_number
from seawall.portfolio._inputs import ScenarioTable
from seawall.portfolio._labels import Axis
from seawall.portfolio._model import Binding, Frame, Model, WorstCase
from seawall.solvers.convex.tail import Tail


class _ScenarioTail(Model):
    def __init__(self, table: ScenarioTable, beta: float) -> None:
        self._table = table
        self.beta = as_number(beta, "beta", least=0, most=1)

    def _axes(self) -> list[Axis]:
        return [self._table.axis]

    def _bind(self, frame: Frame) -> Binding:
        scenarios = frame.open(self._table)
        term = Tail(scenarios, self.beta, self._table.probabilities, frame.origin, frame.length)

        def describe(x: Array) -> WorstCase:
            value, var, rows, weights = term.exact(x)
            tail = term.count, rows, weights
            if self._role == "risk":
                return WorstCase(value, var=var, _tail=tail)
            mean = frame.labelled(scenarios.weighted_sum(rows, weights))
            return WorstCase(-value, mean=mean, var=var, _tail=tail)

        return Binding(term, describe)


class CVaR(_ScenarioTail):
    """The mean of the worst 1 - beta of the losses ``-returns @ x``.

    Args:
        returns: (scenarios, assets). It is read in place, and checked as the solver reads it.
        beta: From 0, the mean loss, to 1, the worst scenario. The scenario on the boundary counts
            fractionally.
        probabilities: (scenarios,); equal by default.
    """

    _role = "risk"

    def __init__(self, returns: Any, beta: float = 0.95, probabilities: Any = None) -> None:
        super().__init__(ScenarioTable.read(returns, "returns", probabilities), beta)


class MeanTail(_ScenarioTail):
    """The mean return under the worst 1 - beta of some samples of the mean (Zhu, 2008).

    Args:
        samples: (samples, assets), such as those of `sample_means`.
        beta, probabilities: As for `CVaR`.
    """

    _role = "mean"

    def __init__(self, samples: Any, beta: float = 0.95, probabilities: Any = None) -> None:
        super().__init__(ScenarioTable.read(samples, "samples", probabilities), beta)
