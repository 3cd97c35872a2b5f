"""A mean, a risk and a mandate as the engine's terms, for one goal at a time."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from seawall._base.assets import Assets, Axis, PerAsset
from seawall._base.checks import Array, as_number
from seawall._base.errors import InputError
from seawall.kernels._dispatch import native
from seawall.portfolio._combinations import Rivals, as_model, as_rivals, bind_pairs
from seawall.portfolio._model import Binding, Clock, Frame, Model
from seawall.portfolio._result import Evaluation, Figures
from seawall.portfolio.mandate._constraints import Constraints, Trading
from seawall.portfolio.mandate._rules import Cap, Trades, read_limits, read_mandate


class Goal(NamedTuple):
    """Minimise return_weight * -return + risk_weight * risk, perhaps with a target."""

    return_weight: float
    risk_weight: float
    min_return: float | None = None
    max_risk: float | None = None


LEAST_RISK, MOST_RETURN = Goal(0.0, 1.0), Goal(1.0, 0.0)
# A cap that is met to rounding lets a curved objective gain about the root of that. A gain of more
# than this share of its scale shows that several portfolios tie.
TIE = 1e-4


class Statement(NamedTuple):
    """One goal's terms, and the bindings whose worst cases explain its answer."""

    objective: native.Term
    target: Cap | None
    mean: Binding | None
    risk: Binding | None


def _comes_late(axis: Axis) -> bool:
    """A scenario matrix sets the order of the assets, so that it need not be copied."""
    return axis.name not in ("returns", "samples")


def _measure(term: native.Term, x: Array) -> float:
    """A solve finds the terms' scales, which some worst cases need. This does so without one."""
    term.measure(np.full(len(x), np.abs(x).sum() or 1.0))
    return term.scale


