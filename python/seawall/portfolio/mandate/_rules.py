"""Constraints and trading, checked and matched to the assets."""

from __future__ import annotations

import copy
import math
from collections.abc import Collection, Hashable, Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple, TypeVar

import numpy as np

from seawall._base.assets import Assets, Axis, PerAsset
from seawall._base.checks import Array, as_floats, as_matrix, as_number, as_vector
from seawall._base.errors import InputError
from seawall._base.labels import unique_labels
from seawall.kernels._dispatch import native
from seawall.portfolio._combinations import as_model
from seawall.portfolio._model import Frame, Model
from seawall.portfolio.mandate._constraints import (
    Constraints,
    Exposure,
    Group,
    Limit,
    Soft,
)
from seawall.portfolio.mandate._sparsity import ON_POSITIONS, read_sparsity

T = TypeVar("T")
_RESERVED = frozenset(
    ("budget", "min_return", "max_risk", "gross", "max_turnover", "max_trade", "lower", "upper")
)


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


class Penalty(NamedTuple):
    """A soft limit, whose `excess` is the larger of two pieces. The first is what passes it.

    `sign` is 1 for an upper limit and -1 for a lower.
    """

    key: Hashable
    excess: native.Max
    price: float
    sign: float


def penalty(key: Hashable, term: native.Term, limit: Soft, size: int, sign: float = 1) -> Penalty:
    """For a lower limit the term is already negated."""
    over = native.weighted_sum([(1.0, term)], -sign * limit.level)
    return Penalty(key, native.Max([over, native.weighted_sum([])], size), limit.price, sign)


@lru_cache(maxsize=4)
def _ones(size: int) -> Array:
    return np.ones(size)


class Rules:
    """Caps and soft limits, with the key under which a result reports each."""

    def __init__(self, size: int) -> None:
        self._size = size
        self.caps: list[Cap] = []
        self.keys: list[Hashable] = []
        self.penalties: list[Penalty] = []

    def add(self, name: str, key: Hashable, term: native.Term, level: float | Soft) -> None:
        if isinstance(level, Soft):
            self.penalties.append(penalty(key, term, level, self._size))
        else:
            self.caps.append(Cap(name, term, level))
            self.keys.append(key)

    def add_ball(self, name: str, center: Array, radius: Any) -> None:
        """A cap on the sum of the distances from a centre."""
        if radius is not None and not (isinstance(radius, float) and radius == math.inf):
            level = radius if isinstance(radius, Soft) else as_number(radius, name, least=0)
            self.add(name, name, native.absolute(_ones(self._size), center), level)


def _key(given: Hashable, name: str, items: Any, taken: Collection[Hashable]) -> Hashable:
    """The user's own name for a limit, unless there is none or another limit has it."""
    is_own = isinstance(items, Mapping) and given not in taken and given not in _RESERVED
    return given if is_own else name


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


class RiskLimit(NamedTuple):
    name: str
    key: Hashable
    risk: Model
    level: float | Soft


def read_limits(constraints: Constraints | None) -> list[RiskLimit]:
    if constraints is not None and not isinstance(constraints, Constraints):
        raise InputError(f"constraints must be a Constraints, not {type(constraints).__name__}")
    if constraints is None or (type(constraints.limits) is tuple and not constraints.limits):
        return []
    others = constraints.groups, constraints.linear
    taken = {name for items in others if isinstance(items, Mapping) for name in items}
    limits = []
    for given, limit in _named(constraints.limits, Limit, "limits"):
        name, level = f"limit {given!r}", limit.at_most
        risk = as_model(limit.risk, f"the risk of {name}", "risk")
        level = level if isinstance(level, Soft) else as_number(level, f"at_most of {name}")
        limits.append(RiskLimit(name, _key(given, name, constraints.limits, taken), risk, level))
    return limits


