"""The worked cases of `cases.json`, through the public interface."""

import json
from pathlib import Path

import numpy as np
import pytest

from seawall import InfeasibleError, UnboundedError, alm

CASES = json.loads((Path(__file__).parent / "cases.json").read_text())


def variants(name, *keys):
    return pytest.mark.parametrize(
        ("case", "variant"), [pytest.param(CASES[name], k, id=f"{name}-{k}") for k in keys]
    )


def check(case, expected, **found):
    for key, value in found.items():
        decision = key in ("x", "x1", "x2", "worst_W_by_date")
        kind = "objective" if key == "objective" else "decisions" if decision else "values"
        tolerance = case["tolerance"][kind]
        close = pytest.approx(np.array(expected[key]), rel=tolerance, abs=tolerance)
        assert np.array(value) == close, key


def bonds(rows):
    return [alm.Bond(coupon / 100, years) for *_, coupon, years in rows]


def book(inputs):
    return bonds(inputs["assets"]), sum(bonds(inputs["liabilities"]))


@variants("book_tables", "cost")
def test_tables(case, variant):
    assets, owed = (np.array(case["inputs"][key]) for key in ("assets", "liabilities"))

    def value(row):
        (bond,) = bonds([row])
        return bond.value(bond.yield_to_maturity(row[0]))

    costs = np.array(case["inputs"]["table_3_3"]) / 100 @ [value(row) for row in assets]
    total = sum(map(value, owed))
    check(case, case["computed"], cost_at_printed_prices=costs, liability_value=total)


@variants("bond_analytics", "full", "clean")
def test_bond_analytics(case, variant):
    rows = []
    for (price, *_), bond in zip(*(f(case["inputs"]["bonds"]) for f in (list, bonds)), strict=True):
        price += bond.accrued * (variant == "clean")
        rate = bond.yield_to_maturity(price)
        rows.append([rate, -price * bond.duration(rate), price * bond.convexity(rate)])
    found = dict(zip(("yield", "dP_dy", "d2P_dy2"), np.transpose(rows), strict=True))
    check(case, case["computed"][variant], **found)


@variants("duration_convexity_note", "semiannual")
def test_duration_and_convexity(case, variant):
    given = case["inputs"]
    bond = alm.Bond(given["coupon"] / 100, given["years"], frequency=given["frequency"])
    measures = {
        "price": bond.value,
        "macaulay": bond.macaulay_duration,
        "modified": bond.duration,
        "convexity": bond.convexity,
    }
    found = {key: measure(given["y"], compounding=variant) for key, measure in measures.items()}
    check(case, case["computed"], **found)


@variants(
    "discrete_immunisation", "corrected", "no_convexity", "no_value_match", "full_revaluation"
)
def test_rival_curves(case, variant):
    given, expected = case["inputs"], case["computed"][variant]
    assets, owed = book(given)
    curve = alm.YieldCurve(given["keys"], given["spot"], extrapolate=True)
    options = {
        "corrected": {"method": "taylor", "min_convexity": given["eps"]},
        "no_convexity": {"method": "taylor"},
        "no_value_match": {
            "method": "taylor",
            "min_convexity": given["eps"],
            "funding_ratio": None,
        },
        "full_revaluation": {},
    }[variant]
    result = alm.immunize(assets, owed, curve, given["shifts"], **options)
    gradient = result.holdings @ [asset.gradient(curve) for asset in assets] - owed.gradient(curve)
    values = [asset.value(curve) for asset in assets]
    check(case, case["computed"], asset_values=values, liability_value=owed.value(curve))
    check(
        case,
        expected,
        objective=result.objective if options else result.worst_loss,
        x=result.holdings,
        cost=result.cost,
        worst_loss=(-np.array(given["shifts"]) @ gradient).max(),
        worst_repriced_loss=result.surplus_today - result.surplus.min(),
    )


@variants("al_risk", "per_flow", "pooled")
def test_timing_risk(case, variant):
    given = case["inputs"]
    owed, curve = alm.CashFlows([1, 2, 3], given["liabilities"]), alm.YieldCurve([3], given["rate"])
    timing = alm.TimingRisk(given["weight"] * owed.value(curve), pooled=variant == "pooled")
    problem = (bonds(given["assets"]), owed, curve, given["shifts"])
    options = {"method": "taylor", "funding_ratio": None, "timing": timing}
    result = alm.immunize(*problem, min_convexity=given["eps"], **options)
    check(case, case["computed"][variant], objective=result.objective, x=result.holdings)
    matched = case["computed"]["cash_matched"]
    fixed = alm.immunize(*problem, lower=matched["x"], upper=matched["x"], **options)
    check(case, matched, **{f"{variant}_risk": fixed.timing_risk})


@variants("continuous_immunisation", "box", "linked")
def test_range_of_curves(case, variant):
    given = case["inputs"]
    curve = alm.YieldCurve(given["keys"], given["spot"], extrapolate=True)
    step = given["max_step"] if variant == "linked" else None
    limits = alm.CurveRange(given["lo"], given["hi"], max_step=step)
    result = alm.immunize(*book(given), curve, limits, method="taylor", two_sided=True)
    check(
        case,
        case["computed"][variant],
        objective=result.cost + result.worst_loss**2,
        x=result.holdings,
        worst_absolute_loss=result.worst_loss,
    )


