"""The engine's main loop: solve a relaxation, check it against the whole problem, tighten it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from seawall._base.checks import Array
from seawall.solvers.convex.dust import sweep_dust
from seawall.solvers.convex.opening import even_portfolio, open_search
from seawall.solvers.convex.problem import Outcome, Problem, Settings, Start
from seawall.solvers.convex.program import Step
from seawall.solvers.convex.search import FEASIBILITY, Search
from seawall.solvers.convex.terms import Sum, unit_of

_MAX_ROUNDS = 5000
# After this many rounds no free weight is fixed again, so the loop cannot cycle.
_DROPPING_ROUNDS = 12
_DISTANT = 1e4


def minimize(problem: Problem, settings: Settings, start: Start | None = None) -> Outcome:
    if (nearby := _without_distant_limits(problem)) is not None:
        outcome = _search(Search(nearby, settings), start)
        x = outcome.x if outcome.status != "unbounded" else None
        if outcome.status == "infeasible" or (
            x is not None
            and (problem.region.clip(x) == x).all()
            and Search(problem, settings).is_feasible(x)
        ):
            return outcome
    return _search(Search(problem, settings), start)


def _without_distant_limits(problem: Problem) -> Problem | None:
    """A huge number that stands for no limit would spoil the scaling. None if there is none."""
    region = problem.region
    caps = [cap for cap in problem.caps if cap.level <= _DISTANT * unit_of(cap.term)]
    reach = _DISTANT * region.length
    ends = np.abs(np.concatenate([region.lower, region.upper, region.row_lower, region.row_upper]))
    if len(caps) == len(problem.caps) and not ((ends > reach) & (ends < np.inf)).any():
        return None
    row_reach = reach * np.abs(region.rows).max(axis=1)
    nearby = replace(
        region,
        lower=np.where(region.lower < -reach, -np.inf, region.lower),
        upper=np.where(region.upper > reach, np.inf, region.upper),
        row_lower=np.where(region.row_lower < -row_reach, -np.inf, region.row_lower),
        row_upper=np.where(region.row_upper > row_reach, np.inf, region.row_upper),
    )
    return replace(problem, caps=caps, region=nearby)


def _search(search: Search, start: Start | None) -> Outcome:
    x = open_search(search, start)
    if search.outcome.status not in ("smoothed", "optimal"):
        search.outcome.status = _finish(search, x)
    outcome = search.outcome
    outcome.free = search.screen.free
    if outcome.x is not None:
        outcome.lower_bound = min(outcome.lower_bound, outcome.objective)
    return outcome


def find_feasible(problem: Problem, settings: Settings) -> Outcome:
    return minimize(
        replace(problem, objective=Sum([])), replace(settings, epsilon=None, observer=None)
    )


def _finish(search: Search, x: Array) -> str:
    for term in search.terms:
        term.begin(x)
    for round_number in range(_MAX_ROUNDS):
        if search.out_of_time():
            return _give_up(search, x, "time_limit")
        step = search.solve(x, search.accuracy())
        if step.status == "time_limit":
            return _give_up(search, x, "time_limit")
        if step.status in ("infeasible", "unbounded"):
            search.log(step.status, step)
            examine = _examine_infeasible if step.status == "infeasible" else _examine_ray
            if verdict := examine(search, x, step):
                return verdict
            continue
        x = search.land(step)
        if _tighten(search, x, step, keep=round_number >= _DROPPING_ROUNDS):
            search.log("exact", step)
            continue
        search.offer(x, step)
        if search.gap > search.allowed_gap(0.01):
            search.raise_bound_unsnapped(step)
        search.log("exact, checked", step)
        if search.gap <= search.allowed_gap(0.01):
            sweep_dust(search)
            return "optimal"
        if _refine(search, x, step, thorough=True):
            continue
        if search.gap <= search.allowed_gap(1.0):
            sweep_dust(search)
            return "optimal"
        if not _loosen(search, x):
            break
    # Where a few assets dwarf the rest, rounding is of their size, as is an even portfolio's value.
    if search.gap <= search.settings.tol * abs(
        search.problem.objective.value(even_portfolio(search))
    ):
        return "optimal"
    return _give_up(search, x, "stalled")


def _refine(search: Search, x: Array, step: Step | None, thorough: bool) -> bool:
    return sum(term.refine(x, step, thorough) for term in search.terms) > 0


def _stop_guessing(search: Search) -> bool:
    return sum(term.stop_guessing() for term in search.terms) > 0


def _tighten(search: Search, x: Array, step: Step, keep: bool) -> bool:
    """Take the step's bound, then do what is cheap to improve the next one."""
    prices = search.price(x, step)
    search.raise_bound(x, prices)
    refined = _refine(search, x, step, thorough=False)
    return search.screen.choose(x, prices.pull, search.least_pull(), keep or refined) or refined


def _loosen(search: Search, x: Array) -> bool:
    """Last resorts, for when rounding stops the rounds short."""
    if _stop_guessing(search):
        return True
    if not search.straining:
        search.strain(x)
        return True
    if search.problem.caps and not search.leeway:
        search.leeway = 0.3 * FEASIBILITY
        return True
    return len(search.problem.rest) <= 2000 and search.screen.release_all()


def _examine_infeasible(search: Search, x: Array, step: Step) -> str | None:
    proved, pull = search.price_certificate(x, step)
    if not proved and search.screen.choose(x, pull, 1e-11, keep=True):
        return None
    if not proved and _stop_guessing(search):
        return None
    # A target at the very edge of its range may miss it by rounding alone.
    if search.problem.caps and not search.leeway:
        search.leeway = 0.3 * FEASIBILITY
        return None
    if proved:
        return "infeasible"
    return None if _loosen(search, x) else "stalled"


def _examine_ray(search: Search, x: Array, step: Step) -> str | None:
    """A ray of the relaxation is either cut off by more scenarios, or checked on the problem."""
    problem = search.problem
    ray = step.x * (problem.region.length / max(float(np.abs(step.x).max()), 1e-300))
    if _refine(search, x + 1e6 * ray, None, thorough=True):
        return None
    feasible = find_feasible(problem, search.settings)
    if feasible.x is None:
        return feasible.status
    near, far = (problem.objective.value(feasible.x + t * ray) for t in (1e4, 2e4))
    if far < near - 1e-5 * search.scale:
        search.outcome.x = ray
        return "unbounded"
    return "stalled"


def _give_up(search: Search, x: Array, status: str) -> str:
    search.offer(x, None)
    search.raise_bound(x, search.price(x, None))
    return status
