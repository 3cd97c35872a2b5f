import itertools
import pickle

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog
from scipy.spatial import HalfspaceIntersection

import seawall as sw
from seawall import currency as fx


def random_market(rng, m):
    """A rate set with cross bounds, and the vertices of its returns by another route."""
    spot = rng.uniform(0.5, 2, m) * rng.choice([0.01, 1], m)
    center = spot * (1 + rng.normal(0, 0.01, m))
    lower, upper = center * (1 + [[-1], [1]] * rng.uniform(0.01, 0.04, (2, m)))
    cross, rows = {}, [np.c_[np.diag(spot), spot - upper], np.c_[-np.diag(spot), lower - spot]]
    for a, b in itertools.combinations(range(m), 2):
        low, high = center[a] / center[b] * (1 + np.array([-1, 1]) * rng.uniform(0.005, 0.04, 2))
        cross[a, b] = low, high
        for sign, bound in ((-1, low), (1, high)):
            row = np.zeros(m)
            row[a], row[b] = sign * spot[a], -sign * bound * spot[b]
            rows.append([np.r_[row, row.sum()]])
    halves = np.vstack(rows)
    halves /= np.abs(halves[:, :-1]).max(axis=1, keepdims=True)
    if m == 1:
        vertices = np.array([lower, upper]) / spot - 1
    else:
        vertices = HalfspaceIntersection(halves, center / spot - 1).intersections
    return fx.RateSet(spot, lower, upper, cross=cross), vertices


def random_account(rng, m):
    return {
        "position": rng.normal(0, 0.08, m),
        "trade": rng.normal(0, 0.02, m),
        "profit": rng.normal(0, 0.002),
        "costs": rng.choice([0, 0.002, 0.02], m),
        "past_costs": rng.choice([0, 1e-4]),
        "lower": (lower := rng.uniform(-0.1, 0.02, m)),
        "upper": lower + rng.uniform(0.02, 0.15, m),
    }


def random_covariance(rng, n):
    root = rng.normal(0, 0.05, (n + 2, n))
    return root.T @ root


@pytest.mark.parametrize("seed", range(10))
def test_ranges_and_worst_rates_match_the_vertices(seed):
    rng = np.random.default_rng(seed)
    rates, vertices = random_market(rng, 4)
    np.testing.assert_allclose(rates.lower / rates.spot - 1, vertices.min(axis=0), atol=1e-10)
    np.testing.assert_allclose(rates.upper / rates.spot - 1, vertices.max(axis=0), atol=1e-10)
    exposures = rng.normal(size=4)
    worst = rates.worst_rates(exposures) / rates.spot - 1
    assert worst @ exposures == pytest.approx((vertices @ exposures).min(), abs=1e-10)


@pytest.mark.parametrize("seed", range(40))
def test_a_set_is_refused_exactly_when_it_is_empty(seed):
    rng = np.random.default_rng(seed)
    pairs = list(itertools.combinations(range(4), 2))
    logs = rng.normal(0, 0.03, (len(pairs), 1)) + np.array([-0.03, 0.03])
    rows = np.array([np.eye(4)[a] - np.eye(4)[b] for a, b in pairs])
    reach = rng.choice([0.01, 1])
    limits = np.r_[logs[:, 1], -logs[:, 0]]
    feasible = linprog(np.zeros(4), np.r_[rows, -rows], limits, bounds=(-reach, reach)).success
    terms = np.ones(4), np.exp(-reach), np.exp(reach)
    cross = dict(zip(pairs, np.exp(logs), strict=True))
    if feasible:
        rates = fx.RateSet(*terms, cross=cross)
        assert (rows @ np.log(rates.lower) >= logs[:, 0] - 1e-9).all()
    else:
        with pytest.raises(sw.InputError, match="cross is inconsistent"):
            fx.RateSet(*terms, cross=cross)