@variants("duration_yield", "max_yield", "single_shift", "minimax_yield")
def test_yield_models(case, variant):
    given, expected = case["inputs"], case["computed"][variant]
    problem, own = (*book(given), given["yields"]), given["liability_yield"]
    if variant == "max_yield":
        result = alm.match_duration(*problem, liability_yield=own)
    else:
        shifts = given["shifts"][variant == "single_shift" :]
        result = alm.minimax_yield(*problem, shifts, liability_yield=own)
        check(case, expected, scenario_yields=result.scenario_objectives)
    check(case, expected, objective=result.objective, x=result.holdings)


@variants("convexity_model", "min_convexity", "minimax")
def test_convexity_models(case, variant):
    given, expected = case["inputs"], case["computed"][variant]
    (assets, owed), own = book(given), given["liability_yield"]
    options = {"liability_yield": own}
    if variant == "minimax":
        options |= {"scenarios": given["shifts"], "liability_shifts": given["liability_shifts"]}
    result = alm.match_convexity(
        assets, owed, given["yields"], gap_weight=owed.value(own), **options
    )
    check(case, expected, objective=result.objective)
    low, high = expected.get("range_of_first_holding", (0, np.inf))
    assert low <= result.holdings[0] <= high + 1e-6


def dedicate(given, alpha, weight, matched, **options):
    tree, rates = alm.short_rate_tree(3, given["r0"], given["sigma"], drift=given["drift"])
    fixed, floating = (
        np.append(0, given[key])[tree.stage] for key in ("liability_fixed", "liability_per_rate")
    )
    due = fixed + floating * rates[tree.parents]
    return alm.dedicate(
        tree,
        rates,
        [alm.CashFlows(given["flow_times"], flows) for flows in given["flows"]],
        given["P"],
        due,
        spread=given["spread"],
        matched_stages=matched,
        target=given["W_D"],
        wealth_weight=alpha,
        timing_weight=weight * tree.path_probabilities @ due,
        current=given["x_old"],
        **options,
    )


@variants("stochastic_alm1", *range(6))
def test_dedication(case, variant):
    given = case["inputs"]
    result = dedicate(given, *given["runs"][variant], budget=given["budget"])
    lowest = [result.wealth[level].min() for level in result.tree.levels[1:]]
    expected = case["computed"]["runs"][variant]
    check(case, expected, objective=result.objective, x=result.holdings, worst_W_by_date=lowest)


@variants("stochastic_alm1", "unbounded")
def test_dedication_without_a_budget(case, variant):
    with pytest.raises(UnboundedError, match="budget"):
        dedicate(case["inputs"], 1, 0, 1)


@variants("stochastic_alm1", "underfunded")
def test_dedication_with_a_small_budget(case, variant):
    with pytest.raises(InfeasibleError, match="cannot be funded") as caught:
        dedicate(case["inputs"], 0, 0, 1, budget=200)
    assert "budget" in caught.value.conflict


@variants("stochastic_alm2", "expected", "worst_path", "worst_first_stage_of_expected")
def test_balance_sheet(case, variant):
    given = case["inputs"]
    criterion = {"expected": "mean", "worst_path": "worst"}.get(variant, "worst_first")
    tree = alm.ScenarioTree.regular([3, 2], [given["p1"], given["p2"]])
    prices = tree.compound(np.vstack([[1, 1], given["G1"], *given["G2"]]) - 1)
    assets = [alm.Instrument(price, costs=given["cost"] * (tree.stage > 0)) for price in prices.T]
    due = [0, *given["L1"], *given["L2"] * 3]
    result = alm.plan_balance_sheet(
        tree, assets, due, cash=given["wealth"], accounts=(), criterion=criterion
    )
    money, final = result.holdings * prices, result.surplus.reshape(3, 2)
    check(
        case,
        case["computed"][variant],
        objective=result.objective,
        x1=money[0],
        x2=money[1:4],
        node_values=final.min(axis=1) if criterion == "worst" else final @ given["p2"],
    )


@variants("two_stage", "expected", "recourse_minimax", "shared_6_4")
def test_multistage_portfolio(case, variant):
    given, shared = case["inputs"], variant == "shared_6_4"
    alpha = given["alpha"]
    result = alm.multistage_portfolio(
        alm.ScenarioTree.regular([2, 2]),
        np.vstack([np.zeros(3), given["r1"], *given["r2"]]),
        covariance=given["C"],
        risk_aversion=(1 - alpha) / alpha,
        benchmark=given["b"],
        criterion="mean" if variant == "expected" else "worst",
        recourse=not shared,
    )
    x1, x2 = result.holdings[0], result.holdings[1] if shared else result.holdings[1:3]
    check(case, case["computed"][variant], objective=alpha * result.objective, x1=x1, x2=x2)


@variants("tree_variance", "moments")
def test_mixture_moments(case, variant):
    mean, variance, second = alm.mixture_moments(*map(case["inputs"].get, ("d", "r", "C", "theta")))
    check(case, case["computed"], mean=mean, variance=variance, book_expression=second)


@variants("options_overlay", "no_options", "premium_paid")
def test_options_overlay(case, variant):
    given = case["inputs"]
    alpha = given["alpha"]
    puts = [alm.Option(j, strike, lower=1) for j, strike in enumerate(given["lo"])]
    result = alm.options_overlay(
        given["S"],
        (given["lo"], given["hi"]),
        puts if variant == "premium_paid" else [],
        covariance=given["C"],
        risk_aversion=(1 - alpha) / alpha,
        expiry=given["maturity"],
        rate=given["rate"],
        wealth=given["W"],
    )
    found = {"x": result.weights, "worst_prices": result.worst_prices}
    check(case, case["computed"][variant], objective=alpha * result.objective, **found)
    if variant == "premium_paid":
        check(case, case["computed"], puts_at_lower_bound=result.premiums)
