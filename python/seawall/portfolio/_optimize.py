"""The best portfolio in the worst case."""

from __future__ import annotations

import time
from dataclasses import replace
from typing import Any

import numpy as np

from seawall._base.checks import as_choice, as_number, as_seconds
from seawall._base.errors import ConvergenceError, InputError, UnboundedError
from seawall.portfolio._diagnosis import Diagnosis, check_against_bounds
from seawall.portfolio._formulation import Formulation, Goal
from seawall.portfolio._result import Result
from seawall.portfolio.mandate._constraints import Constraints, Trading
from seawall.solvers.convex.block_tail import BlockTail
from seawall.solvers.convex.minimize import minimize
from seawall.solvers.convex.problem import Outcome, Settings, Start, Term
from seawall.solvers.convex.reporting import reporting
from seawall.solvers.convex.tail import Tail


def optimize(
    mean: Any = None,
    risk: Any = None,
    *,
    risk_aversion: float | None = None,
    min_return: float | None = None,
    max_risk: float | None = None,
    constraints: Constraints | None = None,
    trading: Trading | None = None,
    paired: bool = False,
    start: Any = None,
    method: str = "exact",
    epsilon: float | None = None,
    tol: float = 1e-8,
    time_limit: float | None = None,
    verbose: bool = False,
    progress: bool = False,
) -> Result:
    """Find the weights that are best in the worst case, and prove it.

    The return is the worst under `mean`, less trading costs, and the risk is the worst under
    `risk`. What is minimised is -return + risk_aversion * risk; or the risk, given `min_return` or
    a risk alone; or -return, given `max_risk` or a mean alone.

    Args:
        mean: A vector, or a model of the mean such as `MeanTail` or `Rivals`.
        risk: A covariance matrix, or a model of the risk such as `CVaR` or `Rivals`.
        constraints: Long-only and fully invested by default.
        paired: Tie each rival risk to the rival mean of the same name or place.
        start: An earlier result or weights, which speeds up a similar problem.
        method: "exact", or "smoothing" for the optimum of Zhu's (2008) smoothed problem.
        epsilon: The half-width of that smoothing, in units of loss.
        tol: The gap allowed, as a share of the problem's scale.
        time_limit: Seconds.
        verbose: Print a line for each round.
        progress: Show the rounds and the gap on standard error.

    Raises:
        InputError: An argument is malformed.
        InfeasibleError: The limits conflict, or a target is out of reach.
        UnboundedError: The objective improves without limit.
        ConvergenceError: The time ran out, or rounding kept the gap open.

    Example:
        >>> optimize(risk=[[4.0, 0.0], [0.0, 1.0]]).weights.round(9)
        array([0.2, 0.8])
    """
    settings = read_settings(method, epsilon, tol, time_limit)
    formulation = Formulation(mean, risk, constraints, trading, paired)
    goal = formulation.goal(risk_aversion, min_return, max_risk)
    near = None if start is None else Start(formulation.weights(start, "start"))
    if not (verbose or progress):
        return solve_from(near, formulation, goal, settings)[0]
    with reporting(verbose, progress) as observer:
        return solve_from(near, formulation, goal, replace(settings, observer=observer))[0]


def read_settings(
    method: str = "exact",
    epsilon: float | None = None,
    tol: float = 1e-8,
    time_limit: float | None = None,
) -> Settings:
    smoothing = as_choice(method, "method", ("exact", "smoothing")) == "smoothing"
    if smoothing != (epsilon is not None):
        raise InputError('method="smoothing" and epsilon go together')
    return Settings(
        tol=as_number(tol, "tol", least=1e-12, below=1),
        deadline=time.monotonic() + as_seconds(time_limit),
        epsilon=as_number(epsilon, "epsilon", above=0) if smoothing else None,
    )


def solve(formulation: Formulation, goal: Goal, settings: Settings) -> Result:
    return solve_from(None, formulation, goal, settings)[0]


def solve_from(
    start: Start | None, formulation: Formulation, goal: Goal, settings: Settings
) -> tuple[Result, Start]:
    """The result, and a start for a problem like this one."""
    mandate = formulation.mandate
    check_against_bounds(mandate)
    lengths = mandate.lengths()
    for _ in range(3):
        length = lengths.pop(0)
        frame = formulation.frame(length, settings.deadline)
        terms = formulation.terms(goal, frame)
        rules = mandate.convex_rules + formulation.target(goal, terms)
        problem = formulation.problem(terms.objective, terms.frame, mandate.linear_rules, rules)
        if settings.epsilon and not _can_be_smoothed(problem.terms()):
            raise InputError('method="smoothing" needs a CVaR or a MeanTail held in memory')
        outcome = minimize(problem, settings, start)
        lengths = _other_lengths(outcome, length, lengths)
        if not lengths:
            break
    # Bad data is a likelier cause of failure than any that follows.
    formulation.check_tables()
    if outcome.status == "infeasible":
        raise Diagnosis(formulation, length, settings).error(goal)
    if outcome.status == "unbounded":
        raise _unbounded(formulation, outcome)
    result = None
    if outcome.x is not None:
        evaluation = formulation.evaluate(terms, outcome.x)
        bound = min(outcome.lower_bound, evaluation.objective)
        result = Result(
            **vars(evaluation), lower_bound=bound, status=outcome.status, rounds=outcome.rounds
        )
    if result is None or outcome.x is None or outcome.status not in ("optimal", "smoothed"):
        raise _unfinished(outcome, result)
    return result, Start(outcome.x, outcome.free)


def _can_be_smoothed(terms: list[Term]) -> bool:
    kinds = {type(term) for term in terms}
    return Tail in kinds and BlockTail not in kinds


def _other_lengths(outcome: Outcome, length: float, untried: list[float]) -> list[float]:
    """Tolerances rest on a guess at the portfolio's size. A wrong guess calls for another solve."""
    size = 0.0 if outcome.x is None else float(np.abs(outcome.x).sum())
    if outcome.status == "stalled":
        return [size] if size > 100 * length else untried
    return [size] if outcome.status == "optimal" and 1e-6 < size / length < 0.01 else []


def _unbounded(formulation: Formulation, outcome: Outcome) -> UnboundedError:
    assert outcome.x is not None
    ray = outcome.x
    trades = [
        f"{verb} {formulation.assets.name(int(j))}"
        for verb, j, size in (
            ("buying", ray.argmax(), ray.max()),
            ("selling", ray.argmin(), -ray.min()),
        )
        if size > 1e-6 * np.abs(ray).max()
    ]
    return UnboundedError(
        f"the objective improves without limit, chiefly by {' and '.join(trades)}; "
        "add bounds or a gross limit"
    )


def _unfinished(outcome: Outcome, result: Result | None) -> ConvergenceError:
    cause = "the time limit was reached" if outcome.status == "time_limit" else "the solver stalled"
    if result is None:
        return ConvergenceError(f"{cause} before it had a feasible portfolio")
    return ConvergenceError(
        f"{cause} with a gap of {result.gap:.3g}; the error's `result` is the best portfolio found",
        result,
        result.gap,
    )
