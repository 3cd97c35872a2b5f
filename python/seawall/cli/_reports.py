"""Each command's answer as text, JSON, CSV and a picture."""

import json
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

import seawall
from seawall import io, plot
from seawall import portfolio as pf
from seawall._base.extras import require
from seawall._base.labels import plain_vector
from seawall._base.table import show_label
from seawall.cli._problem import Problem


class Panel(NamedTuple):
    draw: Callable[..., Any]
    title: str = ""


@dataclass(frozen=True)
class Report:
    problem: Problem
    model: dict[str, Any]
    text: str
    record: dict[str, Any]
    rows: Iterable[Iterable[Any]]
    panels: list[Panel]

    def render(self, form: str | None) -> str:
        returns = self.problem.returns
        first, last = show_label(returns.index[0]), show_label(returns.index[-1])
        if form == "csv":
            return io.format_csv(self.rows)
        if form == "json":
            context = {
                "model": self.model,
                "data": {"periods": len(returns), "first": first, "last": last},
                "notes": self.problem.inputs.notes,
                "version": seawall.__version__,
                "isa": seawall.kernels.isa(),
            }
            return json.dumps(_plain(self.record | context), indent=2) + "\n"
        choices = (
            f"{name.replace('_', ' ')} {_words(value)}"
            for name, value in self.model.items()
            if value is not None
        )
        return (
            f"{'data':<17}{len(returns)} periods of {len(returns.columns)} assets, "
            f"{first} to {last}\n{'model':<17}{', '.join(choices)}\n{self.text}\n"
        )

    def figure(self) -> Any:
        count = len(self.panels)
        figure = require("matplotlib.figure").Figure((8, 4 * count), layout="constrained")
        for place, panel in enumerate(self.panels, 1):
            panel.draw(ax=figure.add_subplot(count, 1, place)).set_title(
                panel.title, parse_math=False
            )
        return figure


def _words(value: Any) -> str:
    if isinstance(value, dict):
        return " / ".join(f"{name} ({model})" for name, model in value.items())
    return {True: "yes", False: "no"}[value] if isinstance(value, bool) else str(value)


def _plain(value: Any) -> Any:
    """Series become objects, and JSON, which has no infinity, gets null for it."""
    if hasattr(value, "items"):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list):
        return list(map(_plain, value))
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _case(case: pf.WorstCase | None) -> dict[str, Any] | None:
    if case is None:
        return None
    names = ("value", "var", "mean", "hits", "scenario_weights")
    record = {name: getattr(case, name) for name in names if getattr(case, name) is not None}
    if case.scenarios:
        record["scenarios"] = {name: _case(inner) for name, inner in case.scenarios.items()}
    return record


def _result(result: pf.Result) -> dict[str, Any]:
    names = "status objective lower_bound gap expected_return risk trading_cost turnover weights"
    worst = {"mean": _case(result.mean_case), "risk": _case(result.risk_case)}
    return {name: getattr(result, name) for name in names.split()} | {"worst_case": worst}


def _scenario_table(result: pf.Result) -> str:
    text = ""
    for side, case in (("return", result.mean_case), ("risk", result.risk_case)):
        if case and case.scenarios and case.scenario_weights:
            width = max(len(str(name)) for name in ["scenario", *case.scenarios])
            text += f"\n\n{'scenario':<{width}}  {side:>14}  {'weight':>8}"
            for name, inner in case.scenarios.items():
                text += (
                    f"\n{name!s:<{width}}  {inner.value:14.8g}  {case.scenario_weights[name]:8.1%}"
                )
    return text


def portfolio_report(problem: Problem, result: pf.Result) -> Report:
    tails = [risk for risk in problem.risks.values() if risk.model == "cvar"]
    views = [(risk.history(problem.returns), risk.recipe.beta, risk.key) for risk in tails]
    panels = [
        Panel(partial(plot.loss_distribution, returns, result, beta=beta), title)
        for returns, beta, title in views
        or [(problem.returns, problem.settings.get("beta", 0.95), "")]
    ]
    rows = [("asset", "weight"), *result.weights.items()]
    text = result.summary(None) + _scenario_table(result)
    return Report(problem, problem.description(), text, _result(result), rows, panels)


def frontier_report(problem: Problem, points: pf.Frontier[pf.Result]) -> Report:
    panels = [Panel(partial(draw, points)) for draw in (plot.frontier, plot.composition)]
    for side, rivals in (("mean", problem.means), ("risk", problem.risks)):
        if len(rivals) > 1:
            panels.append(Panel(partial(plot.scenario_weights, points, side=side)))
    rows = [("point", "expected_return", "risk", *(points[0].assets or ()))] + [
        (k, point.expected_return, point.risk, *plain_vector(point.weights))
        for k, point in enumerate(points)
    ]
    record = {"points": list(map(_result, points))}
    return Report(problem, problem.description(), f"\n{points!r}", record, rows, panels)


def backtest_report(problem: Problem, result: pf.Backtest, options: dict[str, Any]) -> Report:
    periods, assets = list(map(show_label, result.periods)), result.assets or ()
    series = {name: getattr(result, name) for name in ("returns", "wealth", "turnover", "costs")}
    failures = {show_label(period): str(error) for period, error in result.failures.items()}
    record = {
        "statistics": result.statistics,
        "periods": periods,
        **{name: values.tolist() for name, values in series.items()},
        "weights": dict(zip(assets, result.weights.T.tolist(), strict=True)),
        "rebalances": list(map(show_label, result.rebalances)),
        "failures": failures,
    }
    table = np.column_stack([*series.values(), result.weights])
    rows = [("period", "return", "wealth", "turnover", "cost", "failure", *assets)] + [
        (period, *row[:4], failures.get(period), *row[4:])
        for period, row in zip(periods, table, strict=True)
    ]
    text = repr(result) + "".join(
        f"\nfailed at {period}: {why}" for period, why in failures.items()
    )
    panels = [Panel(partial(draw, result)) for draw in (plot.wealth, plot.composition)]
    return Report(problem, problem.description() | options, text, record, rows, panels)
