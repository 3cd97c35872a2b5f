"""Minimise a convex worst case, given an adversary that finds it."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from seawall._base.checks import (
    Array,
    as_count,
    as_number,
    as_seconds,
    as_vector,
    require_dense_order,
)
from seawall._base.errors import InputError
from seawall.kernels._matrices import as_symmetric, indefinite_error, is_semidefinite
from seawall.solvers._shared import region as given
from seawall.solvers._shared.result import SolverResult
from seawall.solvers.convex.cuts import Cut, Cuts
from seawall.solvers.convex.problem import Outcome, Problem, Region, Settings, Term
from seawall.solvers.convex.quadratic import DenseForm, Quadratic
from seawall.solvers.convex.reporting import reporting
from seawall.solvers.convex.terms import Affine, Sum, typical_size
from seawall.solvers.cutting_planes._game import Game, History

_MESSAGES = {
    "optimal": "The gap between the bounds is within the tolerance.",
    "infeasible": "No point meets the bounds and constraints.",
    "stalled": "The adversary makes no new cut, but the gap is open: its bounds are loose, or the "
    "tolerance is below the rounding error.",
}


@dataclass(frozen=True, slots=True)
class CuttingPlanesResult(SolverResult):
    """The outcome of `cutting_planes`. The optimum is between `lower_bound` and `fun`.

    `x` is the best point that the adversary has seen, `nit` counts rounds, and `nfev` and `njev`
    count replies.

    Attributes:
        worst_case: The `case` of the adversary's reply to x.
        worst_cases, weights: The cases in the adversary's mixed strategy, and their probabilities.
        history: The bounds after each round.
    """

    lower_bound: float
    worst_case: Any
    worst_cases: tuple[Any, ...]
    weights: Array
    history: History

    @property
    def gap(self) -> float:
        return self.fun - self.lower_bound

    @property
    def message(self) -> str:
        return _MESSAGES.get(self.status) or super(CuttingPlanesResult, self).message


class _CheckedAdversary:
    """Calls the user's functions, counts the calls and checks the replies."""

    def __init__(self, adversary: Any, heuristic: Any, args: tuple[Any, ...]) -> None:
        self._adversary, self._heuristic, self._args = adversary, heuristic, args
        self.calls = 0
        self.cuts: Cuts | None = None

    def __call__(self, x: Array, accuracy: float, thorough: bool) -> Cut:
        quick = not thorough and self._heuristic is not None
        name = "the heuristic" if quick else "the adversary"
        self.calls += 1
        reply = (self._heuristic if quick else self._adversary)(x.copy(), *self._args)
        if not isinstance(reply, tuple | list) or not 2 <= len(reply) <= 4:
            raise InputError(f"{name} must return a Cut or a (value, slope) pair")
        value, slope, case, bound = Cut(*reply)
        value = as_number(value, f"{name}'s value")
        slope = as_vector(slope, f"{name}'s slope", len(x)).copy()
        if quick:
            return Cut(value, slope, case, math.inf)
        if bound is not None and not (isinstance(bound, float) and bound == math.inf):
            bound = max(as_number(bound, f"{name}'s bound"), value)
        claim = value if bound is None else bound
        if self.cuts is not None:
            known = self.cuts.relaxed_value(x)
            size = max(self.cuts.scale, abs(claim), float(np.abs(slope) @ np.abs(x)))
            if known > claim + 1e-6 * size:
                raise InputError(
                    f"the adversary puts the worst loss at {claim:.9g} where an earlier cut shows "
                    f"{known:.9g}: the loss is not convex, a slope is wrong, or a reply that is "
                    "not the worst lacks a bound"
                )
        return Cut(value, slope, case, bound)


def _known_part(P: ArrayLike | None, q: ArrayLike | None, n: int, length: float) -> list[Term]:
    terms: list[Term] = [] if q is None else [Affine(as_vector(q, "q", n), 0.0, length)]
    if P is not None:
        if not is_semidefinite(hessian := as_symmetric(P, "P", n)):
            raise indefinite_error(hessian, "P")
        terms.append(Quadratic(DenseForm(hessian / 2), np.zeros(n), length))
    return terms


