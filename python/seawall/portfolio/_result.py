"""A portfolio, with its worst case and the proof of how good it is."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np

from seawall._base.labels import plain_vector
from seawall.portfolio._model import WorstCase

_HOLDINGS_SHOWN = 40


@dataclass(frozen=True, eq=False, repr=False)
class Evaluation:
    """How some weights fare under a model. Print it for a summary.

    Attributes:
        weights: An array; with labelled inputs a Series, or a dict if pandas is not installed.
        assets: The labels, or None.
        objective: Recomputed exactly at the weights.
        expected_return: The worst return, less `trading_cost`; None without a mean.
        risk: The worst risk; None without one.
        mean_case, risk_case: What attains those two.
        turnover: The sum of |weights - current|; None without `Trading`.
    """

    weights: Any
    assets: tuple[Hashable, ...] | None
    objective: float
    expected_return: float | None
    risk: float | None
    mean_case: WorstCase | None
    risk_case: WorstCase | None
    trading_cost: float
    turnover: float | None

    def _figures(self) -> dict[str, Any]:
        figures: dict[str, Any] = {
            "objective": self.objective,
            "expected return": self.expected_return,
            "risk": self.risk,
            "VaR": self.risk_case and self.risk_case.var,
            "trading cost": self.trading_cost or None,
            "turnover": self.turnover,
        }
        for side, case in (("mean", self.mean_case), ("risk", self.risk_case)):
            if case is not None and case.scenario_weights:
                shares = case.scenario_weights.items()
                figures[f"{side} scenarios"] = ", ".join(f"{k} {v:.1%}" for k, v in shares if v)
        return figures

    def summary(self, holdings: int | None = _HOLDINGS_SHOWN) -> str:
        """The figures and the largest `holdings`, or all of them for None, as text."""
        weights = plain_vector(self.weights)
        held = np.argsort(-np.abs(weights), kind="stable")[: np.count_nonzero(weights)]
        lines = [
            f"{name:<17}{value if isinstance(value, str) else format(value, '.10g')}"
            for name, value in self._figures().items()
            if value is not None
        ]
        lines += [f"{'assets held':<17}{len(held)} of {len(weights)}", ""]
        shown = held[:holdings]
        names = [str(j if self.assets is None else self.assets[j]) for j in shown]
        width = max(map(len, ["asset", *names]))
        lines.append(f"{'asset':<{width}}  {'weight':>10}")
        lines += [
            f"{name:<{width}}  {weights[j]:10.6f}" for name, j in zip(names, shown, strict=True)
        ]
        if len(held) > len(shown):
            lines.append(f"and {len(held) - len(shown)} more")
        return "\n".join(lines)

    def __repr__(self) -> str:
        return self.summary()


@dataclass(frozen=True, eq=False, repr=False)
class Result(Evaluation):
    """An `Evaluation` of the weights that `optimize` chose.

    Attributes:
        lower_bound: No feasible portfolio has a lower objective.
        status: "optimal", or "smoothed" for `method="smoothing"`. The result that a
            `ConvergenceError` carries has "time_limit" or "stalled".
        rounds: How many small problems were solved.
    """

    lower_bound: float
    status: str
    rounds: int

    @property
    def gap(self) -> float:
        """The most by which the objective can exceed the optimum."""
        return self.objective - self.lower_bound

    def _figures(self) -> dict[str, Any]:
        return {"status": f"{self.status}, gap {self.gap:.1e}", **super()._figures()}
