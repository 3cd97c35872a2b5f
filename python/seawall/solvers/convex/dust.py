"""Removes weights that are not quite zero from an optimal portfolio."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from seawall._base.checks import Array
from seawall.solvers.convex.search import Search

_DUST, _FINE_DUST = 1e-5, 1e-6


def sweep_dust(search: Search) -> None:
    """Weights that are barely held may be an interior point's approach to a degenerate bound.

    They are put on it if that, or solving once more without them, is still optimal.
    """
    if not search.outcome.is_interior or not _dust(search, _DUST).any():
        return
    slack = max(search.allowed_gap(0.01) - search.gap, 0.0)
    if search.offer(_swept(search, _DUST), None, slack) or not _dust(search, _FINE_DUST).any():
        return
    swept = _swept(search, _FINE_DUST)
    search.screen.fix(search.screen.resting(swept))
    step = search.solve(swept, search.accuracy())
    if step.status in ("optimal", "inaccurate"):
        search.offer(search.land(step), step, slack)
    search.log("without dust", step)


def _swept(search: Search, reach: float) -> Array:
    x = search.outcome.x
    assert x is not None
    return search.snap(x, np.full(len(x), reach * search.problem.region.length))


def _dust(search: Search, reach: float) -> NDArray[np.bool_]:
    assert search.outcome.x is not None
    return search.screen.resting(_swept(search, reach)) & ~search.screen.resting(search.outcome.x)
