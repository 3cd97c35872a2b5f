"""The convex sets over which the worst case is taken."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from types import SimpleNamespace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from seawall._base.checks import Array, Indices, as_count, as_floats, as_number
from seawall._base.errors import InputError
from seawall.solvers._shared.functions import MAX_VARIABLES, as_start
from seawall.solvers._shared.region import Region, as_limits


class UncertaintySet(ABC):
    """A convex set of y. Local searches use coordinates u, with ``y = origin + scale * u``.

    Attributes:
        lower, upper: (m,), a box that holds the set.
        center: (m,), a point well inside it.
    """

    def __init__(self, lower: Array, upper: Array, center: Array) -> None:
        self.lower, self.upper, self.center = lower.copy(), upper.copy(), center
        width = upper - lower
        known = np.isfinite(width) & (width > 0)
        self.scale: Array = np.where(known, width, np.maximum(np.abs(center), 1))
        self.origin: Array = np.where(np.isfinite(lower), lower, center)

    @property
    def dimension(self) -> int:
        return len(self.center)

    @abstractmethod
    def vertex_count(self) -> int:
        """Zero if the set is not the hull of finitely many points."""

    def vertices(self, indices: Indices) -> Array:
        """The vertices with these numbers, one in each row."""
        return np.empty((0, self.dimension))

    @abstractmethod
    def sample(self, rng: np.random.Generator, count: int) -> Array:
        """Points spread over the set and its boundary, one in each row."""

    def region(self) -> Region:
        """The set in the coordinates u."""
        # Rounding outwards makes a y that is at a limit exactly so, once it has been clipped.
        low, high = ((side - self.origin) / self.scale for side in (self.lower, self.upper))
        bounds = SimpleNamespace(lb=low, ub=high + 1e-15 * np.abs(high))
        return Region((self.center - self.origin) / self.scale, bounds, self._constraints())

    def locate(self, u: Array) -> Array:
        return np.minimum(np.maximum(self.origin + self.scale * u, self.lower), self.upper)

    def repair(self, y: Array) -> Array:
        """Remove the rounding by which a local search may have left the set."""
        return y

    def _constraints(self) -> list[Any]:
        return []

    def _linear(self, A: Array, lower: Any, upper: Any) -> Any:
        shift = A @ self.origin
        return SimpleNamespace(A=A * self.scale, lb=lower - shift, ub=upper - shift)


class Box(UncertaintySet):
    """``lower <= y <= upper``, where each is (m,) or a scalar. A limit may be infinite.

    Example:
        >>> Box([-1, 0], 2).dimension
        2
    """

    def __init__(self, lower: ArrayLike, upper: ArrayLike) -> None:
        size = max(as_floats(lower, "lower").size, as_floats(upper, "upper").size)
        size = as_count(size, "the dimension of the Box", most=MAX_VARIABLES)
        low, high = as_limits(lower, upper, "the Box", size)
        finite = np.isfinite(low) & np.isfinite(high)
        middle = np.where(finite, low, 0) / 2 + np.where(finite, high, 0) / 2
        super().__init__(low, high, np.clip(middle, low, high))
        self._free, self._is_bounded = np.flatnonzero(low < high), bool(finite.all())

    def __repr__(self) -> str:
        return f"Box({self.lower!r}, {self.upper!r})"

    def vertex_count(self) -> int:
        return 1 << len(self._free) if self._is_bounded else 0

    def vertices(self, indices: Indices) -> Array:
        columns = np.repeat(self.lower[:, None], len(indices), axis=1)
        for bit, j in enumerate(self._free):
            columns[j] = np.where(indices >> bit & 1, self.upper[j], self.lower[j])
        return columns.T

    def sample(self, rng: np.random.Generator, count: int) -> Array:
        shape = (count, self.dimension)
        strata = rng.permuted(np.broadcast_to(np.arange(count)[:, None], shape), axis=0)
        shares = (strata + rng.random(shape)) / count
        if self.dimension > 8:
            shares[::2] = 2 * shares[::2].round() - 0.5
        bounded = np.isfinite(self.upper - self.lower)
        return self.locate(np.where(bounded, shares, rng.normal(size=shape)))


class Ball(UncertaintySet):
    """``|y - center| <= radius`` in the Euclidean norm, where `center` is (m,).

    Example:
        >>> Ball([0, 0], 0.5).upper
        array([0.5, 0.5])
    """

    def __init__(self, center: ArrayLike, radius: float) -> None:
        middle = as_start(center, "center")
        self.radius = as_number(radius, "radius", least=0)
        super().__init__(middle - self.radius, middle + self.radius, middle)
        self.origin, self.scale = middle, np.full(len(middle), self.radius or 1.0)

    def __repr__(self) -> str:
        return f"Ball({self.center!r}, {self.radius!r})"

    def vertex_count(self) -> int:
        return 0

    def sample(self, rng: np.random.Generator, count: int) -> Array:
        points = rng.normal(size=(count, self.dimension))
        points /= np.linalg.norm(points, axis=1, keepdims=True)
        points[::2] *= rng.random((len(points[::2]), 1)) ** (1 / self.dimension)
        return self.locate(points)

    def repair(self, y: Array) -> Array:
        distance = float(np.linalg.norm(y - self.center))
        is_inside = distance <= self.radius * (1 - 1e-9)
        return y if is_inside else self.center + (y - self.center) * (self.radius / (distance or 1))

    def _constraints(self) -> list[Any]:
        return [{"type": "ineq", "fun": lambda u: 1 - u @ u, "jac": lambda u: -2 * u}]


class Simplex(UncertaintySet):
    """The vectors of `dimension` probabilities: ``y >= 0`` and ``sum(y) == 1``.

    Example:
        >>> Simplex(4).center
        array([0.25, 0.25, 0.25, 0.25])
    """

    def __init__(self, dimension: int) -> None:
        size = as_count(dimension, "dimension", most=MAX_VARIABLES)
        super().__init__(np.zeros(size), np.ones(size), np.full(size, 1 / size))

    def __repr__(self) -> str:
        return f"Simplex({self.dimension})"

    def vertex_count(self) -> int:
        return self.dimension

    def vertices(self, indices: Indices) -> Array:
        return np.array(indices[:, None] == np.arange(self.dimension), dtype=float)

    def sample(self, rng: np.random.Generator, count: int) -> Array:
        return rng.dirichlet(np.ones(self.dimension), count)

    def repair(self, y: Array) -> Array:
        return y / float(y.sum())

    def _constraints(self) -> list[Any]:
        return [self._linear(np.ones((1, self.dimension)), 1.0, 1.0)]


class Union:
    """The y that lie in any of some sets of one dimension, such as the bands of a filter.

    Attributes:
        sets: The `Box`, `Ball`, `Simplex` and `Polytope` objects, which may overlap.

    Example:
        >>> Union([Box(0, 0.2), Box(0.3, 0.5)]).dimension
        1
    """

    def __init__(self, sets: "Iterable[UncertaintySet | Union]") -> None:
        if not isinstance(sets, Iterable):
            raise InputError(f"Union takes a list of sets, not {type(sets).__name__}")
        self.sets: tuple[UncertaintySet, ...] = tuple(
            part for k, given in enumerate(sets) for part in as_parts(given, f"sets[{k}]")
        )
        if not self.sets:
            raise InputError("a Union needs at least one set")
        if len(dimensions := {part.dimension for part in self.sets}) > 1:
            raise InputError(f"the sets of a Union differ in dimension: {sorted(dimensions)}")

    def __repr__(self) -> str:
        return f"Union({list(self.sets)!r})"

    @property
    def dimension(self) -> int:
        return self.sets[0].dimension


def as_parts(value: Any, name: str = "uncertainty") -> tuple[UncertaintySet, ...]:
    """The convex sets that make up a set."""
    if isinstance(value, Union):
        return value.sets
    if not isinstance(value, UncertaintySet):
        kind = type(value).__name__
        raise InputError(f"{name} must be a Box, Ball, Simplex, Polytope or Union, not {kind}")
    return (value,)
