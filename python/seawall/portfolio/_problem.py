"""The best portfolio in the worst case: once, or again and again."""

from __future__ import annotations

import copy
import threading
import warnings
from collections.abc import Callable, Mapping
from typing import Any

from seawall._base.checks import as_flag, as_number
from seawall._base.errors import InputError, outside_level
from seawall._base.labels import suggestion
from seawall.portfolio._formulation import LEAST_RISK, Formulation, Goal
from seawall.portfolio._ratio import BestRatio, RatioSearch
from seawall.portfolio._result import Result
from seawall.portfolio._slips import slip_in
from seawall.portfolio._solving import TOL, Settings, Solver, read_settings
from seawall.portfolio.mandate._constraints import Constraints, Soft, Trading
from seawall.solvers._shared.reporting import reporting

_MODELS = "mean", "risk", "constraints", "trading", "paired"
_NEWS = frozenset(("mean", "trading"))
_TARGETS = "risk_aversion", "min_return", "max_risk"
_NO_TARGET, _NO_RATIO = dict.fromkeys(_TARGETS), {"best_ratio": False, "risk_free": 0}
_SETTINGS = "method", "epsilon", "tol", "time_limit"
_ARGUMENTS = frozenset(
    (*_MODELS, *_TARGETS, *_NO_RATIO, *_SETTINGS, "start", "verbose", "progress")
)


