import json
from pathlib import Path

import numpy as np
import pytest

import seawall as sw
from seawall import currency as fx

CASES = json.loads(Path(__file__).with_name("cases.json").read_text())["cases"]
BASIS_POINTS = 1e4


def cases(model):
    chosen = [case for case in CASES if case["model"] == model]
    return pytest.mark.parametrize("case", chosen, ids=[case["id"] for case in chosen])


def agree(case, **found):
    tolerance = case["tolerance"]
    for name, value in found.items():
        wanted = case["computed"][name]
        np.testing.assert_allclose(
            value, wanted, tolerance.get("rel", 0), tolerance["abs"], err_msg=name
        )


def rate_set(given):
    cross = {(j, i): (lower, upper) for i, j, lower, upper in given["cross"]}
    return fx.RateSet(given["e0"], given["e_lo"], given["e_hi"], cross=cross)


@cases("pure")
def test_portfolio(case):
    given = case["inputs"]
    if not case["computed"]["feasible"]:
        with pytest.raises(sw.InputError, match="cross is inconsistent"):
            rate_set(given)
        return
    alpha = given["alpha"]
    result = fx.optimize_portfolio(
        rate_set(given), given["cash_return"], given["cov"], risk_aversion=1 / alpha - 1
    )
    agree(case, x=result.weights, value=alpha * result.objective, worst_rates=result.worst_rates)


@cases("overlay")
def test_hedge_ratios(case):
    given = case["inputs"]
    result = fx.hedge_ratios(
        rate_set(given),
        given["w"],
        np.array(given["asset_lo"]) - 1,
        given["forward_return"],
        given["cov"],
        currencies=given["currency"],
        risk_aversion=1 / given["alpha"] - 1,
    )
    agree(case, hedge_ratio=result.ratios, value=given["alpha"] * result.objective)


@cases("tactical")
def test_tactical_overlay(case):
    given = case["inputs"]
    limits = {"lower": given["zeta_lo"], "upper": given["zeta_hi"]}
    if "return_history" in given:
        limits["lower"], limits["upper"] = fx.momentum_bounds(
            np.transpose(given["return_history"]),
            weight=given["momentum_weight"],
            short=given["short"],
            long=given["long"],
        )
        agree(case, zeta_bound=limits["upper"])
    if case["id"] == "multi-exposure-limit":
        limits |= {"lower": None, "max_short": 0}
    result = fx.tactical_overlay(
        rate_set(given),
        given["signal_prev"],
        trade=given["trade"],
        profit=given["pnl"],
        costs=given["k"],
        past_costs=given["past_cost"],
        objective="shortfall" if given.get("one_sided") else "error",
        covariance=given.get("cov"),
        max_tracking_error=given.get("TE"),
        **limits,
    )
    agree(
        case,
        zeta=result.overlay,
        worst_abs_bp=BASIS_POINTS * result.objective,
        worst_abs_bp_without_overlay=BASIS_POINTS * result.without_overlay,
    )


@cases("split")
def test_costs_make_the_error_nonconvex(case):
    given = case["inputs"]
    result = fx.tactical_overlay(
        fx.RateSet(1, 1 + given["r"]),
        0,
        trade=given["trade"],
        profit=1,
        costs=given["k"],
        lower=given["zeta_lo"],
        upper=given["zeta_hi"],
        objective="error",
    )
    probes = [BASIS_POINTS * result.evaluate(overlay).objective for overlay in given["probes"]]
    agree(
        case, zeta=result.overlay, abs_bp=BASIS_POINTS * result.objective, abs_bp_at_probes=probes
    )


@cases("fx_bounds")
def test_range_rules(case):
    given = case["inputs"]
    factors = 0.9, given["mu_neg"], given["mu_pos"]
    sets = {
        "eq_5_10": fx.RateSet.from_forecast(0.9, given["mu"], given["sd"]),
        "eq_5_11": fx.RateSet.from_factors(*factors),
        "eq_5_12": fx.RateSet.from_factors(
            *factors, bearish_deviation=given["sd_neg"], bullish_deviation=given["sd_pos"]
        ),
    }
    agree(case, **{name: (rates.lower, rates.upper) for name, rates in sets.items()})
