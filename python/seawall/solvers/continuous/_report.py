"""The result of a continuous minimax solve, and the choice of worst cases to show in it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from seawall._base.checks import Array
from seawall.solvers._shared.objective import Point
from seawall.solvers._shared.region import EMPTY, Region
from seawall.solvers._shared.result import ForAllResult, SolverResult, opens_older_pickles
from seawall.solvers.continuous._adversaries import MOST_LISTED, Finds, UserMaximizer
from seawall.solvers.continuous._climbing import representatives
from seawall.solvers.continuous._coalition import Coalition
from seawall.solvers.continuous._worst_case import WorstCase

_TIE = 1e-8


@opens_older_pickles
@dataclass(frozen=True, slots=True)
class ContinuousMinimaxResult(SolverResult):
    """The outcome of `continuous_minimax`: `x`, `fun`, `success`, the counts, and these.

    Attributes:
        worst_cases: (k, m), the distinct maximisers found at x; at most 1,024.
        weights: (k,), summing to one, largest first. They balance the worst cases' gradients in x.
        certified: Whether `fun` is provably the global maximum over y at x, given that the
            declared curvature is true.
        upper_bound: On the maximum over y at x. It is `fun` if certified, and may be infinite.
        for_all: The worst case of each `ForAll` constraint, in the order given.
    """

    worst_cases: Array
    weights: Array
    certified: bool
    upper_bound: float
    for_all: tuple[ForAllResult, ...] = ()


class Outcome(NamedTuple):
    """How a method ended, with the weights of the point's pieces and the objective's scale."""

    status: str
    point: Point
    weights: Array = EMPTY
    scale: float = 0.0
    multipliers: Array = EMPTY


def report(
    objective: WorstCase, region: Region, outcome: Outcome, nit: int, dimension: int
) -> ContinuousMinimaxResult:
    point = outcome.point
    finds = objective.final_finds(point)
    pieces = Finds(point.scenarios, point.values).joined(finds)
    fun = float(pieces.values.max())
    scenarios, weights = _worst_cases(objective, outcome, pieces, fun)
    shortfall = finds.shortfall if np.isfinite(fun) else np.inf
    return ContinuousMinimaxResult(
        point.x.copy(),
        fun,
        "stalled" if finds.has_failed and outcome.status == "optimal" else outcome.status,
        nit,
        objective.payoff.nfev,
        objective.payoff.njev,
        region.max_violation(point.x, region.levels(point.x)),
        scenarios[:, :dimension],
        weights,
        shortfall == 0,
        fun + shortfall if np.isfinite(shortfall) else np.inf,
    )


def _worst_cases(
    objective: WorstCase, outcome: Outcome, pieces: Finds, fun: float
) -> tuple[Array, Array]:
    shares = np.zeros(len(pieces.values))
    if outcome.status == "optimal":
        shares[: len(outcome.weights)] = outcome.weights
    else:
        shares[pieces.values.argmax()] = 1
    level = fun - _TIE * outcome.scale - 1e-14 * abs(fun)
    order = np.argsort(-pieces.values, kind="stable")
    order = order[(pieces.values[order] >= level) | (shares[order] > 1e-6)]
    distance = 1e-3 if objective.adversary.is_mobile else 0.0
    owners = representatives(pieces.scenarios[order] / objective.domain.scale, distance)
    listed = np.unique(owners)
    shares = np.bincount(owners, shares[order])[listed].astype(float)
    ranks = np.argsort(-shares, kind="stable")[:MOST_LISTED]
    scenarios, shares = pieces.scenarios[order[listed[ranks]]], shares[ranks]
    if objective.adversary.is_mobile and not isinstance(objective.adversary, UserMaximizer):
        kept = _off_plateaus(objective, outcome.point.x, scenarios, shares, level)
        scenarios, shares = scenarios[kept], shares[kept]
    return scenarios, shares / shares.sum()


def _off_plateaus(
    objective: WorstCase, x: Array, scenarios: Array, shares: Array, level: float
) -> list[int]:
    """Climbs stop anywhere on a flat face. Only its corners and weighted points are of interest."""
    domain = objective.domain
    gaps = np.minimum(scenarios - domain.lower, domain.upper - scenarios) / domain.scale
    is_tagged = isinstance(objective.adversary, Coalition)
    is_corner = gaps.max(axis=1) <= 1e-9
    kept: list[int] = []
    for k, y in enumerate(scenarios):
        # The line to a scenario with another tag may leave the union.
        peers = scenarios[[j for j in kept if not is_tagged or scenarios[j, -1] == y[-1]]]
        between = y + 0.382 * (peers - y)
        if (
            shares[k] > 0
            or is_corner[k]
            or objective.payoff.values(x, between).max(initial=-np.inf) < level
        ):
            kept.append(k)
    return kept
