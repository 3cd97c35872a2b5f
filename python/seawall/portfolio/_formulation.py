"""A mean, a risk and a mandate, turned into the engine's problem for one goal at a time."""

from __future__ import annotations

import copy
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from seawall._base.assets import Assets, PerAsset
from seawall._base.checks import Array, as_number
from seawall._base.errors import InputError
from seawall.kernels._blocks import Blocks
from seawall.kernels._scenarios import Scenarios
from seawall.portfolio._combinations import Rivals, as_model, as_rivals, bind_pairs
from seawall.portfolio._inputs import BlockTable, ScenarioTable
from seawall.portfolio._model import Binding, Frame, Model
from seawall.portfolio._result import Evaluation
from seawall.portfolio.mandate._constraints import Constraints, Trading
from seawall.portfolio.mandate._rules import ConvexRule, LinearRule, Mandate, read_limits
from seawall.solvers.convex.problem import Cap, Problem, Term
from seawall.solvers.convex.terms import Absolute, Sum


@dataclass(frozen=True, slots=True)
class Goal:
    """Minimise return_weight * -return + risk_weight * risk, perhaps with a target."""

    return_weight: float
    risk_weight: float
    min_return: float | None = None
    max_risk: float | None = None


LEAST_RISK, MOST_RETURN = Goal(0.0, 1.0), Goal(1.0, 0.0)


class Terms(NamedTuple):
    """One solve's terms. `loss` is minus the return, costs included."""

    frame: Frame
    objective: Term
    loss: Term
    mean: Binding | None
    risk: Binding | None


