"""The CVaR of returns, and of the error in their mean."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from seawall._base.assets import Axis
from seawall._base.checks import Array, as_number
from seawall._base.labels import is_dask_collection
from seawall.kernels._scenarios import ExactTail
from seawall.portfolio._inputs import BlockTable, ScenarioTable
from seawall.portfolio._model import Binding, Frame, Model, WorstCase
from seawall.solvers.convex.block_tail import BlockTail
from seawall.solvers.convex.tail import Tail


class _ScenarioTail(Model):
    def __init__(self, values: Any, name: str, beta: float, probabilities: Any) -> None:
        self.beta = as_number(beta, "beta", least=0, most=1)
        read = BlockTable.read if is_dask_collection(values) else ScenarioTable.read
        self._table = read(values, name, probabilities)

    def _axes(self) -> list[Axis]:
        return [self._table.axis]

    def _worst_case(
        self, tail: ExactTail, mean: Callable[[], Array], frame: Frame, count: int | None = None
    ) -> WorstCase:
        """`count` is that of the scenarios, if the tail's rows are numbered among them all."""
        spread = None if count is None else (count, tail.rows, tail.weights)
        if self._role == "risk":
            return WorstCase(tail.value, var=tail.var, _tail=spread)
        return WorstCase(-tail.value, mean=frame.labelled(mean()), var=tail.var, _tail=spread)

    def _bind(self, frame: Frame) -> Binding:
        if isinstance(self._table, BlockTable):
            return self._bind_blocks(self._table, frame)
        scenarios = frame.open(self._table)
        term = Tail(scenarios, self.beta, self._table.probabilities, frame.origin, frame.length)

        def describe(x: Array) -> WorstCase:
            tail = term.exact(x)
            return self._worst_case(
                tail, lambda: scenarios.weighted_sum(tail.rows, tail.weights), frame, term.count
            )

        return Binding(term, describe)

    def _bind_blocks(self, table: BlockTable, frame: Frame) -> Binding:
        if table not in frame.blocks:
            frame.blocks[table] = table.blocks(frame.assets)
        term = BlockTail(frame.blocks[table], self.beta, frame.origin, frame.length)
        return Binding(
            term, lambda x: self._worst_case(term.exact(x).tail, lambda: term.exact(x).mean, frame)
        )


class CVaR(_ScenarioTail):
    """The mean of the worst 1 - beta of the losses ``-returns @ x``.

    Args:
        returns: (scenarios, assets). A float32 or float64 array, memory map or Dask array is read
            in place, and checked as the solver reads it.
        beta: From 0, the mean loss, to 1, the worst scenario. The scenario on the boundary counts
            fractionally.
        probabilities: (scenarios,); equal by default.
    """

    _role = "risk"

    def __init__(self, returns: Any, beta: float = 0.95, probabilities: Any = None) -> None:
        super().__init__(returns, "returns", beta, probabilities)


class MeanTail(_ScenarioTail):
    """The mean return under the worst 1 - beta of some samples of the mean (Zhu, 2008).

    Args:
        samples: (samples, assets), such as those of `sample_means`.
        beta, probabilities: As for `CVaR`.
    """

    _role = "mean"

    def __init__(self, samples: Any, beta: float = 0.95, probabilities: Any = None) -> None:
        super().__init__(samples, "samples", beta, probabilities)
