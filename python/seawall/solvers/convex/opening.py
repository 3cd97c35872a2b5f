"""Finds the point and the free weights from which the exact rounds start."""

from __future__ import annotations

import numpy as np

from seawall._checks import Array
from seawall.solvers.convex.newton import descend, suits_newton
from seawall.solvers.convex.problem import Start
from seawall.solvers.convex.screening import spread_evenly
from seawall.solvers.convex.search import Search
from seawall.solvers.convex.smoothing import Smoother, sample_sizes
from seawall.solvers.convex.tail import Tail


def open_search(search: Search, start: Start | None) -> Array:
    """Choose the first free weights, and descend by Newton's method where that pays."""
    region, epsilon = search.problem.region, search.settings.epsilon
    x = even_portfolio(search) if start is None else region.clip(start.x)
    # A portfolio of the size that screening starts from, by which to size bands and samples.
    sparse = x if start is not None or np.isnan(search.problem.rest).any() else _thinned(x)
    tails = [
        term
        for term in search.terms
        if isinstance(term, Tail) and (epsilon or term.count > 3 * term.band_size(sparse))
    ]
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


def _thinned(x: Array) -> Array:
    return np.where(np.arange(len(x)) < 30, x, 0)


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
