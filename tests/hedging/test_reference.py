import json
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

from seawall import hedging as hg

CASES = json.loads(Path(__file__).with_name("cases.json").read_text())["cases"]


def cases(model):
    chosen = [case for case in CASES if case["model"] == model]
    assert chosen
    return pytest.mark.parametrize("case", chosen, ids=[case["id"] for case in chosen])


def agree(case, **found):
    """Compare with the computed values, and with the book's where it prints them."""
    for source, name in (("computed", "tolerance"), ("printed", "printed_tolerance")):
        for key, value in found.items():
            if source == "computed" or key in case.get(source, ()):
                limits = case[name].get("rel", 0), case[name]["abs"]
                np.testing.assert_allclose(value, case[source][key], *limits, err_msg=key)


def terms(given):
    """The arguments of a hedge. The cases give the cash as it stood a step ago."""
    return {
        "step": given["dt"],
        "rate": given["r"],
        "current": given["x_prev"],
        "cash": np.sum(given["C_prev"]) * (1 + given["r"] * given["dt"]),
        "costs": given.get("K_half", 0.01),
        "penalty": given.get("q_cost", 100),
    }


def stated_hedge(given):
    lower, upper, coupons = np.array(given["lo"]), np.array(given["hi"]), None
    if "coupon_pv_next" in given:
        coupons = [[(0.3, given["coupon_pv_next"][0] * np.exp(given["r"] * (0.3 - given["dt"])))]]
    if given["kind"] == "capm":
        specific = upper[1:] / (2 * np.sqrt(given["dt"]))
        index = {"level": given["index"], "index_range": (lower[0], upper[0])}
        model = {"market": hg.Market(given["beta"], specific, **index)}
    elif given["kind"] == "two_period":
        ranges = list(zip(np.split(lower, 2), np.split(upper, 2), strict=True))
        model = {"periods": 2, "price_range": ranges, "period_weights": given["q_error"]}
    else:
        model = {"price_range": (lower, upper)}
    contracts = (given[name] for name in ("y", "X", "tau", "sigma"))
    options = hg.Options(*contracts, size=given["N"], price=given["B_now"], coupons=coupons)
    return hg.hedge(options, **terms(given), **model, leland=False)


@cases("hedge")
def test_hedge(case):
    given, computed = case["inputs"], case["computed"]
    result = stated_hedge(given)
    agree(case, x=result.holdings, value=result.objective, delta_holding=result.delta_holdings)
    agree(case, value_at_delta_holding=result.evaluate(computed["delta_holding"]).objective)

    scenarios, found = np.array(computed["worst_cases"]), np.r_[result.worst_prices]
    errors = [result.worst_error]
    if given["kind"] == "two_period":
        found, errors = np.r_[found, result.second_prices], [*errors, result.second_error]
    elif given["kind"] == "capm":
        betas, index = np.array(given["beta"]), scenarios[:, :1] / given["index"] - 1
        returns = (1 - betas) * given["r"] * given["dt"] + betas * index + scenarios[:, 1:]
        scenarios = given["y"] * (1 + returns)
    nearest = np.abs(scenarios - found).max(axis=1).argmin()
    limits = case["tolerance"]["rel"], case["tolerance"]["abs"]
    np.testing.assert_allclose(found, scenarios[nearest], *limits)
    np.testing.assert_allclose(errors, computed["errors_at_worst_cases"][nearest], *limits)
    if given["kind"] != "capm":
        assert result.interior == (result.objective > 1.001 * computed["corners_only_value"])


@pytest.mark.parametrize("variant", ["A", "B", "C", "D"], ids="variant-{}".format)
def test_a_variant_sets_its_own_range_and_volatility(variant):
    (case,) = (case for case in CASES if case["id"] == f"variant-{variant}")
    given = case["inputs"]
    call = hg.Options(1000, 1000, 0.76, 0.2, size=100)
    result = hg.hedge(call, variant=variant, drift=0.1, **terms(given) | {"penalty": 100})
    np.testing.assert_allclose(result.price_range, given["lo"] + given["hi"], atol=1e-4)
    agree(case, x=[result.holdings])


@cases("app_ranges")
def test_ranges(case):
    given = case["inputs"]
    stocks = zip(given["y"], given["sigma"], given["periods"], strict=True)
    ranges = [
        hg.price_range(y, sigma, n * given["dt"], drift=given["mu"]) for y, sigma, n in stocks
    ]
    agree(case, **dict(zip(("lo", "hi"), np.transpose(ranges), strict=True)))


@cases("app_delta")
def test_starting_points(case):
    given = case["inputs"]
    contracts = (given[name] for name in ("y", "X", "tau", "sigma", "r"))
    agree(case, x=given["N"] * hg.black_scholes_delta(*contracts))


def appendix_options(given):
    """The cases give the time left after the step, and no spot, on which they do not depend."""
    spot = (np.array(given["lo"]) + given["hi"]) / 2
    return hg.Options(spot, given["X"], given["tau"] + 0.02, given["sigma"], size=given["N"])


@cases("app_chord")
def test_kinks(case):
    given = case["inputs"]
    model = {"step": 0.02, "rate": given["r"], "price_range": (given["lo"], given["hi"])}
    result = hg.hedge(appendix_options(given), objective="loss", **model)
    agree(case, all_chords=result.holdings, chord=result.holdings[given["at_kink"]])
    away = np.delete(np.arange(5), given["at_kink"])
    found = result.evaluate(given["x"]).worst_prices
    np.testing.assert_allclose(found[away], np.array(case["computed"]["worst_end"])[away])