def test_a_peg_is_consistent_despite_rounding():
    spot = {"EUR": 1.1, "DKK": 1.1 / 7.46, "BGN": 1.1 / 1.956}
    pegs = {("EUR", "DKK"): 7.46, ("EUR", "BGN"): 1.956, ("BGN", "DKK"): 7.46 / 1.956}
    rates = fx.RateSet(spot, [1, 0.1, 0.1], [1.2, 1, 1], cross={k: (v, v) for k, v in pegs.items()})
    result = fx.tactical_overlay(rates, {"EUR": 1, "DKK": -1, "BGN": 0})
    assert result.without_overlay == pytest.approx(0, abs=1e-10)
    assert result.overlay == {"EUR": 0, "DKK": 0, "BGN": 0}


@pytest.mark.parametrize("seed", range(8))
def test_hedge_ratios_match_a_model_over_the_vertices(seed):
    rng = np.random.default_rng(seed)
    rates, vertices = random_market(rng, 3)
    places, weights = np.r_[0, 1, 2, rng.integers(3, size=2)], rng.dirichlet(np.ones(5))
    local, forward = rng.normal(0, 0.1, 5), rng.normal(0, 0.01, 3)
    covariance = random_covariance(rng, 10)
    result = fx.hedge_ratios(
        rates, weights, local, forward, covariance, currencies=places, risk_aversion=2, upper=0.9
    )
    hedged, growth = cp.Variable(5), 1 + vertices[:, places]
    returns = ((1 + local) * growth - 1) @ (weights - hedged) + (
        local * growth + forward[places]
    ) @ hedged
    risk = cp.quad_form(cp.hstack([weights - hedged, hedged]), covariance)
    limits = [hedged >= 0, hedged <= weights, np.eye(3)[:, places] @ (hedged - 0.9 * weights) <= 0]
    wanted = cp.Problem(cp.Minimize(2 * risk - cp.min(returns)), limits).solve(cp.CLARABEL)
    assert result.objective == pytest.approx(wanted, abs=1e-7)


@pytest.mark.parametrize("seed", range(24))
def test_shortfall_matches_a_cone_program(seed):
    rng = np.random.default_rng(seed)
    m = 1 + seed % 4
    (rates, vertices), account = random_market(rng, m), random_account(rng, m)
    covariance, overlay = random_covariance(rng, m), cp.Variable(m)
    final = account["position"] + account["trade"] + overlay
    spent = account["past_costs"] + account["costs"] @ cp.abs(account["trade"] + overlay)
    shortfall = 1e3 * cp.pos(spent - account["profit"] - cp.min(vertices @ final))
    limits = [overlay >= account["lower"], overlay <= account["upper"]]
    risk = cp.norm(np.linalg.cholesky(covariance).T @ final)
    cap = 1.05 * cp.Problem(cp.Minimize(risk), limits).solve(cp.CLARABEL) + 1e-4
    for extra, limit in (([], None), ([risk <= cap], cap)):
        result = fx.tactical_overlay(
            rates, **account, covariance=covariance, max_tracking_error=limit
        )
        wanted = cp.Problem(cp.Minimize(shortfall), limits + extra).solve(cp.CLARABEL)
        assert 1e3 * result.objective == pytest.approx(wanted, abs=1e-5)
        assert result.objective == pytest.approx(max(-result.worst_profit, 0), abs=1e-15)
    assert result.tracking_error <= cap * (1 + 1e-8)


