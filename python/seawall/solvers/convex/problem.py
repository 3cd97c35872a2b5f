"""What the engine is given, and what it gives back."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from seawall._base.checks import Array, Indices

if TYPE_CHECKING:
    from seawall.solvers.convex.bound import Minorant
    from seawall.solvers.convex.program import Program, Row, Step


class Term(ABC):
    """A convex function of the weights. A term serves one place in one problem at a time.

    Attributes:
        scale: Its typical magnitude, against which tolerances are measured.
        kink: A point at which optimal weights tend to stick, such as a corner, if there is one.
    """

    scale: float
    kink: Array | None = None
    children: Sequence[Term] = ()

    @abstractmethod
    def value(self, x: Array) -> float:
        """The exact value."""

    @abstractmethod
    def lower(self, program: Program, row: Row, weight: float) -> None:
        """Add `weight` times this term, or a relaxation of it, to a row of the program."""

    @abstractmethod
    def support(self, x: Array, step: Step | None, weight: float, total: Minorant) -> None:
        """Add `weight` times an affine function that is nowhere above this term.

        The multipliers in `step` choose it. Without them it is a tangent at x.
        """

    def begin(self, x: Array) -> None:
        """Set up the first relaxation, around x."""
        return

    def refine(self, x: Array, step: Step | None, thorough: bool) -> bool:
        """Tighten the relaxation if it understates the term at x, and say whether it did.

        Unless `thorough`, it may look only where that is cheap.
        """
        return False

    def stop_guessing(self) -> bool:
        """Give up any model that may overstate the term, and say whether there was one."""
        return False

    def walk(self) -> Iterator[Term]:
        yield self
        for child in self.children:
            yield from child.walk()


@dataclass(frozen=True, slots=True)
class Region:
    """lower <= x <= upper and row_lower <= rows @ x <= row_upper.

    Attributes:
        length: The typical size of the whole of x.
        floor, ceiling: Bounds at least as tight, which the other constraints imply.
    """

    lower: Array
    upper: Array
    rows: Array
    row_lower: Array
    row_upper: Array
    length: float
    floor: Array
    ceiling: Array

    def clip(self, x: Array) -> Array:
        return np.minimum(np.maximum(x, self.lower), self.upper)

    def row_excess(self, x: Array) -> Array:
        values = self.rows @ x
        return np.maximum(np.maximum(values - self.row_upper, self.row_lower - values), 0)


@dataclass(frozen=True, slots=True)
class Cap:
    """The constraint term <= level."""

    term: Term
    level: float


@dataclass(frozen=True, slots=True)
class Problem:
    """Minimise `objective` over `region`, subject to `caps`.

    Attributes:
        rest: Where each variable probably ends if it is not worth moving; NaN if unknown.
    """

    objective: Term
    caps: Sequence[Cap]
    region: Region
    rest: Array

    def terms(self) -> list[Term]:
        roots = [self.objective, *(cap.term for cap in self.caps)]
        return [term for root in roots for term in root.walk()]


class Round(NamedTuple):
    """A report on one round, for logs."""

    number: int
    stage: str
    free: int
    iterations: int
    lower_bound: float
    objective: float
    note: str


@dataclass(frozen=True, slots=True)
class Settings:
    """`deadline` is on the clock `time.monotonic`; `epsilon` asks for the smoothed optimum."""

    tol: float = 1e-8
    deadline: float = math.inf
    epsilon: float | None = None
    observer: Callable[[Round], None] | None = None


class Start(NamedTuple):
    """A point near the optimum.

    Attributes:
        free: Variables to free beside those that x holds off their bounds.
        is_close: Whether it is already as near as smoothing would bring it.
    """

    x: Array
    free: Indices | None = None
    is_close: bool = False


@dataclass(slots=True)
class Outcome:
    """How a solve ended.

    Attributes:
        status: "optimal", "smoothed", "infeasible", "unbounded", "time_limit" or "stalled".
        x: The best feasible point, if one was found; if unbounded, a ray.
        is_interior: Whether x came from the interior-point method.
        free: The variables that a similar problem should start with.
    """

    status: str = "stalled"
    x: Array | None = None
    objective: float = math.inf
    lower_bound: float = -math.inf
    is_interior: bool = False
    rounds: int = 0
    free: Indices | None = None
