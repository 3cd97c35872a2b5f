"""A portfolio, with its worst case and the proof of how good it is."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np

from seawall._base.checks import Array
from seawall._base.labels import Labels, labelled_vector, plain_vector
from seawall.portfolio._model import Deferred, WorstCase, settled

_HOLDINGS_SHOWN = 40


def _value(case: WorstCase | Deferred) -> float:
    return case[0] if isinstance(case, tuple) else case.value


class Figures(NamedTuple):
    """What an `Evaluation` is made of. Labels and worst cases cost more than a small solve."""

    x: Array
    assets: Labels | None
    objective: float
    mean_case: WorstCase | Deferred | None
    risk_case: WorstCase | Deferred | None
    trading_cost: float
    turnover: float | None

    def numbers(self) -> dict[str, Any]:
        _, assets, objective, mean_case, risk_case, cost, turnover = self
        return {
            "assets": assets,
            "objective": objective,
            "expected_return": None if mean_case is None else _value(mean_case) - cost,
            "risk": None if risk_case is None else _value(risk_case),
            "trading_cost": cost,
            "turnover": turnover,
        }

    def build(self, name: str) -> Any:
        if name == "weights":
            # Adding zero copies, and turns -0.0 into 0.0.
            return labelled_vector(self.x + 0.0, self.assets)
        case = getattr(self, name)
        return case and settled(case)

    def fields(self) -> dict[str, Any]:
        return self.numbers() | {name: self.build(name) for name in _BUILT_WHEN_READ}


_BUILT_WHEN_READ = "weights", "mean_case", "risk_case"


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


# Reaches the fields that an instance has so far.
_FIELDS = vars(Evaluation)["__dict__"]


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

    @classmethod
    def _of(cls, figures: Figures, lower_bound: float, status: str, rounds: int) -> Self:
        result = object.__new__(cls)
        fields = figures.numbers()
        fields["lower_bound"], fields["status"], fields["rounds"] = lower_bound, status, rounds
        fields["_unread"] = figures
        _FIELDS.__set__(result, fields)
        return result

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            fields = _FIELDS.__get__(self)
            if name not in _BUILT_WHEN_READ or (figures := fields.get("_unread")) is None:
                return object.__getattribute__(self, name)
            return fields.setdefault(name, figures.build(name))

        @property
        def __dict__(self) -> dict[str, Any]:
            """Whole, for `vars`, `copy` and `pickle`."""
            fields = _FIELDS.__get__(self)
            if "_unread" in fields:
                for name in _BUILT_WHEN_READ:
                    getattr(self, name)
                fields.pop("_unread", None)
            return fields

        def __getstate__(self) -> dict[str, Any]:
            return self.__dict__

    @property
    def gap(self) -> float:
        """The most by which the objective can exceed the optimum."""
        return self.objective - self.lower_bound

    def _figures(self) -> dict[str, Any]:
        return {"status": f"{self.status}, gap {self.gap:.1e}", **super()._figures()}
