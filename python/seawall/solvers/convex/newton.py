"""Newton's method for maxima of quadratics, whose steps are QPs and far cheaper than cones."""

from __future__ import annotations

import math

from seawall._base.checks import Array
from seawall.solvers.convex.dust import sweep_dust
from seawall.solvers.convex.problem import Problem
from seawall.solvers.convex.quadratic import Quadratic
from seawall.solvers.convex.search import Search
from seawall.solvers.convex.terms import Absolute, Affine, Max, Sum

_POLYHEDRAL = (Sum, Max, Affine, Absolute)
_MAX_STEPS = 20
# The steps are not damped. After this many that close no part of the gap, cones take over.
_MAX_IDLE_STEPS = 3


def suits_newton(problem: Problem) -> bool:
    """Whether the objective is a maximum of quadratics, and the rest is piecewise linear."""
    terms = list(problem.objective.walk())
    capped = [term for cap in problem.caps for term in cap.term.walk()]
    return (
        all(type(term) in (*_POLYHEDRAL, Quadratic) for term in terms)
        and all(type(term) in _POLYHEDRAL for term in capped)
        and any(
            type(piece) is Quadratic for term in terms if type(term) is Max for piece in term.walk()
        )
    )


def descend(search: Search, x: Array) -> Array:
    """Every step is feasible and is priced on the true problem, so it may prove the optimum."""
    idle, least_gap = 0, math.inf
    for _ in range(_MAX_STEPS):
        if idle >= _MAX_IDLE_STEPS or search.out_of_time():
            break
        step = search.solve(x, search.accuracy(), tangents=True)
        if step.status != "optimal":
            break
        x = search.land(step)
        prices = search.price(x, step)
        search.raise_bound(x, prices)
        # The last step is the most accurate, even if rounding makes its objective a little worse.
        is_best = search.offer(x, step, slack=1e-4 * search.allowed_gap(0.01))
        search.log("Newton", step)
        if is_best and search.gap <= search.allowed_gap(0.01):
            sweep_dust(search)
            search.outcome.status = "optimal"
            break
        search.screen.choose(x, prices.pull, search.least_pull(), keep=False)
        idle = 0 if search.gap < 0.9 * least_gap else idle + 1
        least_gap = min(least_gap, search.gap)
    return x if search.outcome.x is None else search.outcome.x
