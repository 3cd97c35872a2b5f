"""The report of one portfolio."""

import math
from functools import partial
from typing import Any

import numpy as np

from seawall import plot
from seawall import portfolio as pf
from seawall._base.assets import Assets
from seawall._base.checks import Array
from seawall._base.labels import plain_vector
from seawall._base.wording import percent
from seawall.portfolio._inputs import ScenarioTable
from seawall.report._document import Chart, Context, Grid, Section, asset_names, sentence_case

_BOUNDS_SHOWN = 5
_HITS_SHOWN = 10
# Half of the last digit shown. A smaller trade is the solver's rounding.
_LEAST_TRADE = 5e-7
_PER_ASSET = {
    "upper": "Cap of {weight} on {asset}",
    "lower": "Floor of {weight} on {asset}",
    "max_trade": "Largest trade in {asset}",
}
_LIMITS = {
    "budget": "Budget",
    "min_return": "Least return",
    "max_risk": "Greatest risk",
    "gross": "Gross exposure",
    "max_turnover": "Turnover",
}


def portfolio_sections(result: pf.Evaluation, context: Context) -> list[Section]:
    return [
        Section("Return and risk", _figures(result, context)),
        Section("Holdings", _holdings(result)),
        Section("Limits that bind", _limits(result, context)),
        Section("The worst case", [*_worst_return(result, context), *_worst_risk(result, context)]),
        Section("Losses in the history", _losses(result, context)),
        Section("Proof", _proof(result)),
    ]


def history_of(result: pf.Evaluation, context: Context) -> Array | None:
    """The portfolio's return in each period, at constant weights."""
    if context.returns is None:
        return None
    table = ScenarioTable.read(context.returns, "returns")
    return np.asarray(table.checked() @ Assets([table.axis]).read(result.weights, "the result"))


def risk_name(context: Context) -> str:
    return sentence_case(context.measure.root or context.measure.name)


def shown_risk(value: float | None, context: Context) -> tuple[str, str]:
    """For one period and for a year. Only a deviation has a rule for scaling with time."""
    if value is None or not context.measure.is_known:
        return "" if value is None else f"{value:.6g}", ""
    if context.measure.root is None:
        names = context.measure.name.split(" or ")
        is_deviation = all(name.endswith(("volatility", "tracking error")) for name in names)
        return percent(value), percent(context.annual(value, 0.5)) if is_deviation else ""
    root = math.sqrt(max(value, 0))
    return percent(root), percent(context.annual(root, 0.5))


def _figures(result: pf.Evaluation, context: Context) -> list[Any]:
    def row(name: str, value: float | None, power: float | None = None) -> tuple[str, str, str]:
        return name, percent(value), percent(context.annual(value, power)) if power else ""

    net = ", after costs" if result.trading_cost else ""
    rows = [row(f"Expected return under the model{net}", result.expected_return, 1)]
    rows.append((f"{risk_name(context)} under the model", *shown_risk(result.risk, context)))
    if (case := result.risk_case) is not None and case.trough is None:
        rows.append(row("VaR under the model", case.var))
    if (ratio := getattr(result, "ratio", None)) is not None:
        # The ratio has an annual figure where the risk has.
        annual = context.annual(ratio, 0.5) if shown_risk(result.risk, context)[1] else None
        rows.append(("Excess return over risk", f"{ratio:.4g}", f"{annual:.4g}" if annual else ""))
    if (history := history_of(result, context)) is not None and len(history) > 1:
        rows.append(row("Expected return, as the history's mean", float(history.mean()), 1))
        rows.append(row("Volatility in the history", float(history.std(ddof=1)), 0.5))
        rows.append(row(f"Return in the worst {context.period}", float(history.min())))
    return [Grid(["", f"A {context.period}", "A year"], [row for row in rows if row[1]])]


def _holdings(result: pf.Evaluation) -> list[Any]:
    weights = plain_vector(result.weights)
    names = asset_names(result.assets, len(weights))
    trades, parts = (getattr(result, name, None) for name in ("trades", "risk_contributions"))
    moves = np.zeros(len(weights)) if trades is None else plain_vector(trades)
    shares = plain_vector(parts) / result.risk if parts is not None and result.risk else None
    traded = np.abs(moves) > _LEAST_TRADE
    listed = (weights != 0) | traded | (False if shares is None else np.abs(shares) > _LEAST_TRADE)
    order = [j for j in np.argsort(-np.abs(weights), kind="stable") if listed[j]]
    rows = [
        (
            names[j],
            percent(weights[j]),
            "" if shares is None else percent(shares[j]),
            "" if trades is None else percent(weights[j] - moves[j]),
            f"{'buy' if moves[j] > 0 else 'sell'} {percent(abs(moves[j]))}" if traded[j] else "",
        )
        for j in order
    ]
    summary = f"It holds {np.count_nonzero(weights):,} of {len(weights):,} assets."
    if result.turnover is not None:
        summary += f" Buys and sells come to {percent(result.turnover)} of the portfolio"
        summary += f", and cost {percent(result.trading_cost)}." if result.trading_cost else "."
    header = ["Asset", "Weight", "Share of risk", "Held before", "Trade"]
    return [summary, Grid(header, rows, weights[order].tolist())]


