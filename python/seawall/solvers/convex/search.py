"""The state that the rounds of one solve share, and the steps that they all take."""

from __future__ import annotations

import time

import numpy as np

from seawall._base.checks import Array
from seawall.kernels._dispatch import native
from seawall.solvers.convex.bound import Prices, lower_bound, price
from seawall.solvers.convex.problem import Cap, Outcome, Problem, Round, Settings
from seawall.solvers.convex.program import Program, Step
from seawall.solvers.convex.screening import Screen
from seawall.solvers.convex.semidefinite import solve_with_boxes
from seawall.solvers.convex.terms import unit_of

# The share of its own scale by which a row or a cap may be exceeded.
FEASIBILITY = 1e-9
_PENALTY = 1e3


class Search:
    def __init__(self, problem: Problem, settings: Settings) -> None:
        self.problem, self.settings = problem, settings
        self.terms = problem.terms()
        self.scale = unit_of(problem.objective)
        region = problem.region
        # Zero counts as a corner, so that a weight that is not held is exactly that.
        kinks = [np.zeros(len(region.lower)), *(t.kink for t in self.terms if t.kink is not None)]
        distinct = {kink.tobytes(): kink for kink in kinks}.values()
        self._stops = np.array([region.lower, region.upper, *distinct])
        self.screen = Screen(problem, self._stops)
        self.outcome = Outcome()
        # Caps are widened by this share of their scale when they leave no interior.
        self.leeway = 0.0
        self.straining = False
        self.cap_rows: list[int] = []
        self._cap_scales = [cap.term.scale for cap in problem.caps]
        self._row_sizes = np.abs(region.rows).max(axis=1) * region.length

    def out_of_time(self) -> bool:
        return time.monotonic() > self.settings.deadline

    def strain(self, x: Array) -> None:
        """From here on, solve as far as rounding allows, with each term sized by its value at x."""
        self.straining = True
        for term in self.terms:
            if term.scale > 0:
                term.scale = max(abs(term.value(x)), 1e-3 * term.scale)

    def accuracy(self) -> float:
        """The residual to ask of a program. Each free weight's adds to the gap."""
        return (
            1e-15
            if self.straining
            else max(1e-3 * self.settings.tol / max(len(self.screen.free) / 50, 1), 1e-14)
        )

    def solve(
        self, x: Array, tolerance: float, elastic: tuple[Cap, ...] = (), tangents: bool = False
    ) -> Step:
        """Lower the problem around x and solve it. The `elastic` caps may be broken at a price."""
        program = Program(self.problem.region, x, self.screen.free, tangents)
        self.problem.objective.lower(program, program.objective, 1.0)
        self.cap_rows = []
        for cap, scale in zip(self.problem.caps, self._cap_scales, strict=True):
            row, unit = program.row(), unit_of(cap.term)
            cap.term.lower(program, row, 1.0)
            row.constant -= cap.level + self.leeway * max(scale, abs(cap.level))
            if any(cap is other for other in elastic):
                excess = program.variable(unit / _PENALTY, nonnegative=True)
                row.auxiliary[excess] = -1.0
                program.objective.auxiliary[excess] = _PENALTY * self.scale / unit
            self.cap_rows.append(program.require(row))
        self.outcome.rounds += 1
        if program.boxes:
            return solve_with_boxes(program, self.scale, self.settings.deadline)
        warm = self.outcome.rounds > 1
        return program.solve(
            self.scale, tolerance, self.settings.deadline, warm, not self.straining
        )

    def snap(self, x: Array, reach: Array) -> Array:
        """x with each weight within `reach` of a bound or a corner on it, and the rows restored."""
        region = self.problem.region
        rows = region.rows, region.row_lower, region.row_upper
        return native.snap(x, reach, self._stops, *rows, region.length)

    def land(self, step: Step, reach: float = 1e-9) -> Array:
        """The step's weights, on the bounds and corners that an interior point only approaches."""
        length = self.problem.region.length
        reaches = np.full(
            len(step.x), (reach if step.is_interior and not self.straining else 1e-13) * length
        )
        if step.is_interior and not self.straining:
            # A bound is active if its multiplier is larger than the weight's distance from it.
            pressure = np.abs(step.bound_multipliers) * (length / self.scale)
            reaches[self.screen.free] = (
                np.minimum(np.maximum(pressure, reach), 1e3 * reach) * length
            )
        return self.snap(step.x, reaches)

    def price(self, x: Array, step: Step | None) -> Prices:
        return price(self.problem, x, step, self.cap_rows)

    def raise_bound(self, x: Array, prices: Prices) -> None:
        bound = lower_bound(self.problem, x, prices, self.scale)
        if bound > self.outcome.lower_bound:
            self.outcome.lower_bound = bound

    def raise_bound_unsnapped(self, step: Step) -> None:
        """An interior point's multipliers fit it best as it was before it was put on its bounds."""
        if step.is_interior:
            x = self.problem.region.clip(step.x)
            self.raise_bound(x, self.price(x, step))

    def price_certificate(self, x: Array, step: Step) -> tuple[bool, Array]:
        """Whether a program's infeasibility holds with every weight free, and the pulls if not."""
        prices = price(self.problem, x, step, self.cap_rows, weight=0.0)
        y = np.abs(step.multipliers)
        scale = float(y[: len(self._row_sizes)] @ self._row_sizes) + sum(
            float(y[row]) * unit_of(cap.term)
            for cap, row in zip(self.problem.caps, self.cap_rows, strict=True)
        )
        proved = lower_bound(self.problem, x, prices, scale) > 1e-12 * scale
        return proved, prices.pull * (self.problem.region.length / (scale or 1.0))

    def is_feasible(self, x: Array) -> bool:
        region = self.problem.region
        growth = max(1.0, float(np.abs(x).max()) / region.length)
        return bool((region.row_excess(x) <= FEASIBILITY * growth * self._row_sizes).all()) and all(
            cap.term.value(x) - cap.level <= FEASIBILITY * max(scale, abs(cap.level))
            for cap, scale in zip(self.problem.caps, self._cap_scales, strict=True)
        )

    def offer(self, x: Array, step: Step | None, slack: float = 0.0) -> bool:
        """Evaluate x exactly, and keep it if it is feasible and within `slack` of the best."""
        objective = self.problem.objective.value(x)
        if not (self.is_feasible(x) and objective <= self.outcome.objective + slack):
            return False
        self.outcome.x, self.outcome.objective = x, objective
        self.outcome.is_interior = step is not None and step.is_interior
        return True

    def allowed_gap(self, share_of_scale: float) -> float:
        """The tolerance, of the objective or of a share of its scale, whichever is more."""
        size = abs(self.outcome.objective) if self.outcome.x is not None else 0.0
        return self.settings.tol * max(size, share_of_scale * self.scale)

    def least_pull(self) -> float:
        """A weight that is pulled less than this cannot keep the gap open."""
        return 0.1 * self.allowed_gap(0.01) / self.problem.region.length

    @property
    def gap(self) -> float:
        return self.outcome.objective - self.outcome.lower_bound

    def log(self, stage: str, step: Step, note: str = "") -> None:
        if self.settings.observer is not None:
            outcome = self.outcome
            self.settings.observer(
                Round(
                    outcome.rounds,
                    stage,
                    len(step.bound_multipliers),
                    step.iterations,
                    outcome.lower_bound,
                    outcome.objective,
                    note,
                )
            )