class Problem:
    """The arguments of `optimize`, checked once, for solving again and again as some change.

    Example:
        >>> problem = Problem([0.1, 0.1], [[4.0, 0.0], [0.0, 1.0]], risk_aversion=1)
        >>> problem.solve().weights.round(9)
        array([0.2, 0.8])
        >>> problem.solve(mean=[1.1, 0.1]).weights.round(9)
        array([0.3, 0.7])
    """

    def __init__(
        self,
        mean: Any = None,
        risk: Any = None,
        *,
        risk_aversion: float | None = None,
        min_return: float | None = None,
        max_risk: float | Soft | None = None,
        best_ratio: bool = False,
        risk_free: float = 0,
        constraints: Constraints | None = None,
        trading: Trading | None = None,
        paired: bool = False,
        start: Any = None,
        method: str = "exact",
        epsilon: float | None = None,
        tol: float = TOL,
        time_limit: float | None = None,
        verbose: bool = False,
        progress: bool = False,
    ) -> None:
        self._formulation = formulation = Formulation(mean, risk, constraints, trading, paired)
        self._settings = read_settings(method, epsilon, tol, time_limit)
        self._options: dict[str, Any] = {
            "risk_aversion": risk_aversion,
            "min_return": min_return,
            "max_risk": max_risk,
            "best_ratio": best_ratio,
            "risk_free": risk_free,
            "method": method,
            "epsilon": epsilon,
            "tol": tol,
            "time_limit": time_limit,
            "verbose": verbose,
            "progress": progress,
        }
        self._goal = goal = _read_goal(formulation, self._options)
        _warn_of_slip(formulation, goal)
        self._solver, self._lock = Solver(), threading.Lock()
        self._ratio: float | None = None
        if start is not None:
            self._solver.x = formulation.weights(start, "start")

    def solve(self, **changes: Any) -> Result:
        """Solve, from the last answer, after replacing any of the arguments from now on.

        A new `risk_aversion`, `min_return`, `max_risk` or `best_ratio` replaces whichever of them
        was given. The errors are those of `optimize`, and a call that raises one changes nothing.
        """
        with self._lock:
            formulation, goal, settings = self._formulation, self._goal, self._settings
            options, solver, last = self._options, self._solver, self._solver.x
            try:
                if (
                    changes
                    and _NEWS.issuperset(changes)
                    and (quick := formulation.with_news(changes))
                ):
                    formulation = quick
                elif changes:
                    formulation, options = self._changed(changes)
                    if options is not self._options:
                        settings = read_settings(*map(options.get, _SETTINGS))  # type: ignore[arg-type]
                    goal = _read_goal(formulation, options)
                    if "start" in changes or formulation.assets is not self._formulation.assets:
                        self._choose_start(formulation, changes)
                if goal is LEAST_RISK and "trading" in changes:
                    _warn_of_slip(formulation, goal)
                if options["verbose"] or options["progress"]:
                    with reporting(options["verbose"], options["progress"]) as observer:
                        result = self._attain(formulation, goal, settings, observer)
                else:
                    result = self._attain(formulation, goal, settings, None)
            except BaseException:
                solver.x = last
                raise
            self._formulation, self._goal = formulation, goal
            self._settings, self._options = settings, options
            return result

    def _forget(self) -> None:
        """The next solve starts cold."""
        self._solver, self._ratio = Solver(), None

    def _attain(
        self,
        formulation: Formulation,
        goal: Goal | BestRatio,
        settings: Settings,
        observer: Callable[..., None] | None,
        is_close: bool = False,
    ) -> Result:
        if isinstance(goal, Goal):
            return self._solver.solve(formulation, goal, settings, observer, is_close)
        search = RatioSearch(self._solver, formulation, goal.risk_free, settings, observer)
        result = search.run(self._ratio)
        self._ratio = result.ratio
        return result

    def _changed(self, changes: dict[str, Any]) -> tuple[Formulation, dict[str, Any]]:
        require_arguments(changes, "solve")
        old, options = self._formulation, self._options
        if not options.keys().isdisjoint(changes):
            if changes.get("best_ratio"):
                options = options | _NO_TARGET
            elif any(changes.get(name) is not None for name in _TARGETS):
                options = options | _NO_TARGET | _NO_RATIO
            elif "best_ratio" in changes:
                options = options | _NO_RATIO
            options = options | {name: changes[name] for name in options.keys() & changes}
        # These hold the caller's arrays, which may have changed even if the object is the same.
        constraints = (
            copy.copy(changes["constraints"]) if "constraints" in changes else old.constraints
        )
        trading = copy.copy(changes["trading"]) if "trading" in changes else old.trading
        mean, risk = changes.get("mean", old.mean), changes.get("risk", old.risk)
        paired = changes.get("paired", old.paired)
        return Formulation(mean, risk, constraints, trading, paired, old), options

    def _choose_start(self, formulation: Formulation, changes: dict[str, Any]) -> None:
        if "start" in changes:
            start = changes["start"]
            self._solver.x = None if start is None else formulation.weights(start, "start")
        elif not formulation.assets.is_like(self._formulation.assets):
            self._solver.x = None

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy keeps the arguments and the last weights, but not the factorisations."""
        models = {name: getattr(self._formulation, name) for name in _MODELS}
        labels, x = self._formulation.assets.labels, self._solver.x
        start = x if x is None or labels is None else dict(zip(labels, x.tolist(), strict=True))
        return type(self).__new__, (type(self),), models | self._options | {"start": start}

    def __setstate__(self, arguments: dict[str, Any]) -> None:
        Problem.__init__(self, **arguments)

    def __repr__(self) -> str:
        return f"<Problem of {self._formulation.assets.size} assets>"


def _read_goal(formulation: Formulation, options: dict[str, Any]) -> Goal | BestRatio:
    targets = options["risk_aversion"], options["min_return"], options["max_risk"]
    if options["best_ratio"] is not False and as_flag(options["best_ratio"], "best_ratio"):
        for name, target in zip(_TARGETS, targets, strict=True):
            if target is not None:
                raise InputError(
                    f"best_ratio and {name} exclude each other; to cap a risk as well, use a Limit"
                )
        if formulation.mean is None or formulation.risk is None:
            raise InputError("best_ratio needs both a mean and a risk")
        return BestRatio(as_number(options["risk_free"], "risk_free"))
    if options["risk_free"] != 0:
        raise InputError("risk_free needs best_ratio=True")
    return formulation.goal(*targets)


def _warn_of_slip(formulation: Formulation, goal: Goal | BestRatio) -> None:
    if isinstance(goal, Goal) and (slip := slip_in(formulation, goal)):
        warnings.warn(slip, stacklevel=outside_level())


def require_arguments(given: Mapping[str, Any], caller: str) -> None:
    if not _ARGUMENTS.issuperset(given):
        name = next(name for name in given if name not in _ARGUMENTS)
        raise TypeError(f"{caller}() takes no argument {name!r}{suggestion(name, _ARGUMENTS)}")


def optimize(
    mean: Any = None,
    risk: Any = None,
    *,
    risk_aversion: float | None = None,
    min_return: float | None = None,
    max_risk: float | Soft | None = None,
    best_ratio: bool = False,
    risk_free: float = 0,
    constraints: Constraints | None = None,
    trading: Trading | None = None,
    paired: bool = False,
    start: Any = None,
    method: str = "exact",
    epsilon: float | None = None,
    tol: float = TOL,
    time_limit: float | None = None,
    verbose: bool = False,
    progress: bool = False,
) -> Result:
    """Find the weights that are best in the worst case, and prove it.

    The return is the worst under `mean`, less trading costs, and the risk is the worst under
    `risk`. What is minimised is -return + risk_aversion * risk; or the risk, given `min_return` or
    a risk alone; or -return, given `max_risk` or a mean alone; or, given `best_ratio`, minus
    (return - risk_free) / risk, with the root of a squared risk.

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
        InfeasibleError: The limits conflict, or a target or `risk_free` is out of reach.
        UnboundedError: The objective improves without limit, or a gain has no risk.
        ConvergenceError: The time ran out, or rounding kept the gap open.

    Example:
        >>> optimize(risk=[[4.0, 0.0], [0.0, 1.0]]).weights.round(9)
        array([0.2, 0.8])
    """
    return Problem(
        mean,
        risk,
        risk_aversion=risk_aversion,
        min_return=min_return,
        max_risk=max_risk,
        best_ratio=best_ratio,
        risk_free=risk_free,
        constraints=constraints,
        trading=trading,
        paired=paired,
        start=start,
        method=method,
        epsilon=epsilon,
        tol=tol,
        time_limit=time_limit,
        verbose=verbose,
        progress=progress,
    ).solve()