@pytest.mark.parametrize("seed", range(40))
def test_error_matches_a_dense_grid(seed):
    rng = np.random.default_rng(seed)
    m = 1 + seed % 2
    (rates, vertices), account = random_market(rng, m), random_account(rng, m)
    if seed % 4 < 2:
        vertices, rates = vertices[:1], fx.RateSet(rates.spot, rates.spot * (1 + vertices[0]))
    result = fx.tactical_overlay(rates, **account, objective="error")

    # The error is linear either side of zero running profit, so add the points where that is zero.
    running = account["profit"] + vertices @ (account["position"] + account["trade"])
    for a, b in itertools.product(np.flatnonzero(running < 0), np.flatnonzero(running > 0)):
        crossing = (running[b] * vertices[a] - running[a] * vertices[b]) / (running[b] - running[a])
        vertices, running = np.vstack([vertices, crossing]), np.r_[running, 0]
    axes = np.linspace(account["lower"], account["upper"], 201).T
    grid = np.vstack([np.reshape(np.meshgrid(*axes), (m, -1)).T, result.overlay])
    spent = account["past_costs"] + np.abs(account["trade"] + grid) @ account["costs"]
    errors = np.abs(np.minimum(running, 0) + grid @ vertices.T - spent[:, None]).max(axis=1)
    assert result.objective == pytest.approx(errors[-1], abs=1e-11)
    assert result.objective <= errors.min() + 1e-11


@pytest.mark.parametrize("objective", ["shortfall", "error"])
def test_amounts_and_shares_of_the_fund_give_the_same_overlay(objective):
    rng = np.random.default_rng(3)
    (rates, _), account = random_market(rng, 3), random_account(rng, 3)
    amounts = {name: value * (1 if name == "costs" else 1e9) for name, value in account.items()}
    small, large = (
        fx.tactical_overlay(rates, **a, objective=objective) for a in (account, amounts)
    )
    np.testing.assert_allclose(large.overlay / 1e9, small.overlay, atol=1e-9)


def test_a_safe_profit_is_left_alone():
    result = fx.tactical_overlay(
        fx.RateSet(1.0, 0.98, 1.02), 0.1, trade=0.02, profit=0.01, costs=0.002
    )
    assert (result.overlay, result.objective) == (0, 0)


def test_labels_are_matched_and_results_pickle():
    names = ["EUR", "JPY"]
    rates = fx.RateSet.from_forecast(
        pd.Series([1.1, 0.007], names), {"JPY": 0.0072, "EUR": 1.12}, [0.01, 1e-4]
    )
    covariance = pd.DataFrame([[0.01, 0.002], [0.002, 0.02]], names, names)
    by_place = fx.optimize_portfolio(rates, [0.03, 0.0], covariance.to_numpy(), risk_aversion=5)
    by_label = fx.optimize_portfolio(
        rates, {"JPY": 0.0, "EUR": 0.03}, covariance.iloc[::-1, ::-1], risk_aversion=5
    )
    pd.testing.assert_series_equal(pickle.loads(pickle.dumps(by_label)).weights, by_place.weights)
    history = pd.DataFrame({"JPY": [0, 0, 0.03], "EUR": [0, 0, 0]})
    lower, upper = fx.momentum_bounds(history, weight=1, short=1, long=3)
    overlay = pickle.loads(
        pickle.dumps(fx.tactical_overlay(rates, 1, profit=-1, lower=lower, upper=upper))
    )
    assert overlay.evaluate(upper).position.to_dict() == pytest.approx({"EUR": 1, "JPY": 1.02})


SPOT = {"EUR": 1.0, "GBP": 1.0, "CHF": 1.0}
RATES = fx.RateSet(SPOT, 0.9, 1.1)


