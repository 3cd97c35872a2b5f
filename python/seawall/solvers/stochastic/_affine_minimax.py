"""The decision with the least worst case, where f is affine in the disturbance."""

import math
from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from seawall._base.checks import Array
from seawall.solvers._shared.result import SolverResult
from seawall.solvers.continuous import Ball, Box, continuous_minimax
from seawall.solvers.minimax import minimax
from seawall.solvers.stochastic._affine import Affine, Effort, Maximum

Family = Callable[[Array], Affine]

_WHILE_MOVING = Effort(tol=0.05, most=16, nodes=100_000)
_RESTARTS = 5
_MARGIN = 1e-7  # by which the threshold is kept below gamma


@dataclass(frozen=True, slots=True)
class WorstLossResult(SolverResult):
    """The outcome of a worst-case solve: `x`, `fun`, `success`, the counts, and these.

    Attributes:
        worst_cases: The maximisers found at x, along the first axis; at most 1,024.
        certified: Whether `fun` is provably the global maximum at x, given that any declared
            curvature is true.
        upper_bound: On the maximum at x. It is `fun` if certified, and may be infinite.
    """

    worst_cases: Array
    certified: bool
    upper_bound: float

    @property
    def message(self) -> str:
        if self.status == "unbounded_worst_case":
            return (
                "The maximum is infinite: without bounds the loss outgrows the penalty. Raise "
                "gamma above the H-infinity threshold, or bound the disturbances."
            )
        return super(WorstLossResult, self).message


def common_fields(result: SolverResult, **changes: Any) -> dict[str, Any]:
    return {field.name: getattr(result, field.name) for field in fields(SolverResult)} | changes


def minimize_maximum(
    family: Family, x0: Array, radius: Array | None, gamma: float, **options: Any
) -> WorstLossResult:
    """Minimise `Affine.maximum` over x. The options are those of `minimax`."""
    family = _remembering(family)
    if radius is None:
        return _minimize_free_maximum(family, x0, gamma, options)
    missed = np.empty((0, len(radius)))

    def maximizer(x: Array) -> Array:
        if not family(x).is_finite():
            return np.full(len(radius), np.nan)
        return np.concatenate([family(x).maximum(radius, gamma, _WHILE_MOVING).points, missed])

    for _ in range(_RESTARTS):
        result = continuous_minimax(
            lambda x, w: family(x).losses(w.T, gamma),
            *(x0, Box(-radius, radius)),
            vectorized=True,
            maximizer=maximizer,
            **options,
        )
        affine = family(result.x)
        found = affine.maximum(radius, gamma, Effort())
        excess = (found.value - result.fun) / (affine.losses(found.points[0]) or 1.0)
        if excess < -1e-9:
            found = found._replace(value=result.fun, points=result.worst_cases)
        if excess <= 1e-9 or not result.success:
            return _report(result, found)
        # The longer search beat the quick one, which can happen only beyond exact reach.
        x0, missed = result.x, np.concatenate([missed, found.points[:16]])
    return _report(result, found, status="iteration_limit")


def minimize_threshold(family: Family, x0: Array, **options: Any) -> SolverResult:
    """Minimise `Affine.threshold`, whose square is the largest |slopes @ w|**2 on the unit ball."""
    family = _remembering(family)
    size = family(x0).slopes.shape[1]

    def maximizer(x: Array) -> Array:
        if not family(x).is_finite():
            return np.full(size, np.nan)
        return np.linalg.svd(family(x).slopes, full_matrices=False)[2][: len(x) + 2]

    result = continuous_minimax(
        lambda x, w: np.square(family(x).slopes @ w).sum(axis=0),
        *(x0, Ball(np.zeros(size), 1)),
        vectorized=True,
        maximizer=maximizer,
        **options,
    )
    return SolverResult(**common_fields(result, fun=family(result.x).threshold()))


def _minimize_free_maximum(
    family: Family, x0: Array, gamma: float, options: dict[str, Any]
) -> WorstLossResult:
    def maximum(x: Array) -> Maximum:
        return family(x).maximum(None, gamma, Effort())

    ceiling = gamma * (1 - _MARGIN)
    if family(x0).threshold() > ceiling:
        safest = minimize_threshold(family, x0, **options)
        found, x0 = maximum(safest.x), safest.x
        if found.value == math.inf or not safest.success:
            status = "unbounded_worst_case" if safest.success else safest.status
            return _report(safest, found, status=status)
        ceiling = max(ceiling, safest.fun)
    # The best x may be at the edge of the region where the maximum is finite.
    edge = {"type": "ineq", "fun": lambda x: ceiling - family(x).threshold()}
    given = options.get("constraints") or ()
    given = given if isinstance(given, list | tuple) else [given]
    options = dict(options, constraints=[*given, edge])
    result = minimax(
        lambda x: maximum(x).value if family(x).is_finite() else math.nan, x0, **options
    )
    return _report(result, maximum(result.x))


def _report(result: SolverResult, found: Maximum, **changes: Any) -> WorstLossResult:
    return WorstLossResult(
        **common_fields(result, fun=found.value, **changes),
        worst_cases=found.points,
        certified=found.certified,
        upper_bound=found.upper_bound,
    )


def _remembering(family: Family) -> Family:
    """The solvers ask about the same x several times running."""
    last: dict[bytes, Affine] = {}

    def remembered(x: Array) -> Affine:
        if (key := x.tobytes()) not in last:
            last.clear()
            last[key] = family(x)
        return last[key]

    return remembered
