"""The report of a backtest."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from seawall import plot
from seawall import portfolio as pf
from seawall._base.dates import as_days, first_of_each
from seawall._base.table import show_label
from seawall._base.wording import percent
from seawall.plot._portfolio import drawdown
from seawall.portfolio.studies._performance import drawdowns
from seawall.report._document import Chart, Context, Grid, Section, asset_names

_FALLS_SHOWN = 3
# A chart cannot show more, and decades of days would make a page of many megabytes.
_PERIODS_STACKED = 400
# On a linear scale, greater growth than this would flatten the early years.
_LINEAR_GROWTH = 20


def backtest_sections(run: pf.Backtest, context: Context) -> list[Section]:
    growth = Chart(partial(_wealth, run), "", 2.4)
    falls = Chart(partial(drawdown, run), "", 1.6)
    sales = [
        (str(asset), show_label(period), percent(weight))
        for period, asset, weight in run.forced_sales
    ]
    sold = "These had no price at a rebalancing, and were sold at their last one."
    failures = [f"{show_label(period)}: {error}" for period, error in run.failures.items()]
    return [
        Section("Performance", [*_figures(run, context), growth]),
        Section("Drawdowns", [falls, *_deepest_falls(run)]),
        Section("Calendar years", _years(run)),
        Section("Holdings", [Chart(partial(_composition, run), height=3), _holdings(run)]),
        Section("Forced sales", [sold, Grid(["Asset", "Before", "Weight"], sales)] * bool(sales)),
        Section("Failed windows, in which the holdings were kept", failures),
    ]


def _wealth(run: pf.Backtest, ax: Any) -> Any:
    wealth = np.asarray(run.wealth)
    plot.wealth(run, ax=ax)
    if wealth.max() > _LINEAR_GROWTH * wealth.min() > 0:
        ax.set(yscale="log", ylabel="Wealth, from 1 (log scale)")
        ax.yaxis.set_major_formatter("{x:g}")
    return ax


def _composition(run: pf.Backtest, ax: Any) -> Any:
    count = len(run.periods)
    rows = np.linspace(0, count - 1, min(count, _PERIODS_STACKED)).round().astype(int)
    sample = replace(run, periods=run.periods[rows], weights=np.asarray(run.weights)[rows])
    return plot.composition(sample, ax=ax)


def _figures(run: pf.Backtest, context: Context) -> list[Any]:
    figures, period = run.statistics, context.period
    titles = {
        "total_return": "Total return",
        "annual_return": "Return a year, compounded",
        "annual_volatility": "Volatility a year",
        "sharpe_ratio": "Sharpe ratio, with cash earning nothing",
        "tracking_error": f"Tracking error a {'year' if run.periods_per_year else period}",
        "max_drawdown": "Largest drawdown",
        "mean_return": f"Mean return a {period}",
        "volatility": f"Volatility a {period}",
        "cvar_95": f"Mean loss in the worst 5% of {period}s (CVaR)",
    }

    def cell(name: str) -> str:
        value = figures.get(name, math.nan)
        return f"{value:.2f}" if "sharpe" in name and math.isfinite(value) else percent(value)

    if run.periods_per_year == 1:
        del titles["volatility"]
    rows = [(title, cell(k), cell(f"benchmark_{k}")) for k, title in titles.items() if k in figures]
    summary = (
        f"Held from {show_label(run.periods[0])} to {show_label(run.periods[-1])}. "
        f"Rebalancings: {len(run.rebalances):,}. Buys and sells came to "
        f"{percent(figures['total_turnover'], places=0)} of wealth, and cost "
        f"{percent(figures['total_costs'])}. Returns are after those costs."
    )
    return [summary, Grid(["", "Strategy", "Benchmark"], rows)]


def _deepest_falls(run: pf.Backtest) -> list[Any]:
    depths = drawdowns(np.asarray(run.returns))
    edges = np.flatnonzero(np.diff(depths > 1e-12, prepend=False, append=False)).tolist()
    spans = sorted(
        zip(edges[::2], edges[1::2], strict=True), key=lambda s: -depths[slice(*s)].max()
    )
    rows = [
        (
            show_label(run.periods[first]),
            show_label(run.periods[first + int(depths[first:stop].argmax())]),
            show_label(run.periods[stop]) if stop < len(depths) else "not yet",
            percent(depths[first:stop].max()),
        )
        for first, stop in spans[:_FALLS_SHOWN]
    ]
    return [Grid(["Began", "Lowest", "Recovered", "Fall"], rows) if rows else "Wealth never fell."]


def _years(run: pf.Backtest) -> list[Any]:
    if (days := as_days(run.periods)) is None:
        return []
    firsts = first_of_each(days, "year")
    columns = [
        [""] * len(firsts)
        if series is None
        else list(map(percent, np.multiply.reduceat(1 + np.asarray(series), firsts) - 1))
        for series in (run.returns, run.benchmark)
    ]
    names = [str(day.astype("datetime64[Y]")) for day in days[firsts]]
    names[0] += f", from {days[0]}"
    names[-1] += f", to {days[-1]}"
    return [Grid(["Year", "Strategy", "Benchmark"], list(zip(names, *columns, strict=True)))]


def _holdings(run: pf.Backtest) -> Grid:
    weights = np.asarray(run.weights)
    names, last = asset_names(run.assets, weights.shape[1]), weights[-1]
    order = [j for j in np.argsort(-np.abs(last), kind="stable") if weights[:, j].any()]
    rows = [(names[j], percent(last[j]), percent(weights[:, j].mean())) for j in order]
    return Grid(["Asset", "Last weight", "Average weight"], rows, last[order].tolist())
