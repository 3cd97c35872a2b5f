"""The CVaR of linear losses: a smooth model to get close, then an exact relaxation."""

from __future__ import annotations

import math

import numpy as np

from seawall._base.checks import Array, Indices
from seawall.kernels._dispatch import native
from seawall.kernels._scenarios import ExactTail, Scenarios, exact_tail, tail_caps
from seawall.solvers.convex.bound import Minorant
from seawall.solvers.convex.problem import Term
from seawall.solvers.convex.program import Program, Row, Shape, Step
from seawall.solvers.convex.tail_model import TailModel
from seawall.solvers.convex.terms import as_distribution, unit_of

# Below this many entries a pass is too cheap for a watch list to repay its making.
_WATCH_FROM = 400_000
# A relaxation that errs by this share of the scale had too narrow a band.
_ASTRAY = 2e-3
_MOST_WIDENING = 2
# With more weights than this, a pivot's pass over the band is no longer cheap.
_MOST_PIVOTED = 50


def lower_tail(
    program: Program,
    row: Row,
    weight: float,
    unit: float,
    matrix: Array,
    offsets: Array,
    caps: Array,
    columns: Indices,
    var: float = 0.0,
) -> tuple[int, int, int]:
    """Lower the CVaR of matrix @ variables[columns] + offsets (Rockafellar and Uryasev, 2000).

    `var` is a guess at the threshold. Returns the variables for the threshold and the excess,
    and the epigraph's number.
    """
    threshold = program.variable(unit, guess=var)
    hinges = np.empty((len(matrix), len(columns) + 1))
    hinges[:, :-1], hinges[:, -1] = matrix, -1
    excess, number = program.epigraph(
        Shape.HINGE_SUM, unit, hinges, offsets, caps, np.concatenate((columns, [threshold]))
    )
    row.auxiliary[threshold] = row.auxiliary[excess] = weight
    return threshold, excess, number


class Tail(Term):
    """The CVaR of the loss -scenarios @ (x - origin).

    Attributes:
        model: While set, the term is this smooth stand-in, and no bound follows from it.
        rows: The watch list, outside which no scenario is expected to reach the tail; or None.
        is_linear: Whether the problem is linear but for hinges that stand in the objective.
    """

    def __init__(
        self,
        scenarios: Scenarios,
        beta: float,
        probabilities: Array | None,
        origin: Array,
        length: float,
    ) -> None:
        self.scenarios, self.beta, self.probabilities = scenarios, beta, probabilities
        self.origin, self.kink, self.length = origin, origin, length
        self.count = len(scenarios.matrix)
        self.caps = tail_caps(beta, probabilities, self.count)
        self.scale = 0.5 * scenarios.typical_entry * length
        self.model: TailModel | None = None
        self.rows: Indices | None = None
        self.is_linear = False
        self._partition: native.Partition | None = None
        self._known: tuple[Array, Array, ExactTail] | None = None

    def freedom(self, x: Array) -> int:
        """About how many ways a portfolio like x can move, which is how many scenarios can bind."""
        return len((x != self.origin).nonzero()[0]) + 2

    def band_size(self, x: Array) -> int:
        """How many scenarios near the VaR to keep apart, for a portfolio like x."""
        active = self.freedom(x)
        size = max(min(8 * active, 1.5 * active + 700), 0.4 * math.sqrt(self.count * active), 40)
        return int(max(2 * size, min(3 * size, 2700 / active)) if self.pivots(active) else size)

    def pivots(self, freedom: int) -> bool:
        """Whether a relaxation will go to the simplex method, and its rows be cheap."""
        return self.is_linear and freedom < _MOST_PIVOTED

    def exact(self, x: Array) -> ExactTail:
        return self._evaluate(x)[1]

    def _evaluate(self, x: Array) -> tuple[Array, ExactTail]:
        if self._known is None or self._known[0] is not x:
            self._known = None
            losses = self.scenarios.losses(x - self.origin)
            self._known = x, losses, exact_tail(losses, self.caps)
        return self._known[1:]

    def watched(self, values: Array) -> Array:
        """The part of a per-scenario array that is on the watch list."""
        return values if self.rows is None or len(values) == 1 else values[self.rows]

    def watch(self, x: Array) -> Array:
        """Make one full pass to choose the watch list, and return its losses."""
        self.rows = None
        if self.scenarios.matrix.size < _WATCH_FROM or self.scenarios.has_cheap_passes(x):
            return self.scenarios.losses(x - self.origin)
        losses, tail = self._evaluate(x)
        size = len(tail.rows) + 8 * math.sqrt(self.count * self.freedom(x)) + 2 * self.band_size(x)
        if size < 0.6 * self.count:
            self.rows = native.nearest_rows(losses, self.scenarios.norms(), tail.var, int(size))
        return self.watched(losses)

    def value(self, x: Array) -> float:
        return self.exact(x).value if self.model is None else self.model.value(x)

    def begin(self, x: Array) -> None:
        if self.model is None:
            self.rows = None
        self.model = None
        self._partition = native.Partition(self.scenarios.view)
        self._anchor, self._widening = x, 1
        self._split(*self._look(x), self.band_size(x))

    def _look(self, x: Array) -> tuple[Array, ExactTail]:
        if self.rows is None:
            return self._evaluate(x)
        losses = self.scenarios.losses(x - self.origin, self.rows)
        return losses, exact_tail(losses, self.watched(self.caps))

    def _split(self, losses: Array, tail: ExactTail, band_size: int) -> bool:
        assert self._partition is not None
        norms = self.scenarios.norms()
        changed = self._partition.refine(
            self.rows,
            losses,
            self.watched(self.caps),
            norms if self.rows is None else norms[self.rows],
            tail.var,
            band_size,
        )
        self._means, caps = self._partition.groups()
        self._group_caps, self._var = np.minimum(caps, 2), tail.var
        return changed

    def refine(self, x: Array, step: Step | None, thorough: bool) -> bool:
        losses, tail = self._evaluate(x) if thorough else self._look(x)
        assumed = exact_tail(self._means @ (self.origin - x), self._group_caps).value
        if step is not None:
            # A term that does not bind may be understated for as long as it stays slack.
            assumed = max(assumed, step.variables[self._threshold] + step.variables[self._excess])
        if tail.value <= assumed + 1e-12 * max(self.scale, abs(tail.value)):
            return False
        if thorough:
            self.rows = None
        if tail.value < assumed + _ASTRAY * self.scale or self._widening >= _MOST_WIDENING:
            return self._split(losses, tail, self.band_size(x))
        # The band was too narrow to hold the solution, which ran far from the smoothed optimum.
        self._widening *= 2
        widened = self._split(
            *self._look(self._anchor), self._widening * self.band_size(self._anchor)
        )
        return self._split(losses, tail, self.freedom(x)) or widened

    def lower(self, program: Program, row: Row, weight: float) -> None:
        if self.model is not None:
            self.model.lower(program, row, weight)
            return
        self._threshold, self._excess, self._epigraph = lower_tail(
            program,
            row,
            weight,
            unit_of(self),
            -self._means[:, program.free],
            self._means @ (self.origin - program.fixed),
            self._group_caps,
            program.columns,
            self._var,
        )

    def support(self, x: Array, step: Step | None, weight: float, total: Minorant) -> None:
        if self.model is not None:
            slope = self.model.gradient
        elif step is None:
            tail = self.exact(x)
            slope = -self.scenarios.weighted_sum(tail.rows, tail.weights)
        else:
            slope = -as_distribution(step.duals[self._epigraph][1], self._group_caps) @ self._means
        total.add(weight, float(slope @ (x - self.origin)), slope)
