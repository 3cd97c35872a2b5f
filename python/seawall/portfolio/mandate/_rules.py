"""Constraints and trading, checked and matched to the assets."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from seawall._base.assets import Assets, Axis, PerAsset
from seawall._base.checks import Array, as_floats, as_matrix, as_number, as_vector
from seawall._base.errors import InputError
from seawall._base.labels import unique_labels
from seawall.portfolio._combinations import as_model
from seawall.portfolio._model import Frame, Model
from seawall.portfolio.mandate._constraints import Constraints, Group, Limit, Trading
from seawall.solvers.convex.problem import Region, Term
from seawall.solvers.convex.terms import Absolute

T = TypeVar("T")


class LinearRule(NamedTuple):
    name: str
    row: Array
    lower: float
    upper: float


class ConvexRule(NamedTuple):
    """sign * term <= sign * level, in which the term is made afresh for each solve."""

    name: str
    make_term: Callable[[Frame], Term]
    level: float
    sign: float = 1.0


def _named(items: Any, kind: type[T], argument: str) -> list[tuple[Hashable, T]]:
    if items is None or isinstance(items, kind):
        items = [] if items is None else [items]
    if not isinstance(items, Mapping | Sequence):
        raise InputError(f"{argument} must be a dict or a list of {kind.__name__}s")
    pairs = list(items.items() if isinstance(items, Mapping) else enumerate(items))
    for name, item in pairs:
        if not isinstance(item, kind):
            raise InputError(f"{argument}[{name!r}] must be a {kind.__name__}, not {item!r}")
    return pairs


def _interval(lower: Any, upper: Any, name: str) -> tuple[float, float]:
    ends = []
    for value, side, missing in ((lower, "lower", -math.inf), (upper, "upper", math.inf)):
        absent = value is None or (isinstance(value, float) and value == missing)
        ends.append(missing if absent else as_number(value, f"the {side} limit of {name}"))
    return ends[0], ends[1]


def read_limits(constraints: Constraints) -> list[tuple[str, Model, float]]:
    return [
        (
            f"limit {name!r}",
            as_model(limit.risk, f"the risk of limit {name!r}", "risk"),
            as_number(limit.at_most, f"at_most of limit {name!r}"),
        )
        for name, limit in _named(constraints.limits, Limit, "limits")
    ]


class Mandate:
    """Everything that a portfolio must meet, as rules that carry the user's names for them."""

    def __init__(
        self,
        assets: Assets,
        constraints: Constraints,
        limits: list[tuple[str, Model, float]],
        trading: Trading | None,
    ) -> None:
        self.assets = assets
        self.lower = self._bound(constraints.lower, "lower", 0.0, -math.inf)
        self.upper = self._bound(constraints.upper, "upper", math.inf, math.inf)
        self.linear_rules: list[LinearRule] = []
        self.convex_rules: list[ConvexRule] = []
        self._add_budget(constraints.budget)
        for name, group in _named(constraints.groups, Group, "groups"):
            self._add_group(f"group {name!r}", group)
        self._add_linear(constraints.linear)
        # Each is a centre and a distance from it that no weight can exceed.
        self._balls: dict[str, tuple[Array, float]] = {}
        self._add_ball("gross", np.zeros(assets.size), constraints.gross)
        self.current: Array | None = None
        self.costs: Array | None = None
        if trading is not None:
            self._add_trading(trading)
        for name, model, level in limits:
            self.convex_rules.append(
                ConvexRule(name, lambda frame, model=model: model._bind(frame).term, level)  # type: ignore[misc]
            )

    def _bound(self, value: Any, name: str, default: float, missing: float) -> Array:
        if value is None:
            return np.full(self.assets.size, missing)
        if type(value) in (int, float) and abs(value) < 1e30:
            return np.full(self.assets.size, float(value))
        if isinstance(value, Mapping):
            value = {label: missing if bound is None else bound for label, bound in value.items()}
        bounds = self.assets.align(PerAsset.read(value, name, allow_infinite=True), default)
        if (bounds == -missing).any():
            asset = self.assets.name(int((bounds == -missing).argmax()))
            raise InputError(f"{name} is {-missing} for {asset}")
        return np.where(np.sign(missing) * bounds >= 1e30, missing, bounds)

    def _add_budget(self, budget: Any) -> None:
        if isinstance(budget, list | tuple):
            if len(budget) != 2:
                raise InputError("budget must be a number, a (least, most) pair or None")
            self.budget = _interval(budget[0], budget[1], "budget")
        elif budget is None:
            self.budget = -math.inf, math.inf
        else:
            total = as_number(budget, "budget")
            self.budget = total, total
        self._add_rule("the budget", np.ones(self.assets.size), *self.budget)

    def _add_rule(self, name: str, row: Array, lower: float, upper: float) -> None:
        if lower > -math.inf or upper < math.inf:
            self.linear_rules.append(LinearRule(name, row, lower, upper))

    def _add_group(self, name: str, group: Group) -> None:
        members = tuple(group.assets)
        if any(isinstance(member, bool) or not isinstance(member, Hashable) for member in members):
            raise InputError(f"{name} must list its assets by label or position, not by a mask")
        row = np.zeros(self.assets.size)
        row[self.assets.locate(unique_labels(members, name), name)] = 1
        self._add_rule(name, row, *_interval(group.lower, group.upper, name))

    def _add_linear(self, linear: Any) -> None:
        several = isinstance(linear, list | tuple)
        for k, part in enumerate(linear if several else [] if linear is None else [linear]):
            name = f"linear[{k}]" if several else "linear"
            if not all(hasattr(part, field) for field in ("A", "lb", "ub")):
                raise InputError(f"{name} must be a scipy.optimize.LinearConstraint")
            rows = as_matrix(np.atleast_2d(as_floats(part.A, name)), f"{name}.A")
            self.assets.order(Axis(f"{name}.A", rows.shape[1], None))
            lower = as_vector(part.lb, f"{name}.lb", len(rows), allow_infinite=True)
            upper = as_vector(part.ub, f"{name}.ub", len(rows), allow_infinite=True)
            for i, row in enumerate(rows):
                label = f"row {i} of {name}"
                self._add_rule(label, row, *_interval(float(lower[i]), float(upper[i]), label))

    def _add_ball(self, name: str, center: Array, radius: Any) -> None:
        if radius is None or (isinstance(radius, float) and radius == math.inf):
            return
        radius = as_number(radius, name, least=0)
        self._balls[name] = center, radius
        rates = np.ones(self.assets.size)
        self.convex_rules.append(
            ConvexRule(name, lambda frame: Absolute(rates, center, frame.length), radius)
        )

    def _add_trading(self, trading: Trading) -> None:
        self.current = self.assets.align(PerAsset.read(trading.current, "current"), default=0.0)
        costs = self.assets.align(PerAsset.read(trading.costs, "costs"), default=0.0)
        if costs.min() < 0:
            asset = self.assets.name(int(costs.argmin()))
            raise InputError(f"costs is negative for {asset}: {costs.min():g}")
        self.costs = costs if costs.any() else None
        self._add_ball("max_turnover", self.current, trading.max_turnover)

    def lengths(self) -> list[float]:
        """Guesses at the size of the portfolio, the likeliest first."""
        if self.budget[0] > 0 or self.budget[1] < 0:
            size = min(abs(self.budget[0]), abs(self.budget[1]))
            return [as_number(size, "the size of the budget", least=1e-30, most=1e30)]
        widest = np.minimum(np.maximum(np.abs(self.lower), np.abs(self.upper)), 1e100)
        sizes = [float(np.linalg.norm(widest)), *map(abs, self.budget)]
        sizes += [float(np.abs(center).sum()) + radius for center, radius in self._balls.values()]
        size = min((size for size in sizes if 1e-30 < size < 1e30), default=math.inf)
        return [size] if size <= 10 else [1.0] if size == math.inf else [1.0, size]

    def region(
        self, rules: Sequence[LinearRule], convex: Sequence[ConvexRule], length: float
    ) -> Region:
        floor, ceiling = self.lower, self.upper
        if rules and rules[0].name == "the budget":
            if math.isfinite(spare := rules[0].upper - float(self.lower.sum())):
                ceiling = np.minimum(ceiling, self.lower + spare)
            if math.isfinite(spare := float(self.upper.sum()) - rules[0].lower):
                floor = np.maximum(floor, self.upper - spare)
        for rule in convex:
            if rule.name in self._balls:
                center, radius = self._balls[rule.name]
                floor, ceiling = (
                    np.maximum(floor, center - radius),
                    np.minimum(ceiling, center + radius),
                )
        rows = np.array([rule.row for rule in rules]).reshape(len(rules), self.assets.size)
        lower, upper = (
            np.array([rule.lower for rule in rules]),
            np.array([rule.upper for rule in rules]),
        )
        return Region(self.lower, self.upper, rows, lower, upper, length, floor, ceiling)

    def rest(self, costs_count: bool) -> Array:
        """Where each weight probably ends if it is not worth moving."""
        sticky = "max_turnover" in self._balls or (costs_count and self.costs is not None)
        if self.current is not None and sticky:
            return np.clip(self.current, self.lower, self.upper)
        return np.where(self.lower >= 0, self.lower, np.where(self.upper <= 0, self.upper, np.nan))
