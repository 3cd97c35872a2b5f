"""Constraints and trading, checked and matched to the assets."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple, TypeVar

import numpy as np

from seawall._base.assets import Assets, Axis, PerAsset
from seawall._base.checks import Array, as_floats, as_matrix, as_number, as_vector, is_plain_vector
from seawall._base.errors import InputError
from seawall._base.labels import unique_labels
from seawall.kernels._dispatch import native
from seawall.portfolio._combinations import as_model
from seawall.portfolio._model import Frame, Model
from seawall.portfolio.mandate._constraints import Constraints, Group, Limit, Trading

T = TypeVar("T")


class LinearRule(NamedTuple):
    name: str
    row: Array
    lower: float
    upper: float


class Cap(NamedTuple):
    """term <= level."""

    name: str
    term: native.Term
    level: float


def _named(items: Any, kind: type[T], argument: str) -> list[tuple[Hashable, T]]:
    if items is None or isinstance(items, kind):
        return [] if items is None else [(0, items)]
    if not isinstance(items, Mapping | Sequence):
        raise InputError(f"{argument} must be a dict or a list of {kind.__name__}s")
    pairs = list(items.items() if isinstance(items, Mapping) else enumerate(items))
    for name, item in pairs:
        if not isinstance(item, kind):
            raise InputError(f"{argument}[{name!r}] must be a {kind.__name__}, not {item!r}")
    return pairs


def _interval(lower: Any, upper: Any, name: str) -> tuple[float, float]:
    if type(lower) is type(upper) is float and lower < math.inf and upper > -math.inf:
        return lower, upper
    ends = []
    for value, side, missing in ((lower, "lower", -math.inf), (upper, "upper", math.inf)):
        absent = value is None or (isinstance(value, float) and value == missing)
        ends.append(missing if absent else as_number(value, f"the {side} limit of {name}"))
    return ends[0], ends[1]


def _ball(name: str, center: Array, radius: Any) -> Cap | None:
    """A cap on the sum of the distances from a centre."""
    if radius is None or (isinstance(radius, float) and radius == math.inf):
        return None
    return Cap(
        name, native.absolute(np.ones(len(center)), center), as_number(radius, name, least=0)
    )


def read_limits(constraints: Constraints | None) -> list[tuple[str, Model, float]]:
    if constraints is not None and not isinstance(constraints, Constraints):
        raise InputError(f"constraints must be a Constraints, not {type(constraints).__name__}")
    if constraints is None or (type(constraints.limits) is tuple and not constraints.limits):
        return []
    return [
        (
            f"limit {name!r}",
            as_model(limit.risk, f"the risk of limit {name!r}", "risk"),
            as_number(limit.at_most, f"at_most of limit {name!r}"),
        )
        for name, limit in _named(constraints.limits, Limit, "limits")
    ]


class Mandate:
    """The bounds, rows and gross limit that a portfolio must meet, with the user's names for them.

    Attributes:
        region: The bounds and the rows, for the engine.
        frame: The setting for the models.
    """

    def __init__(self, assets: Assets, constraints: Constraints) -> None:
        self._assets, zeros = assets, np.zeros(assets.size)
        self.lower = self._bound(constraints.lower, "lower", 0.0, -math.inf)
        self.upper = self._bound(constraints.upper, "upper", math.inf, math.inf)
        self.frame = Frame(assets, zeros, self.lower, self.upper)
        self.linear_rules: list[LinearRule] = []
        self._add_budget(constraints.budget)
        for name, group in _named(constraints.groups, Group, "groups"):
            self._add_group(f"group {name!r}", group)
        self._add_linear(constraints.linear)
        gross = _ball("gross", zeros, constraints.gross)
        self.caps = [gross] if gross else []
        self.region = self.region_of(self.linear_rules)

    def stack(self, rules: Sequence[LinearRule]) -> tuple[Array, Array, Array]:
        """The rows, and their lower and upper limits."""
        rows = np.array([rule.row for rule in rules]).reshape(len(rules), self._assets.size)
        return (
            rows,
            np.array([rule.lower for rule in rules]),
            np.array([rule.upper for rule in rules]),
        )

    def region_of(self, rules: Sequence[LinearRule]) -> native.Region:
        return native.Region(self.lower, self.upper, *self.stack(rules))

    def _bound(self, value: Any, name: str, default: float, missing: float) -> Array:
        if value is None:
            return np.full(self._assets.size, missing)
        if type(value) in (int, float) and abs(value) < 1e30:
            return np.full(self._assets.size, float(value))
        if is_plain_vector(value) and np.abs(value).max(initial=0) < 1e30:
            return self._assets.read(value, name)
        if isinstance(value, Mapping):
            value = {label: missing if bound is None else bound for label, bound in value.items()}
        bounds = self._assets.align(PerAsset.read(value, name, allow_infinite=True), default)
        if (bounds == -missing).any():
            asset = self._assets.name(int((bounds == -missing).argmax()))
            raise InputError(f"{name} is {-missing} for {asset}")
        return np.where(np.sign(missing) * bounds >= 1e30, missing, bounds)

    def _add_budget(self, budget: Any) -> None:
        if isinstance(budget, list | tuple):
            if len(budget) != 2:
                raise InputError("budget must be a number, a (least, most) pair or None")
            ends = _interval(budget[0], budget[1], "budget")
        elif budget is None:
            ends = -math.inf, math.inf
        else:
            total = as_number(budget, "budget")
            ends = total, total
        if ends[0] > 0 or ends[1] < 0:
            as_number(min(map(abs, ends)), "the size of the budget", least=1e-30, most=1e30)
        self._add_rule("the budget", np.ones(self._assets.size), *ends)

    def _add_rule(self, name: str, row: Array, lower: float, upper: float) -> None:
        if lower > -math.inf or upper < math.inf:
            self.linear_rules.append(LinearRule(name, row, lower, upper))

    def _add_group(self, name: str, group: Group) -> None:
        members = tuple(group.assets)
        kinds = set(map(type, members))
        if bool in kinds or not all(kind.__hash__ for kind in kinds):
            raise InputError(f"{name} must list its assets by label or position, not by a mask")
        row = np.zeros(self._assets.size)
        row[self._assets.locate(unique_labels(members, name), name)] = 1
        self._add_rule(name, row, *_interval(group.lower, group.upper, name))

    def _add_linear(self, linear: Any) -> None:
        several = isinstance(linear, list | tuple)
        for k, part in enumerate(linear if several else [] if linear is None else [linear]):
            name = f"linear[{k}]" if several else "linear"
            if not all(hasattr(part, field) for field in ("A", "lb", "ub")):
                raise InputError(f"{name} must be a scipy.optimize.LinearConstraint")
            rows = as_matrix(np.atleast_2d(as_floats(part.A, name)), f"{name}.A")
            self._assets.order(Axis(f"{name}.A", rows.shape[1], None))
            lower = as_vector(part.lb, f"{name}.lb", len(rows), allow_infinite=True)
            upper = as_vector(part.ub, f"{name}.ub", len(rows), allow_infinite=True)
            for i, (row, *ends) in enumerate(
                zip(rows, lower.tolist(), upper.tolist(), strict=True)
            ):
                label = f"row {i} of {name}"
                self._add_rule(label, row, *_interval(ends[0], ends[1], label))


_DEFAULT = Constraints()
_PLAIN = frozenset((int, float, type(None)))
# Beyond this many assets reading a mandate is no longer a large share of a solve.
_MOST_SHARED = 500


@lru_cache(maxsize=16)
def _plain_mandate(assets: Assets, lower: Any, upper: Any, budget: Any) -> Mandate:
    return Mandate(assets, Constraints(lower, upper, budget))


def read_mandate(assets: Assets, constraints: Constraints | None) -> Mandate:
    """One of plain numbers has no labels, terms or arrays of the caller's, so it is shared."""
    rules = constraints or _DEFAULT
    if (
        assets.labels is rules.groups is rules.linear is rules.gross is None
        and assets.size <= _MOST_SHARED
        and _PLAIN.issuperset((type(rules.lower), type(rules.upper), type(rules.budget)))
    ):
        return _plain_mandate(assets, rules.lower, rules.upper, rules.budget)
    return Mandate(assets, rules)


class Trades:
    """The present holdings, with the term that charges for leaving them and the cap on that."""

    def __init__(self, assets: Assets, trading: Trading) -> None:
        if not isinstance(trading, Trading):
            raise InputError(f"trading must be a Trading, not {type(trading).__name__}")
        self.current = assets.read(trading.current, "current")
        self.costs = costs = assets.read(trading.costs, "costs")
        if costs[lowest := int(costs.argmin())] < 0:
            raise InputError(f"costs is negative for {assets.name(lowest)}: {costs[lowest]:g}")
        self.charge = native.absolute(costs, self.current) if np.count_nonzero(costs) else None
        self.cap = _ball("max_turnover", self.current, trading.max_turnover)

    def turnover(self, x: Array) -> float:
        return float(np.abs(x - self.current).sum())