@cases("app_interior")
def test_two_period_worst_case(case):
    given = case["inputs"]
    ranges = (given["lo"], given["hi"]), (given["lo2"], given["hi2"])
    model = {"step": given["dt"], "rate": given["r"], "periods": 2, "price_range": ranges}
    result = hg.hedge(appendix_options(given), **model).evaluate(given["x"])
    agree(case, y1=result.worst_prices, y2=result.second_prices)


@cases("app_weight")
def test_cost_weight(case):
    (completed,) = (c["inputs"] for c in CASES if c["id"] == "appB-ex1-calibrated")
    result = stated_hedge(completed)
    other = result.evaluate(case["inputs"]["x_other"])
    assert result.worst_error == pytest.approx(case["computed"]["error"], abs=1e-3)
    assert other.objective == pytest.approx(case["printed"]["value_at_x_other"], abs=0.02)


@cases("app_strike_bound")
def test_least_delta(case):
    given = case["inputs"]

    def delta(sigma):
        return hg.black_scholes_delta(given["y"], given["X"], given["tau"], sigma, given["r"])

    agree(case, least_delta=minimize_scalar(delta, bounds=(0.01, 3)).fun)


@cases("pricing")
def test_pricing(case):
    given = case["inputs"]
    *contract, sigma, rate = (given[name] for name in ("y", "X", "tau", "sigma", "r"))
    leland = hg.leland_volatility(sigma, costs=given["K"] / 2, step=given["dt"])
    agree(
        case,
        call=hg.black_scholes_price(*contract, sigma, rate),
        delta=hg.black_scholes_delta(*contract, sigma, rate),
        leland_sigma=leland,
        leland_call=hg.black_scholes_price(*contract, leland, rate),
        option_beta=hg.option_beta(*contract, sigma, rate, beta=given["beta"]),
    )


@cases("curvature")
def test_curvature(case):
    given = case["inputs"]
    y = given["y"] + 0.1 * np.arange(-2, 3)
    prices = hg.black_scholes_price(y, *(given[name] for name in ("X", "tau", "sigma", "r")))
    squares = (given["x"] * y - given["N"] * prices + given["c"]) ** 2 / 2
    agree(case, second_derivative=squares @ [-1, 16, -30, 16, -1] / (12 * 0.1**2))


@cases("ledger")
def test_ledger(case):
    given = case["inputs"]
    account = {"step": given["dt"], "rate": given["r"], "costs": given["K_half"]}
    agree(
        case,
        cash=hg.cash_ledger(given["y"], given["x"], cash=given["N"] * given["premium"], **account),
    )


@cases("scenario_hedge")
def test_scenarios(case):
    given = case["inputs"]
    prices = (given[name] for name in ("y", "B_now", "y_next", "B_next"))
    result = hg.hedge_scenarios(*prices, size=given["N"], **terms(given))
    agree(case, x=result.holdings, value=result.objective, errors=result.errors)


@cases("hull_white")
def test_hull_white_on_a_vasicek_curve(case):
    a, b, sigma, start = (case["inputs"][name] for name in ("a", "b", "sigma", "r0"))
    times = np.linspace(0.02, 6, 300)
    duration = (1 - np.exp(-a * times)) / a
    logs = (duration - times) * (b - sigma**2 / (2 * a**2)) - sigma**2 * duration**2 / (4 * a)
    model = hg.HullWhite(
        times, (duration * start - logs) / times, mean_reversion=a, volatility=sigma
    )
    agree(case, price=model.future_discount(*(case["inputs"][name] for name in ("t", "T", "rt"))))


@cases("weight")
def test_damping(case):
    given = case["inputs"]
    damping = hg.Damping(
        move=given["a"], distance=given["b"], distance_weight=given["w2"] / given["w1"]
    )
    share = damping.share(given["y"], given["y_prev"], given["X"], given["sd"])
    agree(case, x=given["x_prev"] + share * (given["x_recommended"] - given["x_prev"]))


@cases("trigger")
def test_variable_rebalancing(case):
    given = case["inputs"]
    contracts = (given[name] for name in ("y", "X", "tau", "sigma"))
    call = hg.Options(*contracts, size=given["N"], price=given["B_now"])
    ends = hg.price_range(given["y"], 0.2, given["dt"], drift=given["r"])
    result = hg.hedge(call, **terms(given), leland=False, price_range=ends).evaluate(given["x"])
    days = [(price, (n + 1) * given["dt"] / 5) for n, price in enumerate(given["path"])]
    signals = [
        result.should_rebalance(y, elapsed=t, trigger=given["z_percent"] / 100) for y, t in days
    ]
    errors = [result.error(y, elapsed=t) for y, t in days]
    agree(case, running_error=errors, rebalance_day=1 + signals.index(True))


def strategy(entry):
    if "band" in entry:
        return hg.Delta(entry["band"])
    variant = ("AC", "BD")["range" in entry][entry["q"] > 0]
    return hg.Minimax(
        variant, penalty=entry["q"], periods=1 + ("two" in entry), trigger=entry.get("z")
    )


@cases("simulation")
def test_backtest(case):
    given = case["inputs"]
    sample = {name: given[name] for name in ("days", "paths", "seed")}
    result = hg.backtest(
        hg.simulate_paths(given["y0"], given["sigma"], drift=given["mu"], **sample),
        {entry["name"]: strategy(entry) for entry in given["strategies"]},
        strike=given["X"],
        volatility=given["sigma"],
        rate=given["r"],
        drift=given["mu"],
        costs=given["K_half"],
        size=given["N"],
        every=given["days_per_rebalance"],
    )
    for name, p in result.summary().items():
        found = p.mean, p.spread, p.tail, p.trading_cost, p.gain, p.gain_error
        wanted = list(case["computed"][name].values())
        np.testing.assert_allclose(
            found, wanted, rtol=0, atol=case["tolerance"]["abs"], err_msg=name
        )
