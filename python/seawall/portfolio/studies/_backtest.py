"""Walk-forward backtests: decide from the past, hold, pay for trading, and repeat."""

from __future__ import annotations

import copy
from collections.abc import Callable, Hashable
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from seawall._base.assets import Assets
from seawall._base.checks import Array, as_count
from seawall._base.errors import InputError, SeawallError
from seawall._base.executors import run_all
from seawall._base.extras import require, with_progress
from seawall._base.labels import Labels, labelled_vector
from seawall._base.table import Table, show_label
from seawall.kernels import cvar
from seawall.kernels._dispatch import native
from seawall.portfolio._inputs import ScenarioTable
from seawall.portfolio._result import Evaluation
from seawall.portfolio.mandate._constraints import Trading
from seawall.portfolio.mandate._rules import Trades

# Windows go to an executor in runs, within which each starts warm from the last.
_RUN_LENGTH = 16


class _HoldingsUnknown(BaseException):
    """Stops a window that was begun ahead of its turn. A strategy's `except` must not catch it."""


@dataclass(frozen=True, eq=False, repr=False)
class Window:
    """What a strategy knows when it rebalances.

    Attributes:
        returns: The periods before the trade, of the type given to `backtest`.
        start: The strategy's last answer, for a warm start, or None.
    """

    returns: Any
    start: Any
    _labels: Labels | None
    _costs: Array
    _current: Array | None

    @property
    def current(self) -> Any:
        """The holdings as they have drifted, as shares of the present wealth."""
        if self._current is None:
            raise _HoldingsUnknown
        return labelled_vector(self._current.copy(), self._labels)

    def trading(self, *, costs: Any = None, max_turnover: float | None = None) -> Trading:
        """A `Trading` from the holdings, by default at the backtest's costs.

        The cap is waived while nothing is held, so that the first purchase can be made.
        """
        current, invested = self.current, self._current is not None and self._current.any()
        if costs is None:
            costs = labelled_vector(self._costs.copy(), self._labels)
        return Trading(current, costs, max_turnover if invested else None)


@dataclass(frozen=True, eq=False, repr=False)
class Backtest:
    """The outcome of `backtest`, with a row for each period after the first window.

    The rows are Series and a DataFrame if the returns were a DataFrame, and else arrays.

    Attributes:
        periods: The labels of those periods, or their positions.
        assets: The labels, or None.
        weights: (periods, assets), as held at the start of each period, after any trade.
        returns: After costs.
        turnover, costs: The sum of |trades| and what it cost, as shares of the wealth before.
        rebalances: The periods at whose start the strategy was asked.
        failures: The error of each failed window, by period, if `record_failures` was set.
    """

    periods: Any
    assets: Labels | None
    weights: Any
    returns: Any
    turnover: Any
    costs: Any
    rebalances: Any
    failures: dict[Hashable, SeawallError]

    @property
    def wealth(self) -> Any:
        """What 1 has become at the end of each period."""
        return (1 + self.returns).cumprod()

    @property
    def statistics(self) -> dict[str, float]:
        """Figures for one period or for the whole run. None is annualised."""
        returns, wealth = np.asarray(self.returns), np.asarray(self.wealth)
        peaks = np.maximum.accumulate(np.maximum(wealth, 1))
        return {
            "total_return": float(wealth[-1] - 1),
            "mean_return": float(returns.mean()),
            "volatility": float(returns.std(ddof=1)) if len(returns) > 1 else 0.0,
            "cvar_95": float(cvar(returns[:, None], [1.0], 0.95).value),
            "max_drawdown": float((1 - wealth / peaks).max()),
            "total_turnover": float(self.turnover.sum()),
            "total_costs": float(self.costs.sum()),
        }

    def __repr__(self) -> str:
        span = f"{show_label(self.periods[0])} to {show_label(self.periods[-1])}"
        failed = f", of which {len(self.failures)} failed" if self.failures else ""
        figures = {
            "periods": f"{len(self.periods)}, {span}",
            "rebalances": f"{len(self.rebalances)}{failed}",
        } | {name.replace("_", " "): f"{x:.6g}" for name, x in self.statistics.items()}
        return "\n".join(f"{name:<17}{text}" for name, text in figures.items())


