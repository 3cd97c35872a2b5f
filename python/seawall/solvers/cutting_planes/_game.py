"""The rounds between an implementor, which is the convex engine, and the adversaries in `Cuts`."""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from seawall._base.checks import Array
from seawall.solvers.convex.cuts import Cuts
from seawall.solvers.convex.problem import Outcome, Problem, Settings
from seawall.solvers.convex.program import Step
from seawall.solvers.convex.search import FEASIBILITY, Search
from seawall.solvers.convex.terms import unit_of

# After this many rounds no free variable is fixed again.
_DROPPING_ROUNDS = 12
# How far along a ray the adversary is asked, in multiples of the size of x.
_DISTANCES = (1.0, 1e2, 1e4, 1e6, 1e9)


class History(NamedTuple):
    """The state after each round, as arrays.

    Attributes:
        lower, upper: The best bounds on the optimum so far; infinite until there is one.
        seconds: The time since the first round began.
    """

    lower: Array
    upper: Array
    seconds: Array


class Game:
    """Bienstock's (2006) loop, from a feasible `anchor`.

    The adversaries are asked about a running average, in which the newest iterate has the weight
    `averaging`. If a cap is only known by its tangents, that point is first pulled back towards the
    anchor until it is feasible, so that every round gives a true upper bound.
    """

    def __init__(
        self, problem: Problem, settings: Settings, anchor: Array, averaging: float
    ) -> None:
        self._search, self._averaging = Search(problem, settings), averaging
        self._anchor = self._average = self._x = anchor
        self._players = [term for term in self._search.terms if isinstance(term, Cuts)]
        self._others = [term for term in self._search.terms if not isinstance(term, Cuts)]
        self._records: list[tuple[float, float, float]] = []

    @property
    def history(self) -> History:
        return History(*np.array(self._records).reshape(-1, 3).T)

    @property
    def _allowed_gap(self) -> float:
        """Zero until an adversary has proved a finite bound."""
        allowed = self._search.allowed_gap(0.01)
        return allowed if np.isfinite(allowed) else 0.0

    def play(self, max_rounds: int, watch: Callable[[Outcome], bool] | None = None) -> Outcome:
        """`watch` sees each round, and ends the game by returning True."""
        search, outcome, started = self._search, self._search.outcome, time.monotonic()
        if search.screen.active:
            search.screen.around(self._anchor)
        for term in search.terms:
            term.begin(self._anchor)
        search.offer(self._anchor, None)
        status = None
        while status is None:
            status = "time_limit" if search.out_of_time() else self._round()
            lower = min(outcome.lower_bound, outcome.objective)
            self._records.append((lower, outcome.objective, time.monotonic() - started))
            stopped = watch is not None and watch(outcome)
            if search.gap <= self._allowed_gap:
                status = "optimal"
            elif status is None and (stopped or outcome.rounds >= max_rounds):
                status = "stopped" if stopped else "iteration_limit"
        outcome.status = status
        return outcome

    def _round(self) -> str | None:
        search, problem = self._search, self._search.problem
        step = search.solve(self._x, max(1e-5 * search.settings.tol, 1e-13))
        if step.status == "time_limit":
            return step.status
        if step.status == "unbounded":
            return None if self._cut_ray(step.x) else "unbounded"
        if step.status == "infeasible":
            # The anchor is feasible, so the caps leave no room for rounding.
            loosened, search.leeway = not search.leeway, 0.3 * FEASIBILITY
            return None if loosened else "stalled"
        self._x = x = search.land(step)
        prices = search.price(x, step)
        search.raise_bound(x, prices)
        search.raise_bound_unsnapped(step)
        # While the anchor's variables stay free, no new tangent can make a round infeasible.
        keep = bool(problem.caps) or search.outcome.rounds > _DROPPING_ROUNDS
        least_pull = 0.1 * self._allowed_gap / problem.region.length
        freed = search.screen.choose(x, prices.pull, least_pull, keep)
        tightened = self._tighten(x, step)
        search.log("cuts", step)
        return None if freed or tightened else "stalled"

    def _tighten(self, x: Array, step: Step) -> bool:
        for player in self._players:
            player.drop_idle()
        self._average = (1 - self._averaging) * self._average + self._averaging * x
        region = self._search.problem.region
        query = self._feasible(np.clip(self._average, region.lower, region.upper))
        refined = sum(term.refine(x, step, False) for term in self._others) > 0
        if self._ask(query, x, thorough=False) or self._ask(x, x, thorough=False) or refined:
            return True
        refined = sum(term.refine(x, step, True) for term in self._others) > 0
        if self._ask(x, x, thorough=True) or refined:
            return True
        is_open = self._search.gap > self._allowed_gap
        return is_open and sum(player.sharpen(x) for player in self._players) > 0

    def _ask(self, point: Array, x: Array, thorough: bool) -> bool:
        """Put a point to the adversaries, and say whether their replies cut off x."""
        replies = [player.reply(point, thorough) for player in self._players]
        if thorough or all(map(Cuts.is_accurate, self._players, replies)):
            self._search.offer(point, None)
        pairs = zip(self._players, replies, strict=True)
        return sum(player.add([(point, reply)], x) for player, reply in pairs) > 0

    def _cut_ray(self, ray: Array) -> bool:
        region = self._search.problem.region
        ray = ray * (max(region.length, np.abs(self._x).sum()) / np.abs(ray).sum())
        points = (np.clip(self._x + far * ray, region.lower, region.upper) for far in _DISTANCES)
        return any(
            self._ask(point, point, thorough=True)
            or sum(term.refine(point, None, True) for term in self._others)
            for point in points
        )

    def _feasible(self, point: Array) -> Array:
        from scipy.optimize import brentq

        caps, anchor = self._search.problem.caps, self._anchor

        def excess(share: float) -> float:
            at = anchor + share * (point - anchor)
            worst = max((cap.term.value(at) - cap.level) / unit_of(cap.term) for cap in caps)
            return worst - 0.5 * FEASIBILITY

        if not caps or excess(1.0) <= 0:
            return point
        share = float(brentq(excess, 0.0, 1.0, xtol=1e-13)) if excess(0.0) < 0 else 0.0
        return anchor + share * (point - anchor)
