"""The ways of maximising over y for a fixed x."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from seawall._base.checks import Array, as_floats, as_matrix
from seawall._base.errors import InputError
from seawall.kernels import maximize_over_vertices
from seawall.solvers._shared.functions import Budget, as_arguments, as_function
from seawall.solvers._shared.payoff import Payoff
from seawall.solvers.continuous._sets import Box, UncertaintySet

MOST_LISTED = 1024

_MAX_VERTICES, _MAX_VECTORIZED_VERTICES = 2**16, 2**22
_BATCH = 2**13


@dataclass(frozen=True, slots=True)
class Finds:
    """Scenarios, in rows, that are maximal or nearly so, and their values.

    `shortfall` is the most by which the true maximum can exceed them; zero means certified.
    `has_failed` says that the one climb on which a declared concave f rests did not converge.
    """

    scenarios: Array
    values: Array
    shortfall: float = np.inf
    has_failed: bool = False

    def best(self, count: int) -> "Finds":
        """NaN comes first, so that it is not overlooked."""
        keys = np.where(np.isnan(self.values), -np.inf, -self.values)
        order = np.argpartition(keys, count)[:count] if len(keys) > count else np.arange(len(keys))
        order = order[np.lexsort((order, keys[order]))]
        return Finds(self.scenarios[order], self.values[order], self.shortfall, self.has_failed)

    def joined(self, other: "Finds") -> "Finds":
        scenarios = np.concatenate([self.scenarios, other.scenarios])
        return Finds(scenarios, np.concatenate([self.values, other.values]), self.shortfall)


class Adversary(ABC):
    # Whether a maximiser may move smoothly with x.
    is_mobile = True

    def members(self) -> list["Adversary"]:
        """The adversaries that do the searching."""
        return [self]

    @abstractmethod
    def search(self, payoff: Payoff, x: Array, starts: Array, thorough: bool) -> Finds:
        """`starts` are earlier maximisers, best first. A thorough search gives the final word."""


def near_maximizer_count(x: Array, thorough: bool) -> int:
    return MOST_LISTED if thorough else min(2 * len(x) + 6, 64)


class Enumerator(Adversary):
    """Tries every vertex, which is exact if f is convex in y."""

    is_mobile = False

    def __init__(self, domain: UncertaintySet, vectorized: bool) -> None:
        self._domain, self._count = domain, domain.vertex_count()
        limit = _MAX_VECTORIZED_VERTICES if vectorized else _MAX_VERTICES
        if not 0 < self._count <= limit:
            size = (
                f"{self._count:,}" if self._count < 2**40 else f"2^{self._count.bit_length() - 1}"
            )
            cause = (
                f"has {size} vertices"
                if self._count
                else "is unbounded, or too intricate for its vertices to be listed"
            )
            raise InputError(
                f"curvature='convex' tries every vertex, but this set {cause}; the limit is "
                f"{_MAX_VERTICES:,}, or {_MAX_VECTORIZED_VERTICES:,} with vectorized=True. "
                "Pass quadratic= if f is quadratic in y, or your own maximizer=, or "
                "curvature=None for an uncertified multistart"
            )
        self._first = domain.vertices(np.arange(min(self._count, _BATCH)))

    def search(self, payoff: Payoff, x: Array, starts: Array, thorough: bool) -> Finds:
        count = near_maximizer_count(x, thorough)
        finds = Finds(self._first, payoff.values(x, self._first), 0.0).best(count)
        for first in range(_BATCH, self._count, _BATCH):
            batch = self._domain.vertices(np.arange(first, min(first + _BATCH, self._count)))
            finds = finds.joined(Finds(batch, payoff.values(x, batch)).best(count)).best(count)
        return finds


class QuadraticMaximizer(Adversary):
    """Hands a quadratic in y to the vertex kernel."""

    is_mobile = False

    def __init__(self, quadratic: Any, args: Any, domain: UncertaintySet, budget: Budget) -> None:
        if not isinstance(domain, Box) or not domain.vertex_count():
            raise InputError("quadratic needs a bounded Box")
        self._quadratic, self._args = as_function(quadratic, "quadratic"), as_arguments(args)
        self._box, self._budget = domain, budget

    def search(self, payoff: Payoff, x: Array, starts: Array, thorough: bool) -> Finds:
        pair, box = self._quadratic(x.copy(), *self._args), self._box
        if not isinstance(pair, tuple | list) or len(pair) != 2:
            raise InputError("quadratic(x) must return the pair (H, g)")
        H, g = as_floats(pair[0], "quadratic's H"), as_floats(pair[1], "quadratic's g")
        if not np.isfinite(1e6 * (np.abs(H).sum() + np.abs(g).sum()) * (1 + box.scale.max()) ** 2):
            return Finds(box.center[None], np.array([np.nan]))
        H = as_matrix(H, "quadratic's H", box.dimension, box.dimension)
        if (H.diagonal() * box.scale**2)[box.lower < box.upper].min(initial=0) < -1e-12 * (
            box.scale @ np.abs(H) @ box.scale
        ):
            raise InputError("quadratic's H has a negative diagonal entry, so f is not convex in y")
        found = maximize_over_vertices(
            *(H, g, box.lower, box.upper),
            tol=1e-5 if thorough else 0.05,
            max_vertices=near_maximizer_count(x, thorough),
            max_nodes=20_000_000 if thorough else 500_000,
            time_limit=max(self._budget.seconds_left(), 0.0),
        )
        values = payoff.values(x, found.vertices)
        if thorough:
            self._require_agreement(payoff, x, H, g, found.vertices[0])
        return Finds(found.vertices, values, found.upper_bound - found.value)

    def _require_agreement(self, payoff: Payoff, x: Array, H: Array, g: Array, best: Array) -> None:
        points = np.vstack([best, self._box.sample(np.random.default_rng(0), 4)])
        own, stated = payoff.values(x, points), ((points @ H / 2 + g) * points).sum(axis=1)
        if np.ptp(own - stated) > 1e-7 * (np.abs(own).max() + np.abs(stated).max()):
            raise InputError(
                "fun(x, y) is not y'Hy/2 + g'y plus a constant, for quadratic's H and g"
            )


class UserMaximizer(Adversary):
    def __init__(self, maximizer: Any, args: Any, domain: UncertaintySet) -> None:
        self._maximizer, self._args = as_function(maximizer, "maximizer"), as_arguments(args)
        self._domain = domain

    def search(self, payoff: Payoff, x: Array, starts: Array, thorough: bool) -> Finds:
        domain = self._domain
        rows = np.array(as_floats(self._maximizer(x.copy(), *self._args), "maximizer(x)"), ndmin=2)
        if rows.ndim != 2 or rows.shape[1] != domain.dimension or not len(rows):
            wanted = f"({domain.dimension},) or (k, {domain.dimension})"
            raise InputError(f"maximizer(x) must have shape {wanted}, but it has {rows.shape}")
        if not np.isfinite(rows).all():
            return Finds(domain.center[None], np.array([np.nan]))
        if (np.maximum(domain.lower - rows, rows - domain.upper) > 1e-6 * domain.scale).any():
            raise InputError("maximizer(x) returned a point outside the uncertainty set")
        return Finds(rows, payoff.values(x, rows)).best(MOST_LISTED)