class Formulation:
    """Whatever is the very same object as in a `previous` one is not read or bound again."""

    def __init__(
        self,
        mean: Any,
        risk: Any,
        constraints: Constraints | None,
        trading: Trading | None,
        paired: bool,
        previous: Formulation | None = None,
        assets: Assets | None = None,
    ) -> None:
        if mean is None and risk is None:
            raise InputError("give a mean, a risk or both")
        self.mean = None if mean is None else as_model(mean, "mean", "mean")
        self.risk = None if risk is None else as_model(risk, "risk", "risk")
        self.constraints, self.trading, self.paired = constraints, trading, paired
        self.pairs = self._read_pairs() if paired else None
        if previous is not None and constraints is previous.constraints:
            self._limits: list[tuple[str, Model, float]] = previous._limits
        else:
            self._limits = read_limits(constraints)
        self.assets = assets or self._find_assets()
        if previous is not None and not self.assets.is_like(previous.assets):
            previous = None
        self._bind(previous)

    def _read_pairs(self) -> tuple[Rivals, Rivals]:
        means, risks = as_rivals(self.mean), as_rivals(self.risk)
        if means is None or risks is None:
            raise InputError("paired=True needs Rivals for both the mean and the risk")
        return means, risks._in_order_of(means)

    def _find_assets(self) -> Assets:
        axes = self.mean._axes() if self.mean else []
        if self.risk:
            axes = axes + self.risk._axes()
        for _, model, _ in self._limits:
            axes = axes + model._axes()
        return Assets(sorted(axes, key=_comes_late))

    def _bind(self, previous: Formulation | None) -> None:
        self._mean: Binding | None = None
        self._risk: Binding | None = None
        if previous is None or self.constraints is not previous.constraints:
            self.mandate = mandate = read_mandate(self.assets, self.constraints)
            self.frame = Frame(self.assets, mandate.zeros, mandate.lower, mandate.upper, Clock())
            self._caps = mandate.caps + [
                Cap(name, model._bind(self.frame).term, level)
                for name, model, level in self._limits
            ]
        else:
            # Some models are simpler under some bounds, so their terms go with the mandate.
            self.mandate, self.frame, self._caps = previous.mandate, previous.frame, previous._caps
            self._mean = previous._mean if self.mean is previous.mean else None
            self._risk = previous._risk if self.risk is previous.risk else None
        if self.mean and not self._mean:
            self._mean = self.mean._bind(self.frame)
        if self.risk and not self._risk:
            self._risk = self.risk._bind(self.frame)
        if previous is not None and self.trading is previous.trading:
            self.trades: Trades | None = previous.trades
        else:
            self.trades = None if self.trading is None else Trades(self.assets, self.trading)

    def with_models(self, mean: Model | None, risk: Model | None) -> Formulation:
        """The same assets and mandate, with parts of the mean and the risk in their place."""
        return Formulation(mean, risk, self.constraints, self.trading, False, self, self.assets)

    @property
    def caps(self) -> list[Cap]:
        """The gross limit, the turnover's, and then the further risks'."""
        if self.trades is None or self.trades.cap is None:
            return self._caps
        first = len(self.mandate.caps)
        return [*self._caps[:first], self.trades.cap, *self._caps[first:]]

    @property
    def terms(self) -> list[native.Term]:
        return [part.term for part in (self._mean, self._risk, *self._caps) if part]

    def goal(self, risk_aversion: Any, min_return: Any, max_risk: Any) -> Goal:
        if (risk_aversion is None) + (min_return is None) + (max_risk is None) < 2:
            modes = {"risk_aversion": risk_aversion, "min_return": min_return, "max_risk": max_risk}
            given = " and ".join(name for name, value in modes.items() if value is not None)
            raise InputError(f"{given} exclude each other; to cap a risk as well, use a Limit")
        both = self.mean is not None and self.risk is not None
        if risk_aversion is not None:
            aversion = as_number(risk_aversion, "risk_aversion", least=0)
            if self.risk is None and aversion > 0:
                raise InputError("risk_aversion needs a risk")
            return Goal(1.0, aversion)
        if min_return is None and max_risk is None:
            if both:
                raise InputError(
                    "with both a mean and a risk, give one of risk_aversion, min_return or max_risk"
                )
            return LEAST_RISK if self.mean is None else MOST_RETURN
        if not both:
            name = "max_risk" if min_return is None else "min_return"
            raise InputError(f"{name} needs both a mean and a risk")
        if min_return is not None:
            return Goal(0.0, 1.0, min_return=as_number(min_return, "min_return"))
        return Goal(1.0, 0.0, max_risk=as_number(max_risk, "max_risk"))

    def weights(self, value: Any, name: str) -> Array:
        """Weights that the user gave, or those of an earlier result."""
        given = value.weights if isinstance(value, Evaluation) else value
        return self.assets.align(PerAsset.read(given, name), default=0.0)

    def loss_parts(self, weight: float = 1.0) -> list[tuple[float, native.Term]]:
        """Minus the return, costs included."""
        parts = [(weight, self._mean.term)] if self._mean else []
        if self.trades and self.trades.charge:
            parts.append((weight, self.trades.charge))
        return parts

    @property
    def risk_term(self) -> native.Term:
        assert self._risk is not None
        return self._risk.term

    def state(self, goal: Goal) -> Statement:
        return_weight, risk_weight, min_return, max_risk = goal
        mean, risk, parts = self._mean, self._risk, self.loss_parts(return_weight)
        if self.pairs and return_weight and risk_weight:
            pairs, mean, risk = bind_pairs(*self.pairs, risk_weight, self.frame)
            parts[0] = (1.0, pairs)
        elif risk:
            parts.append((risk_weight, risk.term))
        target = None
        if min_return is not None:
            target = Cap("min_return", native.weighted_sum(self.loss_parts()), -min_return)
        elif max_risk is not None:
            target = Cap("max_risk", self.risk_term, max_risk)
        return Statement(native.weighted_sum(parts), target, mean, risk)

    def return_scale(self, x: Array) -> float:
        """The typical size of the return, for portfolios like x."""
        return _measure(native.weighted_sum(self.loss_parts()), x)

    def figures(self, statement: Statement, x: Array, objective: float | None = None) -> Figures:
        """All that a result says of x, which must not change afterwards."""
        cost, turnover = (0.0, None) if self.trades is None else self.trades.measure(x)
        return Figures(
            x,
            self.assets.labels,
            statement.objective.value(x) if objective is None else objective,
            statement.mean and statement.mean.worst_case(x),
            statement.risk and statement.risk.worst_case(x),
            cost,
            turnover,
        )

    def evaluate(self, statement: Statement, x: Array) -> Evaluation:
        _measure(statement.objective, x)
        return Evaluation(**self.figures(statement, x).fields())


def as_levels(caps: Sequence[Cap]) -> list[tuple[native.Term, float]]:
    return [(term, level) for _, term, level in caps]
