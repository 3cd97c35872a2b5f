"""Finds the point and the free weights from which the exact rounds start."""

from __future__ import annotations

import numpy as np

from seawall._base.checks import Array
from seawall.solvers.convex.newton import descend, suits_newton
from seawall.solvers.convex.problem import Problem, Start
from seawall.solvers.convex.screening import spread_evenly
from seawall.solvers.convex.search import Search
from seawall.solvers.convex.smoothing import Smoother, sample_sizes
from seawall.solvers.convex.tail import Tail
from seawall.solvers.convex.terms import Absolute, Affine, Max, Sum, summands


def open_search(search: Search, start: Start | None) -> Array:
    """Choose the first free weights, and descend by Newton's method where that pays."""
    region, epsilon = search.problem.region, search.settings.epsilon
    x = even_portfolio(search) if start is None else region.clip(start.x)
    # A portfolio of the size that screening starts from, by which to size bands and samples.
    sparse = x if start is not None or np.isnan(search.problem.rest).any() else _thinned(x)
    tails = [term for term in search.terms if isinstance(term, Tail)]
    for tail in tails:
        tail.is_linear = _suits_simplex(search.problem)
    tails = [tail for tail in tails if epsilon or tail.count > 3 * tail.band_size(sparse)]
    smoother = Smoother(search, tails)
    if search.screen.active:
        if start is None:
            smoother.use_samples([sample_sizes(tail, sparse)[-1] for tail in tails])
            smoother.recenter(x)
            x = search.screen.first_guess(-search.price(x, None).rising)
        else:
            search.screen.around(x, start.free)
        # With few weights one cone program is cheaper than several QPs.
        if suits_newton(search.problem):
            return descend(search, x)
    if not tails or (start is not None and start.is_close):
        return x
    for term in search.terms:
        if term not in tails:
            term.begin(x)
    x = smoother.approach(x, warm=start is not None)
    if epsilon is not None:
        _conclude_smoothed(search, smoother, tails, smoother.converge(x, epsilon))
    return x


def _suits_simplex(problem: Problem) -> bool:
    """Whether it is linear but for hinges that stand in the objective itself."""
    others = (term for _, term in summands(problem.objective) if type(term) not in (Tail, Absolute))
    return all(
        type(part) in (Sum, Max, Affine)
        for term in (*others, *(cap.term for cap in problem.caps))
        for part in term.walk()
    )


def _thinned(x: Array) -> Array:
    return np.concatenate((x[:30], np.zeros(len(x[30:]))))


def _conclude_smoothed(search: Search, smoother: Smoother, tails: list[Tail], x: Array) -> None:
    """The smoothed tail weights are a valid distribution, so they bound the exact problem."""
    if smoother.step is not None:
        search.raise_bound(x, search.price(x, smoother.step))
    for tail in tails:
        tail.model = None
    if not search.out_of_time() and smoother.step is not None and search.offer(x, smoother.step):
        search.outcome.status = "smoothed"


def even_portfolio(search: Search) -> Array:
    size = len(search.problem.rest)
    return spread_evenly(search.problem.region, np.zeros(size), np.arange(size))