class Mandate:
    """The bounds, rows and gross limit that a portfolio must meet, with the user's names for them.

    Attributes:
        region: The bounds and the rows, for the engine.
        frame: The setting for the models.
        row_keys: Under which a result reports each linear rule.
        sparsity: The limits on the number and the size of the positions, or None.
    """

    def __init__(self, assets: Assets, constraints: Constraints) -> None:
        self._assets, zeros = assets, np.zeros(assets.size)
        self.lower = self._bound(constraints.lower, "lower", 0.0, -math.inf)
        self.upper = self._bound(constraints.upper, "upper", math.inf, math.inf)
        self.frame = Frame(assets, zeros, self.lower, self.upper)
        self.linear_rules: list[LinearRule] = []
        self.row_keys: list[Hashable] = []
        self.rules = Rules(assets.size)
        self._add_budget(constraints.budget)
        groups = constraints.groups
        for given, group in _named(groups, Group, "groups"):
            name = f"group {given!r}"
            self._add_group(name, _key(given, name, groups, ()), group)
        self._add_linear(constraints.linear, groups if isinstance(groups, Mapping) else ())
        self.rules.add_ball("gross", zeros, constraints.gross)
        self.sparsity = read_sparsity(
            assets, zeros, constraints.max_assets, constraints.min_position, ON_POSITIONS
        )
        self.region = self.region_of(self.linear_rules)

    def within(self, lower: Array, upper: Array) -> Mandate:
        """The same with narrower bounds. The models keep the wider ones, which still hold."""
        other = copy.copy(self)
        other.lower, other.upper = np.maximum(self.lower, lower), np.minimum(self.upper, upper)
        other.region = other.region_of(self.linear_rules)
        return other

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
        if self._assets.takes_as_is(value) and np.abs(value).max() < 1e30:
            return np.array(value)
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
        self._add_rule("the budget", "budget", np.ones(self._assets.size), *ends)

    def _add_rule(self, name: str, key: Hashable, row: Array, lower: Any, upper: Any) -> None:
        lower, upper = self._hard(key, row, lower, -1.0), self._hard(key, row, upper, 1.0)
        lower, upper = _interval(lower, upper, name)
        if lower > -math.inf or upper < math.inf:
            self.linear_rules.append(LinearRule(name, row, lower, upper))
            self.row_keys.append(key)

    def _hard(self, key: Hashable, row: Array, end: Any, sign: float) -> Any:
        """The end of a row's range, or None once a soft one has become a penalty."""
        if not isinstance(end, Soft):
            return end
        term = native.affine(sign, row, None)
        self.rules.penalties.append(penalty(key, term, end, len(row), sign))
        return None

    def _add_group(self, name: str, key: Hashable, group: Group) -> None:
        members = tuple(group.assets)
        kinds = set(map(type, members))
        if bool in kinds or not all(kind.__hash__ for kind in kinds):
            raise InputError(f"{name} must list its assets by label or position, not by a mask")
        row = np.zeros(self._assets.size)
        row[self._assets.locate(members, name)] = 1
        if row.sum() < len(members):
            unique_labels(members, name)
        self._add_rule(name, key, row, group.lower, group.upper)

    def _add_exposure(self, name: str, key: Hashable, exposure: Exposure) -> None:
        row = self._assets.read(exposure.coefficients, f"the coefficients of {name}")
        self._add_rule(name, key, row, exposure.lower, exposure.upper)

    def _add_linear(self, linear: Any, taken: Collection[Hashable]) -> None:
        if isinstance(linear, Mapping):
            for given, exposure in _named(linear, Exposure, "linear"):
                name = f"exposure {given!r}"
                self._add_exposure(name, _key(given, name, linear, taken), exposure)
            return
        several = isinstance(linear, list | tuple)
        for k, part in enumerate(linear if several else [] if linear is None else [linear]):
            name = f"linear[{k}]" if several else "linear"
            if isinstance(part, Exposure):
                self._add_exposure(name, name, part)
                continue
            if not all(hasattr(part, field) for field in ("A", "lb", "ub")):
                raise InputError(f"{name} must be a scipy.optimize.LinearConstraint or an Exposure")
            rows = as_matrix(np.atleast_2d(as_floats(part.A, name)), f"{name}.A")
            self._assets.order(Axis(f"{name}.A", rows.shape[1], None))
            lower = as_vector(part.lb, f"{name}.lb", len(rows), allow_infinite=True)
            upper = as_vector(part.ub, f"{name}.ub", len(rows), allow_infinite=True)
            for i, (row, *ends) in enumerate(
                zip(rows, lower.tolist(), upper.tolist(), strict=True)
            ):
                label = f"row {i} of {name}"
                self._add_rule(label, label, row, *ends)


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
        and rules.max_assets is rules.min_position is None
        and assets.size <= _MOST_SHARED
        and _PLAIN.issuperset((type(rules.lower), type(rules.upper), type(rules.budget)))
    ):
        return _plain_mandate(assets, rules.lower, rules.upper, rules.budget)
    return Mandate(assets, rules)