class Formulation:
    def __init__(
        self,
        mean: Any,
        risk: Any,
        constraints: Constraints | None,
        trading: Trading | None,
        paired: bool,
    ) -> None:
        if mean is None and risk is None:
            raise InputError("give a mean, a risk or both")
        if not isinstance(constraints, Constraints | None):
            raise InputError(f"constraints must be a Constraints, not {type(constraints).__name__}")
        if not isinstance(trading, Trading | None):
            raise InputError(f"trading must be a Trading, not {type(trading).__name__}")
        self.mean = None if mean is None else as_model(mean, "mean", "mean")
        self.risk = None if risk is None else as_model(risk, "risk", "risk")
        self.pairs: tuple[Rivals, Rivals] | None = None
        if paired:
            means, risks = as_rivals(self.mean), as_rivals(self.risk)
            if means is None or risks is None:
                raise InputError("paired=True needs Rivals for both the mean and the risk")
            self.pairs = means, risks._in_order_of(means)
        constraints = constraints or Constraints()
        limits = read_limits(constraints)
        models = [self.mean, self.risk, *(model for _, model, _ in limits)]
        axes = [axis for model in models if model is not None for axis in model._axes()]
        # A scenario matrix sets the order, so that it need not be copied.
        axes.sort(key=lambda axis: axis.name not in ("returns", "samples"))
        self.assets = Assets(axes)
        self.mandate = Mandate(self.assets, constraints, limits, trading)
        self.tables: dict[ScenarioTable, Scenarios] = {}
        self._blocks: dict[BlockTable, Blocks] = {}

    def with_models(self, mean: Model | None, risk: Model | None) -> Formulation:
        """The same assets and mandate, with parts of the mean and the risk in their place."""
        other = copy.copy(self)
        other.mean, other.risk, other.pairs = mean, risk, None
        return other

    def prepare_for_many_solves(self) -> None:
        self.terms(LEAST_RISK, self.frame(1.0))
        for scenarios in self.tables.values():
            scenarios.prepare_for_many_passes()

    def goal(self, risk_aversion: Any, min_return: Any, max_risk: Any) -> Goal:
        modes = {"risk_aversion": risk_aversion, "min_return": min_return, "max_risk": max_risk}
        given = [name for name, value in modes.items() if value is not None]
        if len(given) > 1:
            raise InputError(
                f"{' and '.join(given)} exclude each other; to cap a risk as well, use a Limit"
            )
        both = self.mean is not None and self.risk is not None
        if risk_aversion is not None:
            aversion = as_number(risk_aversion, "risk_aversion", least=0)
            if self.risk is None and aversion > 0:
                raise InputError("risk_aversion needs a risk")
            return Goal(1.0, aversion)
        if not given:
            if both:
                raise InputError(
                    "with both a mean and a risk, give one of risk_aversion, min_return or max_risk"
                )
            return LEAST_RISK if self.mean is None else MOST_RETURN
        if not both:
            raise InputError(f"{given[0]} needs both a mean and a risk")
        if min_return is not None:
            return replace(LEAST_RISK, min_return=as_number(min_return, "min_return"))
        return replace(MOST_RETURN, max_risk=as_number(max_risk, "max_risk"))

    def weights(self, value: Any, name: str) -> Array:
        """Weights that the user gave, or those of an earlier result."""
        given = value.weights if isinstance(value, Evaluation) else value
        return self.assets.align(PerAsset.read(given, name), default=0.0)

    def frame(self, length: float, deadline: float = math.inf) -> Frame:
        origin, mandate = np.zeros(self.assets.size), self.mandate
        return Frame(
            self.assets,
            length,
            origin,
            mandate.lower,
            mandate.upper,
            self.tables,
            self._blocks,
            deadline,
        )

    def terms(self, goal: Goal, frame: Frame) -> Terms:
        costs: list[tuple[float, Term]] = []
        if self.mandate.costs is not None and self.mandate.current is not None:
            costs = [(1.0, Absolute(self.mandate.costs, self.mandate.current, frame.length))]
        if self.pairs and goal.return_weight and goal.risk_weight:
            pairs, means, risks = bind_pairs(*self.pairs, goal.risk_weight, frame)
            return Terms(frame, Sum([(1.0, pairs), *costs]), Sum([]), means, risks)
        mean = self.mean._bind(frame) if self.mean else None
        risk = self.risk._bind(frame) if self.risk else None
        loss = Sum([(1.0, mean.term), *costs] if mean else costs)
        objective = Sum(
            [(goal.return_weight, loss), (goal.risk_weight, risk.term if risk else Sum([]))]
        )
        return Terms(frame, objective, loss, mean, risk)

    def problem(
        self,
        objective: Term,
        frame: Frame,
        linear: Sequence[LinearRule],
        convex: Sequence[ConvexRule],
    ) -> Problem:
        caps = [Cap(rule.make_term(frame), rule.sign * rule.level) for rule in convex]
        region = self.mandate.region(linear, convex, frame.length)
        return Problem(objective, caps, region, self.mandate.rest(self.mean is not None))

    def target(self, goal: Goal, terms: Terms | None = None) -> list[ConvexRule]:
        """The goal's target as a rule, on these terms or on fresh ones."""

        def side(frame: Frame) -> Term:
            own = terms or self.terms(goal, frame)
            return own.risk.term if own.risk and goal.max_risk is not None else own.loss

        if goal.min_return is not None:
            return [ConvexRule("min_return", side, goal.min_return, -1.0)]
        return [] if goal.max_risk is None else [ConvexRule("max_risk", side, goal.max_risk)]

    def check_tables(self) -> None:
        for scenarios in self.tables.values():
            scenarios.check()

    def evaluate(self, terms: Terms, x: Array) -> Evaluation:
        mean_case = terms.mean.describe(x) if terms.mean else None
        risk_case = terms.risk.describe(x) if terms.risk else None
        current, costs = self.mandate.current, self.mandate.costs
        trades = None if current is None else np.abs(x - current)
        cost = 0.0 if costs is None or trades is None else float(costs @ trades)
        return Evaluation(
            # Adding zero copies, and turns -0.0 into 0.0.
            weights=terms.frame.labelled(x + 0.0),
            assets=self.assets.labels,
            objective=float(terms.objective.value(x)),
            expected_return=None if mean_case is None else mean_case.value - cost,
            risk=None if risk_case is None else risk_case.value,
            mean_case=mean_case,
            risk_case=risk_case,
            trading_cost=cost,
            turnover=None if trades is None else float(trades.sum()),
        )
