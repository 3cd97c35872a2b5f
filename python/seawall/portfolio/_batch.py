"""Many problems at a time, such as the accounts that follow one model."""

from __future__ import annotations

import copy
import threading
from collections.abc import Iterable, Mapping
from typing import Any

from seawall._base.errors import InputError, SeawallError
from seawall.kernels._dispatch import get_num_threads
from seawall.kernels._threads import run_on_threads
from seawall.portfolio._combinations import as_model
from seawall.portfolio._model import Model
from seawall.portfolio._problem import Problem, require_arguments
from seawall.portfolio._result import Result
from seawall.portfolio.means._sets import NominalMean
from seawall.portfolio.risks._variances import KnownVariance

_REPLACEABLE = frozenset(("mean", "risk", "trading"))


class _Desk(threading.local):
    """Each thread's last problem. No array changes during a batch, so the next need not read again
    what it shares. Every solve starts cold, so that no digit depends on the threads."""

    def __init__(self, risks: dict[int, Model]) -> None:
        self._risks = risks
        self._problem: Problem | None = None
        self._arguments: Mapping[str, Any] = {}

    def attempt(self, arguments: Mapping[str, Any]) -> Result | SeawallError:
        try:
            return self._solve(arguments)
        except SeawallError as error:
            # The traceback would keep the whole problem alive.
            return error.with_traceback(None)

    def _solve(self, arguments: Mapping[str, Any]) -> Result:
        if (risk := arguments.get("risk")) is not None and not isinstance(risk, Model):
            if id(risk) not in self._risks:
                self._risks[id(risk)] = as_model(risk, "risk", "risk")
            arguments = {**arguments, "risk": self._risks[id(risk)]}
        if self._problem is None or (news := self._news(self._problem, arguments)) is None:
            self._problem, news = Problem(**arguments), {}
            self._arguments = arguments
        else:
            self._problem._forget()
        result = self._problem.solve(**news)
        self._arguments = arguments
        return result

    def _news(self, problem: Problem, arguments: Mapping[str, Any]) -> dict[str, Any] | None:
        """What differs from the last problem or remembers its solve; None if that is too much."""
        last, stated = self._arguments, problem._formulation
        if arguments.keys() != last.keys() or "start" in last:
            return None
        news = {name: value for name, value in arguments.items() if value is not last[name]}
        if not _REPLACEABLE.issuperset(news):
            return None
        if stated.risk_limits or stated.given_mandate.rules.penalties:
            return None
        for name, model in (("mean", stated.mean), ("risk", stated.risk)):
            if name not in news and model and not isinstance(model, NominalMean | KnownVariance):
                news[name] = copy.copy(model)
        if "trading" in arguments:
            news["trading"] = arguments["trading"]
        return news


def optimize_many(problems: Iterable[Mapping[str, Any]]) -> list[Result | SeawallError]:
    """`optimize` each of many problems, on as many threads as `kernels.get_num_threads` allows.

    Args:
        problems: Each a dict of the arguments of `optimize`. A model that several share is checked
            once, as is the same covariance matrix, or the same `Constraints` in a row.

    Returns:
        The results in order. Where a problem raises one of Seawall's errors, that takes its place.

    Example:
        >>> risk = [[4.0, 0.0], [0.0, 1.0]]
        >>> first, second = optimize_many([dict(risk=risk), dict(risk=risk, max_risk=1)])
        >>> round(first.risk, 9), type(second).__name__
        (0.8, 'InputError')
    """
    if isinstance(problems, Mapping) or not isinstance(problems, Iterable):
        raise InputError("problems must be a list of dicts of the arguments of optimize")
    listed = list(problems)
    for k, arguments in enumerate(listed):
        if not isinstance(arguments, Mapping):
            raise InputError(f"problems[{k}] must be a dict, not {type(arguments).__name__}")
        require_arguments(arguments, "optimize")
    attempt, threads = _Desk({}).attempt, min(get_num_threads(), len(listed))
    if threads <= 1:
        return [attempt(arguments) for arguments in listed]
    return run_on_threads(attempt, listed, threads)