def backtest(
    returns: Any,
    strategy: Callable[[Window], Any] | Any,
    *,
    window: int,
    every: int = 1,
    expanding: bool = False,
    costs: Any = 0,
    current: Any = None,
    record_failures: bool = False,
    progress: bool = False,
    executor: Executor | None = None,
) -> Backtest:
    """Run a strategy through history, showing it only the past.

    Weights drift with the returns between trades. Wealth that is not invested earns nothing.
    If all wealth is lost, the backtest ends with that period.

    Args:
        returns: (periods, assets) simple returns, oldest first.
        strategy: A function of a `Window` that gives a result or weights, or an estimator whose
            `fit` sets `weights_`.
        window: How many periods the strategy sees.
        every: Periods from one rebalancing to the next.
        expanding: Show every earlier period, so that `window` is only the first window's length.
        costs: For each unit of |trade|: a number, or one for each asset.
        current: The holdings before the first trade; none by default.
        record_failures: Where the strategy raises one of Seawall's errors, keep the holdings and
            record the error instead of raising it.
        executor: Solves windows in parallel. A window that reads the holdings cannot be solved
            ahead, so it is solved here, in its turn.

    Example:
        >>> history = [[0.1, 0.0], [0.0, 0.1], [0.2, 0.0]]
        >>> backtest(history, lambda window: [0.5, 0.5], window=2).wealth
        array([1.1])
    """
    table = ScenarioTable.read(returns, "returns")
    matrix, assets = table.checked(), Assets([table.axis])
    window, every = as_count(window, "window"), as_count(every, "every")
    if window >= len(matrix):
        raise InputError(f"window is {window}, which leaves none of the {len(matrix)} periods")
    if not (callable(strategy) or hasattr(strategy, "fit")):
        raise InputError("strategy must be a function of a Window, or an estimator")
    periods = _periods(returns, table)
    opening = Trades(assets, Trading(0 if current is None else current, costs))
    rates = opening.costs
    history = returns if hasattr(returns, "columns") else matrix
    advisor = _Advisor(strategy, assets, rates, None if expanding else window, record_failures)
    places = range(window, len(matrix), every)
    ahead = {} if executor is None else advisor.ahead(history, places, executor, progress)

    failures, start, held, end = {}, None, opening.current, 0
    future = np.ascontiguousarray(matrix[window:])
    # A row for each period: the weights, and then the net return, the turnover and the cost.
    ledger = np.empty((len(future), assets.size + 3))
    for place in with_progress(places, progress and len(ahead) < len(places), "windows"):
        target = ahead[place] if place in ahead else advisor.ask(history, place, start, held)
        if isinstance(target, SeawallError):
            target.add_note(f"in the window before {show_label(periods[place])}")
            if not record_failures:
                raise target
            failures[periods[place]], target = target, held
        else:
            start = target
        first, last = place - window, min(place - window + every, len(ledger))
        held, end = native.hold(held, target, rates, future, ledger, first, last)
        if ledger[end - 1, -3] <= -1:
            break
    periods = periods[window : window + end]
    columns: list[Any] = [ledger[:end, :-3].copy(), *ledger[:end, -3:].T.copy()]
    if table.periods is not None:
        pandas = require("pandas")
        weights_frame = pandas.DataFrame(columns[0], periods, returns.columns)
        columns = [weights_frame, *(pandas.Series(column, periods) for column in columns[1:])]
    return Backtest(periods, assets.labels, *columns, periods[::every], failures)  # type: ignore[call-arg]


def _periods(returns: Any, table: ScenarioTable) -> Any:
    periods = returns.index if isinstance(returns, Table) else table.periods
    if periods is None:
        return np.arange(len(table.matrix))
    dated = periods.dtype.kind == "M" or hasattr(periods[0], "year")
    if dated and not (rising := periods[1:] > periods[:-1]).all():
        place = int(rising.argmin())
        raise InputError(
            f"returns must run from oldest to newest, but {show_label(periods[place + 1])} "
            f"follows {show_label(periods[place])}"
        )
    return periods


def _rows(history: Any, first: int, stop: int) -> Any:
    return getattr(history, "iloc", history)[first:stop]


@dataclass(frozen=True)
class _Advisor:
    """Puts windows to the strategy. `length` is None if they expand."""

    strategy: Any
    assets: Assets
    rates: Array
    length: int | None
    persistent: bool

    @cached_property
    def _answer(self) -> Callable[[Window], Any]:
        """An estimator of ours keeps its problem from one window to the next."""
        strategy = self.strategy
        if hasattr(strategy, "_rebalancer"):
            strategy = strategy._rebalancer()
        return partial(_fitted_weights, strategy) if hasattr(strategy, "fit") else strategy

    def _first_row(self, place: int) -> int:
        return 0 if self.length is None else place - self.length

    def ask(
        self, history: Any, place: int, start: Array | None, held: Array | None
    ) -> Array | SeawallError:
        # A copy, since a view would lead to the future, and a strategy may write to it.
        past = _rows(history, self._first_row(place), place)
        past = past.copy() if type(past) is np.ndarray else copy.deepcopy(past)
        labels = self.assets.labels
        warm = None if start is None else labelled_vector(start.copy(), labels)
        try:
            answer = self._answer(Window(past, warm, labels, self.rates, held))
            answer = answer.weights if isinstance(answer, Evaluation) else answer
            return self.assets.read(answer, "the strategy's answer")
        except SeawallError as error:
            # The traceback would keep the whole window alive in the record.
            return error.with_traceback(None) if self.persistent else error

    def ahead(
        self, history: Any, places: range, executor: Executor, progress: bool
    ) -> dict[int, Array | SeawallError]:
        """The answers of the windows that do not depend on the holdings."""
        jobs = []
        for k in range(0, len(places), _RUN_LENGTH):
            run = places[k : k + _RUN_LENGTH]
            first = self._first_row(run[0])
            jobs.append((_rows(history, first, run[-1]), first, run))
        runs = run_all(partial(_Advisor._run, self), jobs, executor, progress, "runs of windows")
        return {place: answer for run in runs for place, answer in run.items()}

    def _run(self, job: tuple[Any, int, range]) -> dict[int, Array | SeawallError]:
        history, first, places = job
        # Each run has a problem of its own, even on threads.
        advisor, answers, start = replace(self), {}, None
        for place in places:
            try:
                answers[place] = answer = advisor.ask(history, place - first, start, None)
            except _HoldingsUnknown:
                break
            if not isinstance(answer, SeawallError):
                start = answer
            elif not self.persistent:
                break
        return answers


def _fitted_weights(strategy: Any, window: Window) -> Any:
    fitted = copy.deepcopy(strategy).fit(window.returns)
    # A search keeps its winner, and a pipeline its last step.
    while not hasattr(fitted, "weights_"):
        if not (hasattr(fitted, "best_estimator_") or hasattr(fitted, "steps")):
            raise TypeError(f"the fit of {type(fitted).__name__} sets no weights_")
        fitted = fitted.steps[-1][1] if hasattr(fitted, "steps") else fitted.best_estimator_
    return fitted.weights_