@pytest.mark.parametrize(
    ("cross", "message"),
    [
        ({("EUR", "GBP"): (1.3, 1.4)}, "EUR/GBP conflict with the ranges of EUR and GBP"),
        (
            dict.fromkeys([("EUR", "GBP"), ("GBP", "CHF"), ("CHF", "EUR")], (1.01, None)),
            "each other",
        ),
        ({("EUR", "GBP"): (1.1, 1.0)}, r"cross\[\('EUR', 'GBP'\)\] is an empty range"),
        ({("EUR", "USD"): (1, 2)}, "'USD'"),
        ({("EUR", "EUR"): (1, 2)}, "itself"),
        ({"EURGBP": (1, 2)}, "pair"),
        ({("EUR", "GBP"): (np.nan, 2)}, "NaN"),
    ],
)
def test_bad_cross_rates_are_named(cross, message):
    with pytest.raises(sw.InputError, match=message):
        fx.RateSet(SPOT, 0.9, 1.1, cross=cross)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fx.RateSet(SPOT, [0.9, 1.2, 0.9], 1.1), r"empty: lower\['GBP'\]"),
        (lambda: fx.RateSet(SPOT, {"EUR": 1, "GBP": 1}), "lower has no entry for 'CHF'"),
        (lambda: fx.RateSet([], 1), "spot"),
        (lambda: fx.RateSet(np.ones(201), 1), "limit is 200"),
        (lambda: fx.RateSet.from_forecast(1, 1, -0.1), "deviation"),
        (
            lambda: fx.optimize_portfolio(SPOT, 0, np.eye(3), risk_aversion=1),
            "rates must be a RateSet",
        ),
        (lambda: fx.optimize_portfolio(RATES, 0, -np.eye(3), risk_aversion=1), "covariance"),
        (lambda: fx.optimize_portfolio(RATES, 0, np.eye(3), risk_aversion=1, lower=-1), "lower"),
        (lambda: fx.hedge_ratios(RATES, -1, 0, 0, np.eye(6), risk_aversion=1), "weights"),
        (lambda: fx.hedge_ratios(RATES, 1, 0, 0, np.eye(3), risk_aversion=1), "6 x 6"),
        (lambda: fx.tactical_overlay(RATES, 1, costs=-1), "costs"),
        (lambda: fx.tactical_overlay(RATES, 1, objective="book"), "objective"),
        (lambda: fx.tactical_overlay(RATES, 1, max_tracking_error=1), "needs covariance"),
        (lambda: fx.momentum_bounds(np.zeros((10, 2)), weight=1), "10 days"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(sw.InputError, match=message):
        call()


def test_conflicting_limits_are_infeasible():
    with pytest.raises(sw.InfeasibleError, match=r"max_short\['EUR'\]"):
        fx.tactical_overlay(RATES, [-1, 0, 0], upper=0.5, max_short=0)
    with pytest.raises(sw.InfeasibleError, match="max_tracking_error") as caught:
        fx.tactical_overlay(
            RATES, [1, 0, 0], lower=-0.5, covariance=np.eye(3), max_tracking_error=0.1
        )
    assert caught.value.attainable[0] == pytest.approx(0.5)
    with pytest.raises(sw.InfeasibleError, match="sum to 1"):
        fx.optimize_portfolio(RATES, 0, np.eye(3), risk_aversion=1, upper=0.3)


def test_the_time_limit_is_kept():
    with pytest.raises(sw.ConvergenceError, match="time_limit"):
        fx.tactical_overlay(RATES, 1, time_limit=0)


@pytest.mark.parametrize("objective", ["shortfall", "error"])
def test_thirty_currencies_with_every_cross_bound(objective):
    rng = np.random.default_rng(0)
    pairs = list(itertools.combinations(range(30), 2))
    bands = 1 + rng.uniform(0.01, 0.03, (len(pairs), 2)) * [-1, 1]
    rates = fx.RateSet(np.ones(30), 0.97, 1.03, cross=dict(zip(pairs, bands, strict=True)))
    result = fx.tactical_overlay(
        rates, rng.normal(0, 0.08, 30), costs=0.001, lower=-0.05, upper=0.05, objective=objective
    )
    for nudge in rng.normal(0, 1e-3, (10, 30)):
        assert (
            result.evaluate(np.clip(result.overlay + nudge, -0.05, 0.05)).objective
            > result.objective
        )


def test_limits_by_label_may_leave_currencies_out():
    rates = fx.RateSet({"EUR": 1.0, "GBP": 1.0}, 0.9, 1.1)
    mix = fx.optimize_portfolio(rates, 0, np.eye(2), risk_aversion=1, upper={"EUR": 0.3})
    assert mix.weights == pytest.approx({"EUR": 0.3, "GBP": 0.7})
    cut = fx.tactical_overlay(rates, 1.0, lower={"GBP": -0.25})
    assert cut.overlay == pytest.approx({"EUR": -1, "GBP": -0.25})
