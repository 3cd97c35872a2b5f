"""The hard limits that a result keeps to, so that other weights can be held against them."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from seawall._base.checks import Array
from seawall.portfolio._model import Model
from seawall.portfolio.mandate._constraints import Soft

if TYPE_CHECKING:
    from seawall.portfolio._formulation import Formulation, Goal

# A limit is kept if it is passed by no more than this share of its scale, as in a solve.
KEPT = 1e-9
# Builtin types and arrays, by kind: what a pickle of a result holds of its limits.
Figures = dict[str, Any]


class Promises:
    """It holds on to a model only if that is limited. A pickle leaves the models behind."""

    __slots__ = ("_limits", "_mandate", "_trades")

    def __init__(self, formulation: Formulation, goal: Goal) -> None:
        self._mandate, self._trades = formulation.given_mandate, formulation.trades
        self._limits: list[tuple[str, Model | None, float | Soft]] = []
        for name, _, risk, level in formulation.risk_limits:
            self._limits.append((name, risk, level))
        if goal.max_risk is not None:
            self._limits.append(("max_risk", formulation.risk, goal.max_risk))
        if goal.min_return is not None:
            self._limits.append(("min_return", formulation.mean, -goal.min_return))

    def figures(self) -> Figures:
        mandate, trades = self._mandate, self._trades
        balls = [(cap.name, mandate.frame.origin, cap.level) for cap in mandate.rules.caps]
        if trades and trades.rules:
            balls += [(cap.name, trades.current, cap.level) for cap in trades.rules.caps]
        return {
            "bounds": (mandate.lower, mandate.upper),
            "rows": [tuple(rule) for rule in mandate.linear_rules],
            "balls": balls,
            "sparsity": [tuple(r) for r in (mandate.sparsity, trades and trades.sparsity) if r],
            "current": trades and trades.current,
            "reach": trades and trades.reach,
            "modelled": [name for name, _, level in self._limits if not isinstance(level, Soft)],
        }

    def modelled_excesses(self, x: Array) -> Iterator[tuple[str, float]]:
        """The terms are made afresh, since a solve may be using the first ones."""
        for name, model, level in self._limits:
            if model is None or isinstance(level, Soft):
                continue
            terms = [model._bind(self._mandate.frame).term]
            if name == "min_return" and self._trades and (charge := self._trades.new_charge()):
                terms.append(charge)
            for term in terms:
                term.measure(np.full(len(x), np.abs(x).sum() or 1.0))
            excess = sum(term.value(x) for term in terms) - level
            if excess > KEPT * max(terms[0].scale, abs(level)):
                yield name, excess

    def __deepcopy__(self, memo: Any) -> Promises:
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (self.figures(),)


def plain_excesses(figures: Figures, x: Array) -> Iterator[tuple[str, float]]:
    """By how much x passes each limit that needs no model. A budget may be left unspent."""
    rounding = KEPT * (float(np.abs(x).sum()) or 1.0)
    lower, upper = figures["bounds"]
    found = [("lower", np.max(lower - x), rounding), ("upper", np.max(x - upper), rounding)]
    for name, row, least, most in figures["rows"]:
        missing = 0.0 if name == "the budget" else least - row @ x
        found.append((name, max(missing, row @ x - most), rounding * np.abs(row).max()))
    for name, center, level in figures["balls"]:
        found.append((name, np.abs(x - center).sum() - level, rounding))
    if figures["reach"] is not None:
        excess = np.max(np.abs(x - figures["current"]) - figures["reach"])
        found.append(("max_trade", excess, rounding))
    for center, least, most, names in figures["sparsity"]:
        moved = np.abs(x - center) > rounding
        found.append((names[0], moved.sum() - most, 0.0))
        found.append((names[1], (least - np.abs(x - center))[moved].max(initial=0), rounding))
    return ((name, float(excess)) for name, excess, allowed in found if excess > allowed)
