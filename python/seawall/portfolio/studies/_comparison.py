"""Scores given portfolios under a model, and under each of its rival scenarios."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from seawall._base.checks import Array
from seawall._base.errors import InputError
from seawall._base.extras import require
from seawall.portfolio._combinations import as_rivals
from seawall.portfolio._formulation import LEAST_RISK, MOST_RETURN, Formulation, Goal
from seawall.portfolio._model import Model
from seawall.portfolio._result import Evaluation, Result
from seawall.portfolio._solving import Settings, Solver
from seawall.portfolio.mandate._constraints import Constraints, Trading

_ANY_WEIGHTS = Constraints(lower=None, budget=None)


def _scoring_goal(formulation: Formulation, risk_aversion: float | None) -> Goal:
    if risk_aversion is not None:
        return formulation.goal(risk_aversion, None, None)
    return MOST_RETURN if formulation.risk is None else LEAST_RISK


def _score(formulation: Formulation, goal: Goal, weights: Any, name: str) -> Evaluation:
    return Evaluation(**formulation.score(goal, formulation.weights(weights, name)))


def evaluate(
    weights: Any,
    mean: Any = None,
    risk: Any = None,
    *,
    risk_aversion: float | None = None,
    trading: Trading | None = None,
    paired: bool = False,
) -> Evaluation:
    """The worst return and risk of any weights, or of an earlier result's.

    The arguments are those of `optimize`. Without `risk_aversion` the objective is the risk, or
    minus the return if there is no risk.
    """
    formulation = Formulation(mean, risk, _ANY_WEIGHTS, trading, paired)
    return _score(formulation, _scoring_goal(formulation, risk_aversion), weights, "weights")


def _scenarios(formulation: Formulation) -> dict[Hashable, tuple[Model | None, Model | None]]:
    """Each scenario's own mean and risk. Independent rivals on both sides give every pair."""
    if formulation.pairs:
        means, risks = (side._models for side in formulation.pairs)
        return dict(zip(means, zip(means.values(), risks.values(), strict=True), strict=True))
    rival_means, rival_risks = as_rivals(formulation.mean), as_rivals(formulation.risk)
    if rival_means and rival_risks:
        return {
            (first, second): (mean, risk)
            for first, mean in rival_means._models.items()
            for second, risk in rival_risks._models.items()
        }
    if rival_means:
        return {name: (mean, formulation.risk) for name, mean in rival_means._models.items()}
    if rival_risks:
        return {name: (formulation.mean, risk) for name, risk in rival_risks._models.items()}
    return {"model": (formulation.mean, formulation.risk)}


@dataclass(frozen=True, eq=False, repr=False)
class CrossEvaluation:
    """Each strategy under each scenario. Print it for a table of the objectives.

    Attributes:
        returns, risks, objectives: (strategies, scenarios); NaN without a mean or a risk.
    """

    strategies: tuple[Hashable, ...]
    scenarios: tuple[Hashable, ...]
    returns: Array
    risks: Array
    objectives: Array

    @property
    def worst(self) -> dict[Hashable, float]:
        """Each strategy's highest objective."""
        return dict(zip(self.strategies, self.objectives.max(axis=1).tolist(), strict=True))

    def to_frame(self, quantity: str = "objectives") -> Any:
        """The "returns", "risks" or "objectives" as a DataFrame."""
        if quantity not in ("returns", "risks", "objectives"):
            raise InputError(
                f"quantity must be 'returns', 'risks' or 'objectives', not {quantity!r}"
            )
        frame = require("pandas").DataFrame
        return frame(getattr(self, quantity), list(self.strategies), list(self.scenarios))

    def __repr__(self) -> str:
        cells = [["objective", *map(str, self.scenarios), "worst"]]
        for name, row in zip(self.strategies, self.objectives, strict=True):
            cells.append([str(name), *(f"{value:.6g}" for value in (*row, row.max()))])
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        return "\n".join(
            "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])])
            for row in cells
        )


def cross_evaluate(
    strategies: Mapping[Hashable, Any] | Sequence[Any],
    mean: Any = None,
    risk: Any = None,
    *,
    risk_aversion: float | None = None,
    trading: Trading | None = None,
    paired: bool = False,
) -> CrossEvaluation:
    """`evaluate` each strategy under each rival scenario of `mean` and `risk` alone.

    Args:
        strategies: Weights or results, in a dict or a sequence such as a frontier.
    """
    if not isinstance(strategies, Mapping | Sequence | np.ndarray) or len(strategies) == 0:
        raise InputError("strategies must be a non-empty dict or list of weights or results")
    named = dict(strategies if isinstance(strategies, Mapping) else enumerate(strategies))
    whole = Formulation(mean, risk, _ANY_WEIGHTS, trading, paired)
    goal, scenarios = _scoring_goal(whole, risk_aversion), _scenarios(whole)
    figures = np.empty((3, len(named), len(scenarios)))
    for j, pair in enumerate(scenarios.values()):
        alone = whole.with_models(*pair)
        for i, (name, weights) in enumerate(named.items()):
            score = _score(alone, goal, weights, f"strategy {name!r}")
            figures[:, i, j] = np.array([score.expected_return, score.risk, score.objective], float)
    return CrossEvaluation(tuple(named), tuple(scenarios), *figures)


@dataclass(frozen=True, eq=False)
class NaiveChoice:
    """The outcome of `naive_choice`.

    Attributes:
        scenario: The scenario whose own optimum does the least damage.
        candidates: Each scenario's own optimum.
        table: Those optima under every scenario.
    """

    scenario: Hashable
    candidates: dict[Hashable, Result]
    table: CrossEvaluation

    @property
    def weights(self) -> Any:
        return self.candidates[self.scenario].weights

    @property
    def objective(self) -> float:
        """The chosen weights' objective in the worst scenario."""
        return self.table.worst[self.scenario]


def naive_choice(
    mean: Any = None,
    risk: Any = None,
    *,
    risk_aversion: float | None = None,
    constraints: Constraints | None = None,
    trading: Trading | None = None,
    paired: bool = False,
) -> NaiveChoice:
    """Optimise for each rival scenario alone, and keep the optimum that is best in the worst.

    It is a baseline: `optimize` on the same arguments is never worse.
    """
    if mean is not None and risk is not None and risk_aversion is None:
        raise InputError("with both a mean and a risk, naive_choice needs a risk_aversion")
    whole = Formulation(mean, risk, constraints, trading, paired)
    goal, settings = whole.goal(risk_aversion, None, None), Settings()
    candidates = {
        name: Solver().solve(whole.with_models(*pair), goal, settings)
        for name, pair in _scenarios(whole).items()
    }
    table = cross_evaluate(
        candidates, mean, risk, risk_aversion=risk_aversion, trading=trading, paired=paired
    )
    worst = table.worst
    return NaiveChoice(min(worst, key=worst.__getitem__), candidates, table)