def cutting_planes(
    adversary: Callable[..., Any],
    x0: ArrayLike,
    *,
    P: ArrayLike | None = None,
    q: ArrayLike | None = None,
    bounds: Any = None,
    constraints: Any = (),
    heuristic: Callable[..., Any] | None = None,
    averaging: float = 0.5,
    args: Any = (),
    tol: float = 1e-6,
    max_iterations: int = 10_000,
    time_limit: float | None = None,
    callback: Callable[[CuttingPlanesResult], None] | None = None,
    progress: bool = False,
) -> CuttingPlanesResult:
    """Minimise ``x'Px/2 + q'x + max over d of f(x, d)``, where f is convex in x.

    Args:
        adversary: ``adversary(x, *args)`` finds the worst d, and returns a `Cut` or the pair of
            f(x, d) and its gradient in x.
        x0: (n,). It is moved to the nearest feasible point.
        P, q: (n, n), positive semidefinite, and (n,); zero by default.
        bounds: A `scipy.optimize.Bounds`, or n (lower, upper) pairs.
        constraints: One or more `scipy.optimize.LinearConstraint`s.
        heuristic: Like `adversary`, but quick, and free to return any d. The adversary is then
            called only when the heuristic's cuts stall.
        averaging: The weight of the newest iterate in the running average that the adversary is
            asked about, above 0 and at most 1. At 1 there is no averaging.
        tol: The gap allowed, as a share of the objective, or of its scale where it is near 0.
        max_iterations: Rounds.
        time_limit: Seconds, checked between the adversary's replies.
        callback: Called with the result so far after each round; it may raise StopIteration.
        progress: Show the rounds and the gap on standard error.

    Example:
        >>> def farthest(x):
        ...     offset = x - (0 if x[0] > 2 else 4)
        ...     return abs(offset[0]), np.sign(offset)
        >>> cutting_planes(farthest, [1.0], bounds=[(-9, 9)]).x.round(6)
        array([2.])
    """
    start = as_vector(x0, "x0")
    n = len(start)
    require_dense_order(n, "x0")
    for name, function in {
        "adversary": adversary,
        "heuristic": heuristic,
        "callback": callback,
    }.items():
        if not callable(function) and (function is not None or name == "adversary"):
            raise InputError(f"{name} must be a function, not {type(function).__name__}")
    averaging = as_number(averaging, "averaging", above=0, most=1)
    tol, rounds = (
        as_number(tol, "tol", least=1e-12, below=1),
        as_count(max_iterations, "max_iterations"),
    )
    deadline = time.monotonic() + as_seconds(time_limit)
    limits = given.Region(start, bounds, constraints)
    if limits.nonlinear_rows:
        raise InputError("constraints must be LinearConstraints")
    start, m = limits.start, len(limits.A)
    if not limits.is_consistent:
        violation, empty = limits.max_violation(start, given.EMPTY), np.empty(0)
        fields = start, math.inf, "infeasible", 0, 0, 0, violation, math.inf, None, (), empty
        return CuttingPlanesResult(*fields, History(empty, empty, empty))

    floor, ceiling = limits.floor, limits.ceiling
    length = max(float(np.abs(start).sum()), min(float((ceiling - floor).max()), 1.0)) or 1.0
    region = Region(
        floor, ceiling, limits.A, limits.lower[:m], limits.upper[:m], length, floor, ceiling
    )
    known = _known_part(P, q, n, length)
    checked = _CheckedAdversary(adversary, heuristic, args if isinstance(args, tuple) else (args,))
    # The scale comes after the first reply, so the term never asks for less than full accuracy.
    checked.cuts = cuts = Cuts(checked, 0.0)
    first = cuts.reply(start)
    cuts.scale = typical_size(first.slope) * length
    objective = Sum([(1.0, term) for term in (*known, cuts)])
    best = start, first.case

    def report(outcome: Outcome) -> CuttingPlanesResult:
        x, played = best[0], np.flatnonzero(cuts.shares)
        return CuttingPlanesResult(
            x=x.copy(),
            fun=outcome.objective,
            status=outcome.status,
            nit=outcome.rounds,
            nfev=checked.calls,
            njev=checked.calls,
            max_violation=limits.max_violation(x, given.EMPTY),
            lower_bound=min(outcome.lower_bound, outcome.objective),
            worst_case=best[1],
            worst_cases=tuple(cuts.cases[k] for k in played),
            weights=cuts.shares[played],
            history=game.history,
        )

    def watch(outcome: Outcome) -> bool:
        nonlocal best
        if outcome.x is not None and outcome.x is not best[0]:
            best = outcome.x, cuts.last_reply(outcome.x).case
        try:
            if callback is not None:
                outcome.status = "stopped"
                callback(report(outcome))
        except StopIteration:
            return True
        return False

    with reporting(False, progress) as observer:
        problem = Problem(objective, (), region, np.full(n, np.nan))
        game = Game(problem, Settings(tol, deadline, observer=observer), start, averaging)
        return report(game.play(rounds, watch))
