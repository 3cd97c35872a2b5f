"""A mean, a risk and a mandate as the engine's terms, for one goal at a time."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from seawall._base.assets import Assets, Axis, PerAsset, plain_assets
from seawall._base.checks import Array, as_number
from seawall._base.errors import InputError
from seawall.kernels._dispatch import native
from seawall.portfolio._combinations import Rivals, as_model, as_rivals, bind_pairs
from seawall.portfolio._explanation import Limits
from seawall.portfolio._model import Binding, Model
from seawall.portfolio._result import Evaluation, completed
from seawall.portfolio.mandate._constraints import Constraints, Soft, Trading
from seawall.portfolio.mandate._rules import (
    Cap,
    Mandate,
    Penalty,
    RiskLimit,
    Rules,
    penalty,
    read_limits,
    read_mandate,
)
from seawall.portfolio.mandate._sparsity import Sparsity
from seawall.portfolio.mandate._trades import Trades
from seawall.portfolio.means._sets import NominalMean


class Goal(NamedTuple):
    """Minimise return_weight * -return + risk_weight * risk, perhaps with a target."""

    return_weight: float
    risk_weight: float
    min_return: float | None = None
    max_risk: float | Soft | None = None


LEAST_RISK, MOST_RETURN = Goal(0.0, 1.0), Goal(1.0, 0.0)
# A cap that is met to rounding lets a curved objective gain about the root of that. A gain of more
# than this share of its scale shows that several portfolios tie. None do if such a gain provably
# costs something, which is cheaper to show.
TIE = 1e-4
_SCENARIOS = "returns", "samples"


# One goal's objective as a weighted sum, the cap that states its target, and the bindings whose
# worst cases explain its answer. The sum begins with whichever of the mean, the risk and the cost
# of trading there are, in that order, and with a weight of zero if need be. It ends with the
# penalties, which come last here too.
Statement = tuple[
    list[tuple[float, native.Term]], Cap | None, Binding | None, Binding | None, list[Penalty]
]


def _comes_late(axis: Axis) -> bool:
    """A scenario matrix sets the order of the assets, so that it need not be copied."""
    return axis.name not in _SCENARIOS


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
        self.mean = mean = None if mean is None else as_model(mean, "mean", "mean")
        self.risk = risk = None if risk is None else as_model(risk, "risk", "risk")
        self.constraints, self.trading, self.paired = constraints, trading, paired
        self.pairs = self._read_pairs() if paired else None
        keeps_limits = previous is not None and constraints is previous.constraints
        self.risk_limits: list[RiskLimit] = (
            previous.risk_limits if previous and keeps_limits else read_limits(constraints)
        )
        self.assets = assets = assets or self._find_assets()
        if previous and assets is not previous.assets and not assets.is_like(previous.assets):
            previous = None
        self._mean: Binding | None = None
        self._risk: Binding | None = None
        if previous and keeps_limits:
            # Some models are simpler under some bounds, so their terms go with the mandate.
            self.given_mandate: Mandate = previous.given_mandate
            self._risk_rules: Rules | None = previous._risk_rules
            self._mean = previous._mean if mean is previous.mean else None
            self._risk = previous._risk if risk is previous.risk else None
        else:
            self.given_mandate, self._risk_rules = read_mandate(assets, constraints), None
            if self.risk_limits:
                self._risk_rules = rules = Rules(assets.size)
                for name, key, model, level in self.risk_limits:
                    rules.add(name, key, model._bind(self.given_mandate.frame).term, level)
        if mean and not self._mean:
            self._mean = mean._bind(self.given_mandate.frame)
        if risk and not self._risk:
            self._risk = risk._bind(self.given_mandate.frame)
        if previous and trading is previous.trading:
            self.trades: Trades | None = previous.trades
        else:
            self.trades = None if trading is None else Trades(assets, trading)
        self._gather_rules()

    def _gather_rules(self) -> None:
        given, trades = self.given_mandate, self.trades
        self.mandate = given
        held_back: Any = None
        own = given.rules
        self.caps, keys, self.penalties = own.caps, own.keys, own.penalties
        for rules in (trades and trades.rules, self._risk_rules):
            if rules:
                self.caps, keys = self.caps + rules.caps, keys + rules.keys
                self.penalties = self.penalties + rules.penalties
        if trades and trades.reach is not None:
            self.mandate = given.within(
                trades.current - trades.reach, trades.current + trades.reach
            )
            held_back = self.mandate.lower > given.lower, self.mandate.upper < given.upper
        self.sparsity: tuple[Sparsity, ...] = (given.sparsity,) if given.sparsity else ()
        if trades and trades.sparsity:
            self.sparsity += (trades.sparsity,)
        self.limits: Limits = given.row_keys, keys, trades.current if trades else None, held_back

    def _read_pairs(self) -> tuple[Rivals, Rivals]:
        means, risks = as_rivals(self.mean), as_rivals(self.risk)
        if means is None or risks is None:
            raise InputError("paired=True needs Rivals for both the mean and the risk")
        return means, risks._in_order_of(means)

    def _find_assets(self) -> Assets:
        axes = self.mean._axes() if self.mean else []
        if self.risk:
            axes = axes + self.risk._axes()
        for limit in self.risk_limits:
            axes = axes + limit.risk._axes()
        for axis in axes:
            if axis.labels is not None or axis.size != axes[0].size:
                break
        else:
            if axes:
                # The name matters only in messages, where the scenarios are the likeliest source.
                source = axes[-1] if axes[-1].name in _SCENARIOS else axes[0]
                return plain_assets(source.name, source.size)
        return Assets(sorted(axes, key=_comes_late))

    def with_news(self, news: dict[str, Any]) -> Formulation | None:
        """A new mean or trading or both, taken quickly; None if they need the full reading."""
        assets, mean = self.assets, news.get("mean")
        if "mean" in news and (
            self._mean is None or self.pairs or assets.labels or not assets.takes_as_is(mean)
        ):
            return None
        other = object.__new__(Formulation)
        other.__dict__ = self.__dict__.copy()
        if mean is not None:
            other.mean = model = NominalMean(PerAsset("mean", mean.copy(), None))
            other._mean = model._bind(self.mandate.frame)
        if "trading" in news:
            other.trading = trading = news["trading"]
            other.trades = None if trading is None else Trades(assets, trading)
            other._gather_rules()
        return other

    def with_models(self, mean: Model | None, risk: Model | None) -> Formulation:
        """The same assets and mandate, with parts of the mean and the risk in their place."""
        return Formulation(mean, risk, self.constraints, self.trading, False, self, self.assets)

    @property
    def terms(self) -> list[native.Term]:
        terms = [part.term for part in (self._mean, self._risk, *self.caps) if part]
        return terms + [soft.excess for soft in self.penalties]

    def brancher(self) -> native.Brancher:
        """The engine for a problem with `sparsity`."""
        engine = native.Brancher()
        for center, least, most, _ in self.sparsity:
            engine.add_rule(center, least, most)
        return engine

    def require_convex(self, caller: str) -> None:
        if self.sparsity:
            raise InputError(f"{caller} cannot take {self.sparsity[0].limits[0]}")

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
        level = max_risk if isinstance(max_risk, Soft) else as_number(max_risk, "max_risk")
        return Goal(1.0, 0.0, max_risk=level)

    def weights(self, value: Any, name: str) -> Array:
        """Weights that the user gave, or those of an earlier result."""
        given = value.weights if isinstance(value, Evaluation) else value
        return self.assets.read(given, name)

    def loss_parts(self) -> list[tuple[float, native.Term]]:
        """Minus the return, costs included."""
        parts = [(1.0, self._mean.term)] if self._mean else []
        if self.trades and self.trades.charge:
            parts.append((1.0, self.trades.charge))
        return parts

    @property
    def risk_term(self) -> native.Term:
        assert self._risk is not None
        return self._risk.term

    def state(self, goal: Goal) -> Statement:
        return_weight, risk_weight, min_return, max_risk = goal
        mean, risk, charge = self._mean, self._risk, self.trades and self.trades.charge
        together: list[tuple[float, native.Term]] = []
        if self.pairs and return_weight and risk_weight:
            pairs, mean, risk = bind_pairs(*self.pairs, risk_weight, self.mandate.frame)
            together = [(1.0, pairs)]
        parts = [(0.0 if together else return_weight, mean.term)] if mean else []
        if risk:
            parts.append((0.0 if together else risk_weight, risk.term))
        if charge:
            parts.append((return_weight, charge))
        target, penalties = None, self.penalties
        if min_return is not None:
            target = Cap("min_return", native.weighted_sum(self.loss_parts()), -min_return)
        elif isinstance(max_risk, Soft):
            penalties = [
                *penalties,
                penalty("max_risk", self.risk_term, max_risk, self.assets.size),
            ]
        elif max_risk is not None:
            target = Cap("max_risk", self.risk_term, max_risk)
        if penalties:
            together += [(soft.price, soft.excess) for soft in penalties]
        return parts + together, target, mean, risk, penalties

    def objective(self, goal: Goal) -> native.Term:
        return native.weighted_sum(self.state(goal)[0])

    def return_scale(self, x: Array) -> float:
        """The typical size of the return, for portfolios like x."""
        return _measure(native.weighted_sum(self.loss_parts()), x)

    def fields(
        self, statement: Statement, x: Array, objective: float, values: list[float]
    ) -> dict[str, Any]:
        """An `Evaluation`'s, some unread, from the parts' values. x must not change afterwards."""
        _, _, mean, risk, _ = statement
        trades, place = self.trades, 1 if mean else 0
        cost = values[place + bool(risk)] if trades and trades.charge else 0.0
        return {
            "assets": self.assets.labels,
            "objective": objective,
            "expected_return": -values[0] - cost if mean else None,
            "risk": values[place] if risk else None,
            "trading_cost": cost,
            "_unread": (
                x,
                mean and (mean.worst_case(x) if mean.worst_case else mean.deferred, values[0]),
                risk and (risk.worst_case(x) if risk.worst_case else risk.deferred, values[place]),
                trades and trades.current,
            ),
        }

    def score(self, goal: Goal, x: Array) -> dict[str, Any]:
        """The fields of an `Evaluation` of any weights."""
        statement = self.state(goal)
        _measure(native.weighted_sum([(1.0, term) for _, term in statement[0]]), x)
        values = [term.value(x) for _, term in statement[0]]
        objective = sum(
            weight * value for (weight, _), value in zip(statement[0], values, strict=True)
        )
        # Adding zero copies, and turns -0.0 into 0.0.
        return completed(self.fields(statement, x + 0.0, objective, values))
