"""Newton's method on the smoothed CVaR (Zhu, 2008), over ever larger samples of the scenarios."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from seawall._base.checks import Array
from seawall.solvers.convex.program import Step
from seawall.solvers.convex.search import Search
from seawall.solvers.convex.tail import Tail
from seawall.solvers.convex.tail_model import TailModel

_GROWTH = 5
_MODEL_TOLERANCE = 1e-6
# A level ends with a step that moves the losses by fewer half-widths than this.
_SAMPLE_MOVEMENT = 2.0
_FINAL_MOVEMENT = 1.0
# The simplex method can afford a band that holds the error of a longer last step.
_PIVOTING_MOVEMENT = 3.0
# A watch list is made anew after the losses have moved this far.
_WATCH_MOVEMENT = 3.5


def sample_sizes(tail: Tail, x: Array) -> list[int]:
    """The whole, then ever smaller samples whose tails still say something about x."""
    active = tail.freedom(x)
    least = max(20 * active, 3 * active / max(min(1 - tail.beta, tail.beta), 1e-9), 800)
    sizes = [tail.count]
    while sizes[-1] // _GROWTH >= least:
        sizes.append(sizes[-1] // _GROWTH)
    return sizes


class Smoother:
    """Moves x close to the optimum. Nothing that the engine proves depends on how close."""

    def __init__(self, search: Search, tails: Sequence[Tail]) -> None:
        self._search, self._tails = search, tails
        # A sample can make a cap on its CVaR infeasible when the true one is not.
        self._elastic = tuple(
            cap for cap in search.problem.caps if any(term in tails for term in cap.term.walk())
        )
        self._models: list[TailModel] = []
        self._watching = False
        self.step: Step | None = None

    def use_samples(self, sizes: Sequence[int]) -> None:
        self._models = [TailModel(*pair) for pair in zip(self._tails, sizes, strict=True)]
        for tail, model in zip(self._tails, self._models, strict=True):
            tail.model = model

    def recenter(self, x: Array) -> None:
        for model in self._models:
            model.recenter(x)

    def approach(self, x: Array, warm: bool) -> Array:
        ladders = [[t.count] if warm else sample_sizes(t, x) for t in self._tails]
        for level in reversed(range(max(map(len, ladders)))):
            self.use_samples([sizes[min(level, len(sizes) - 1)] for sizes in ladders])
            self._watching = level == 0 and self._search.settings.epsilon is None
            stage = f"smoothed, 1/{_GROWTH**level}" if level else "smoothed"
            pivoting = all(tail.pivots(tail.freedom(x)) for tail in self._tails)
            final = _PIVOTING_MOVEMENT if pivoting else _FINAL_MOVEMENT
            x = self._descend(x, stage, _SAMPLE_MOVEMENT if level else final, 14, 4)
        if warm:
            # Only the assets that the start held may have been free so far.
            self._screen(x)
        return x

    def converge(self, x: Array, epsilon: float) -> Array:
        """Solve the problem smoothed at `epsilon`, narrowing to it by stages."""
        widths = [model.width for model in self._models]
        while True:
            widths = [max(width / 4, epsilon) for width in widths]
            for model, width in zip(self._models, widths, strict=True):
                model.fix_width(width)
            last = max(widths) == epsilon
            x = self._descend(x, f"epsilon {max(widths):.2g}", 1e-7 if last else 1e-2, 80, 30)
            if last:
                self.recenter(x)
                return x

    def _descend(self, x: Array, stage: str, enough: float, steps: int, halvings: int) -> Array:
        search = self._search
        tolerance = min(_MODEL_TOLERANCE, max(enough**2, 1e-11))
        previous, travelled, watched = None, math.inf, x
        for _ in range(steps):
            if search.out_of_time():
                break
            if self._watching and (travelled > _WATCH_MOVEMENT or self._spread(watched, x) > 2):
                travelled, watched = 0.0, x
                for model in self._models:
                    model.narrow_to_watch_list(x)
            self.recenter(x)
            if previous is not None and any(model.is_riskless for model in self._models):
                # Tied losses say nothing about the tail; the point before them does.
                return previous
            self._screen(x)
            step = self._solve(x, tolerance)
            if step is None:
                break
            self.step, trial = step, search.land(step, 10 * tolerance)
            movement = max(model.movement(trial) for model in self._models)
            search.log(stage, step, f"moved {movement:.2g} half-widths")
            if any(model.is_riskless for model in self._models):
                x = trial
                continue
            if movement < enough and not (self._watching and self._spread(x, trial) > 1.15):
                return trial
            better = self._backtrack(x, trial, step, halvings)
            # A runaway suggests an unbounded problem, which the exact stage will prove.
            if better is None or np.abs(better).max() > 1e3 * search.problem.region.length:
                break
            previous, x, travelled = x, better, math.hypot(travelled, movement)
        return x

    def _spread(self, x: Array, later: Array) -> float:
        """By what factor the weights that are off their bounds have grown in number."""
        if not self._search.screen.active:
            return 1.0
        before, after = (
            len(x) - int(np.count_nonzero(self._search.screen.resting(z))) for z in (x, later)
        )
        return (after + 50) / (before + 50)

    def _screen(self, x: Array) -> None:
        """Choose by the last multipliers, less the common shift that a new budget's would take."""
        screen = self._search.screen
        if self.step is not None and screen.active:
            prices, held = self._search.price(x, self.step), ~screen.resting(x)
            shift = float(prices.rising[held].sum()) / max(int(np.count_nonzero(held)), 1)
            screen.choose(
                x, np.maximum(prices.rising - shift, prices.falling + shift), 0.0, keep=False
            )

    def _solve(self, x: Array, tolerance: float) -> Step | None:
        search = self._search
        while True:
            step = search.solve(x, tolerance, self._elastic)
            if step.status in ("optimal", "inaccurate"):
                return step
            self.step = None
            if step.status != "infeasible":
                return None
            proved, pull = search.price_certificate(x, step)
            if proved or not search.screen.choose(x, pull, 1e-9, keep=True):
                return None

    def _backtrack(self, x: Array, trial: Array, step: Step, halvings: int) -> Array | None:
        start = self._merit(x, step)
        for _ in range(halvings + 1):
            if self._merit(trial, step) < start:
                return trial
            trial = x + 0.4 * (trial - x)
        return None

    def _merit(self, x: Array, step: Step) -> float:
        """The objective, with an exact penalty on each constraint."""
        problem, penalties = self._search.problem, 2 * np.abs(step.multipliers)
        merit = problem.objective.value(x)
        merit += float(penalties[: len(problem.region.rows)] @ problem.region.row_excess(x))
        for cap, row in zip(problem.caps, self._search.cap_rows, strict=True):
            merit += float(penalties[row]) * max(cap.term.value(x) - cap.level, 0.0)
        return merit