def _limits(result: pf.Evaluation, context: Context) -> list[Any]:
    prices = getattr(result, "shadow_prices", None)
    if not prices:
        return []
    weights, titles = plain_vector(result.weights), _LIMITS
    if context.measure.root and "max_risk" in prices:
        # A variance is shown as its root, and so is the limit on it.
        level = (result.risk or 0) - (getattr(result, "excesses", None) or {}).get("max_risk", 0)
        prices = {**prices, "max_risk": prices["max_risk"] * 2 * math.sqrt(max(level, 0))}
        titles = _LIMITS | {"max_risk": f"Greatest {context.measure.root}"}
    names = asset_names(result.assets, len(weights))
    binding = [name for name in getattr(result, "binding", None) or () if name in prices]
    priced = [(titles.get(k, str(k)), prices[k]) for k in binding if k not in _PER_ASSET]
    unlisted = 0
    for side, title in _PER_ASSET.items():
        each = plain_vector(prices.get(side, np.zeros(0)))
        order = np.argsort(-np.abs(each), kind="stable")[: np.count_nonzero(each)]
        priced += [
            (title.format(weight=percent(weights[j]), asset=names[j]), each[j])
            for j in order[:_BOUNDS_SHOWN]
        ]
        unlisted += len(order[_BOUNDS_SHOWN:])
    if not priced:
        return ["No limit binds."]
    aim, is_percent = _aim(result, context)
    rows = [
        (name, f"{price:+.4g}", percent(price / 100, signed=True) if is_percent else "")
        for name, price in priced
    ]
    text = (
        f"The portfolio minimises {aim}. A price is the rate at which that changes as the limit is "
        "raised, so a negative price is a gain."
    )
    more = [f"Bounds on single assets with smaller prices: {unlisted} more."] if unlisted else []
    return [text, Grid(["Limit", "Price", f"For 0.01 more, a {context.period}"], rows), *more]


def _aim(result: pf.Evaluation, context: Context) -> tuple[str, bool]:
    """The objective in words, and whether it is in units of return."""
    measure, gain = context.measure, result.expected_return
    if result.risk is not None and math.isclose(result.objective, result.risk):
        return f"its {measure.name}", measure.is_known and not measure.root
    if gain is not None and math.isclose(result.objective, -gain):
        return "its expected loss, which is minus its expected return", True
    ratio = getattr(result, "ratio", None)
    if ratio is not None and math.isclose(result.objective, -ratio):
        return "minus its ratio of return to risk", False
    return f"a charge for its {measure.name} less its expected return", True


def _worst_return(result: pf.Evaluation, context: Context) -> list[Any]:
    if (case := result.mean_case) is None:
        return []
    text = f"It is expected to earn {percent(case.value)} a {context.period}"
    text += f"{' before costs' if result.trading_cost else ''}, and no less under any mean returns "
    text += "that the model allows."
    if case.hits:
        hit = [*map(str, case.hits)]
        more = f" and {len(hit) - _HITS_SHOWN} more" if len(hit) > _HITS_SHOWN else ""
        text += f" The worst of those mark down {', '.join(hit[:_HITS_SHOWN])}{more}."
    if not (case.scenarios and case.scenario_weights):
        return [text]
    figures = {name: percent(inner.value) for name, inner in case.scenarios.items()}
    text += f" It earns least under {_extreme(case.scenarios, min)}."
    return [text, _rivals(case, f"Return a {context.period}", figures)]


def _worst_risk(result: pf.Evaluation, context: Context) -> list[Any]:
    if (case := result.risk_case) is None:
        return []
    name, period = context.measure.root or context.measure.name, context.period
    text = f"Its {name} is {shown_risk(case.value, context)[0]} a {period}."
    if case.var is not None and name.startswith("CVaR"):
        level = name.partition(" at ")[2].removesuffix("%")
        share = f" {100 - float(level):g}% of" if " or " not in name and level else ""
        text = (
            f"In the worst{share} {period}s it loses {percent(case.value)} on average, and in each "
            f"of them at least {percent(case.var)}."
        )
    if case.trough is not None:
        text = f"{text.removesuffix(f' a {period}.')}. Its deepest fall runs from {case._fall()}."
    if case.scenario_weights and not case.scenarios:
        shares = (f"{name} {percent(share)}" for name, share in case.scenario_weights.items())
        text += f" The worst mixture is {', '.join(shares)}."
    if not (case.scenarios and case.scenario_weights):
        return [text]
    figures = {key: shown_risk(inner.value, context)[0] for key, inner in case.scenarios.items()}
    text += f" The risk is highest under {_extreme(case.scenarios, max)}."
    return [text, _rivals(case, f"{risk_name(context)} a {period}", figures)]


def _extreme(cases: dict[Any, pf.WorstCase], choose: Any) -> str:
    """At an optimum, several rivals often tie for the worst."""
    worst = choose(case.value for case in cases.values())
    names = [str(k) for k, case in cases.items() if math.isclose(case.value, worst, rel_tol=1e-6)]
    return " and ".join(names)


def _rivals(case: pf.WorstCase, heading: str, figures: dict[Any, str]) -> Grid:
    shares = case.scenario_weights or {}
    rows = [
        (str(name), figure, percent(shares[name], places=1)) for name, figure in figures.items()
    ]
    return Grid(["Scenario", heading, "Weight in the decision"], rows)


def _losses(result: pf.Evaluation, context: Context) -> list[Any]:
    def draw(returns: Any, beta: float, ax: Any) -> Any:
        plot.loss_distribution(returns, result, beta=beta, ax=ax)
        ax.set_xlabel(f"Loss in a {context.period}")
        return ax

    return [Chart(partial(draw, returns, beta), title) for returns, beta, title in context.tails]


def _proof(result: pf.Evaluation) -> list[Any]:
    if not isinstance(result, pf.Result):
        return []
    margin = f" by more than {result.gap:.1e}" if result.gap > 0 else ""
    return [
        f"Status: {result.status}. The objective is {result.objective:.10g}, and no portfolio "
        f"within the limits can better it{margin}."
    ]
