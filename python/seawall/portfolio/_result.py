"""A portfolio, with its worst case and the proof of how good it is."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from seawall._base.checks import Array
from seawall._base.labels import labelled_vector, plain_vector
from seawall.portfolio._explanation import EXPLAINED, explain
from seawall.portfolio._model import Deferred, WorstCase

_HOLDINGS_SHOWN = 40


# A worst case or what will make it, with the value of its term.
Pending = tuple[WorstCase | Deferred, float] | None
# The weights, the worst cases of the mean and of the risk, and the holdings. Labelling them and
# putting them together costs more than a small solve, so a result does that when they are read.
Unread = tuple[Array, Pending, Pending, Array | None]
_BUILT_WHEN_READ = "weights", "mean_case", "risk_case", "turnover"


class _BuiltWhenRead:
    """Stands behind one field of a result, and is passed over once the field is set."""

    def __init__(self, name: str) -> None:
        self._name = name

    def __get__(self, result: Result | None, owner: type | None = None) -> Any:
        if result is None:
            return self
        fields = _FIELDS.__get__(result)
        if (unread := fields.get("_unread")) is None:
            # An older pickle lacks some.
            return fields.get(self._name)
        try:
            return fields.setdefault(self._name, _build(fields, unread, self._name))
        except KeyError:  # Another thread has built them all meanwhile.
            return fields[self._name]


def _build(fields: dict[str, Any], unread: Unread, name: str) -> Any:
    if name == "weights":
        labels = fields["assets"]
        return unread[0].copy() if labels is None else labelled_vector(unread[0].copy(), labels)
    if name in EXPLAINED:
        return explain(fields["_explanation"], name, unread[0], fields["assets"])
    if name == "turnover":
        return None if unread[3] is None else float(np.abs(unread[0] - unread[3]).sum())
    if (pending := unread[1] if name == "mean_case" else unread[2]) is None:
        return None
    case, value = pending
    return case if isinstance(case, WorstCase) else case(value)


def completed(fields: dict[str, Any]) -> dict[str, Any]:
    """The same dict, with all that was unread built."""
    if (unread := fields.get("_unread")) is not None:
        for name in _BUILT_WHEN_READ + EXPLAINED * ("_explanation" in fields):
            if name not in fields:
                fields[name] = _build(fields, unread, name)
        fields.pop("_unread", None)
        fields.pop("_explanation", None)
    return fields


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
            "deepest fall": self.risk_case and self.risk_case._fall(),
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
        shadow_prices: The objective's derivative in each limit, by name. "lower", "upper" and
            "max_trade" have one for each asset.
        binding: The names of the limits that have a price.
        excesses: By how much each `Soft` limit is passed.
        risk_contributions: Each asset's share of `risk`; they sum to it.
        trades: The weights less the holdings; None without `Trading`.
        ratio: With `best_ratio`, the excess return over the risk, or over the root of a square.
    """

    lower_bound: float
    status: str
    rounds: int
    shadow_prices: dict[Hashable, Any] | None = field(default=None, kw_only=True)
    binding: tuple[Hashable, ...] | None = field(default=None, kw_only=True)
    excesses: dict[Hashable, float] | None = field(default=None, kw_only=True)
    risk_contributions: Any = field(default=None, kw_only=True)
    trades: Any = field(default=None, kw_only=True)
    ratio: float | None = field(default=None, kw_only=True)

    if not TYPE_CHECKING:

        @property
        def __dict__(self) -> dict[str, Any]:
            """Whole, for `vars`, `copy` and `pickle`."""
            return completed(_FIELDS.__get__(self))

        def __getstate__(self) -> dict[str, Any]:
            return self.__dict__

    @property
    def gap(self) -> float:
        """The most by which the objective can exceed the optimum."""
        return self.objective - self.lower_bound

    def _figures(self) -> dict[str, Any]:
        status = f"{self.status}, gap {self.gap:.1e}"
        return {"status": status, "ratio": self.ratio, **super()._figures()}


for _name in _BUILT_WHEN_READ + EXPLAINED:
    setattr(Result, _name, _BuiltWhenRead(_name))


def result_of(fields: dict[str, Any]) -> Result:
    """It takes the dict for its own."""
    result = object.__new__(Result)
    _FIELDS.__set__(result, fields)
    return result


def restated(result: Result, degree: int, rate: float, **changes: Any) -> Result:
    """A fresh result for the root of a risk, as one for the risk and for another objective.

    Args:
        degree: The order of the root.
        rate: The derivative of the new objective in the old.
    """
    fields = {k: v for k, v in _FIELDS.__get__(result).items() if k not in _BUILT_WHEN_READ}
    x, mean, (case, root), current = fields["_unread"]
    limits, target, prices, shares, soft = fields["_explanation"]
    fields["risk"] = root**degree
    fields["_unread"] = x, mean, (partial(_raised, case, degree), root), current
    fields["_explanation"] = (
        limits,
        target,
        None if prices is None else rate * prices,
        None if shares is None else root ** (degree - 1) * shares,
        soft and {key: (rate * price, excess) for key, (price, excess) in soft.items()},
    )
    return result_of(fields | changes)


def _raised(case: WorstCase | Deferred, degree: int, root: float) -> WorstCase:
    return (case if isinstance(case, WorstCase) else case(root))._raised(degree)
