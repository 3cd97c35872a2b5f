"""Efficient frontiers."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Generic, TypeVar, overload

import numpy as np
from numpy.typing import ArrayLike

from seawall._base.checks import Array, as_count, as_vector
from seawall._base.errors import InputError, UnboundedError
from seawall._base.extras import with_progress
from seawall._base.labels import labelled_table, plain_vector
from seawall.portfolio._formulation import LEAST_RISK, MOST_RETURN, Formulation, Goal
from seawall.portfolio._optimize import read_settings, solve, solve_from
from seawall.portfolio._result import Evaluation, Result
from seawall.portfolio.mandate._constraints import Constraints, Trading
from seawall.solvers.convex.problem import Settings, Start

MAX_POINTS = 1_000_000
Point = TypeVar("Point", bound=Evaluation, covariant=True)


class Frontier(Sequence[Point], Generic[Point]):
    """A sequence of portfolios, with their figures gathered into arrays."""

    def __init__(self, points: Sequence[Point]) -> None:
        self._points = tuple(points)

    @overload
    def __getitem__(self, index: int) -> Point: ...
    @overload
    def __getitem__(self, index: slice) -> Frontier[Point]: ...
    def __getitem__(self, index: int | slice) -> Point | Frontier[Point]:
        return Frontier(self._points[index]) if isinstance(index, slice) else self._points[index]

    def __len__(self) -> int:
        return len(self._points)

    @property
    def returns(self) -> Array:
        return np.array([point.expected_return for point in self._points], dtype=float)

    @property
    def risks(self) -> Array:
        return np.array([point.risk for point in self._points], dtype=float)

    @property
    def weights(self) -> Any:
        """(points, assets); a DataFrame if the assets have labels."""
        matrix = np.array([plain_vector(point.weights) for point in self._points])
        return labelled_table(matrix, self._points[0].assets if self._points else None)

    def __repr__(self) -> str:
        lines = [f"{'point':>5} {'return':>14} {'risk':>14} {'held':>5}"]
        for k, (gain, risk) in enumerate(zip(self.returns, self.risks, strict=True)):
            held = np.count_nonzero(plain_vector(self[k].weights))
            lines.append(f"{k:5} {gain:14.8g} {risk:14.8g} {held:5}")
        return "\n".join(lines)


def frontier(
    mean: Any,
    risk: Any,
    *,
    points: int = 50,
    min_returns: ArrayLike | None = None,
    risk_aversions: ArrayLike | None = None,
    constraints: Constraints | None = None,
    trading: Trading | None = None,
    paired: bool = False,
    tol: float = 1e-8,
    time_limit: float | None = None,
    progress: bool = False,
) -> Frontier[Result]:
    """The least risky portfolio for each of a range of returns.

    Args:
        points: How many targets to space evenly between the return of the least risky portfolio
            and the highest return.
        min_returns: Targets to use instead.
        risk_aversions: Sweep these instead. Pairing rivals matters only in such a sweep.
        time_limit: Seconds for the whole frontier.

    The other arguments and the errors are those of `optimize`.
    """
    if mean is None or risk is None:
        raise InputError("a frontier needs both a mean and a risk")
    if min_returns is not None and risk_aversions is not None:
        raise InputError("min_returns and risk_aversions exclude each other")
    settings = read_settings(tol=tol, time_limit=time_limit)
    formulation = Formulation(mean, risk, constraints, trading, paired)
    formulation.prepare_for_many_solves()
    start = None
    if risk_aversions is not None:
        places = as_vector(risk_aversions, "risk_aversions")
        goals = [formulation.goal(aversion, None, None) for aversion in places]
    else:
        if min_returns is not None:
            places = as_vector(min_returns, "min_returns")
        else:
            count = as_count(points, "points", most=MAX_POINTS)
            start, places = _even_targets(formulation, settings, count)
        goals = [replace(LEAST_RISK, min_return=float(target)) for target in places]
    return Frontier(_sweep(formulation, settings, goals, places, start, progress))


def _even_targets(formulation: Formulation, settings: Settings, count: int) -> tuple[Start, Array]:
    safest, start = solve_from(None, formulation, LEAST_RISK, settings)
    try:
        boldest = solve(formulation, MOST_RETURN, settings)
    except UnboundedError:
        raise UnboundedError(
            "the return has no upper limit, so the frontier has no end; give min_returns"
        ) from None
    assert safest.expected_return is not None
    highest = -boldest.objective
    targets = np.linspace(min(safest.expected_return, highest), highest, count)
    return start, targets


def _sweep(
    formulation: Formulation,
    settings: Settings,
    goals: list[Goal],
    places: Array,
    start: Start | None,
    progress: bool,
) -> list[Result]:
    results: list[Result] = []
    for k, goal in enumerate(with_progress(goals, progress, "frontier")):
        result, start = solve_from(start, formulation, goal, settings)
        results.append(result)
        if 0 < k < len(goals) - 1 and places[k] != places[k - 1] and goal.min_return is not None:
            # Weights move almost linearly with the target, so the next ones can be foreseen.
            # While that goes well, they need no smoothing.
            ratio = (places[k + 1] - places[k]) / (places[k] - places[k - 1])
            if 0 < ratio < 2.5:
                ahead = start.x + ratio * (start.x - plain_vector(results[-2].weights))
                start = Start(ahead, start.free, is_close=result.rounds <= 2)
    return results
