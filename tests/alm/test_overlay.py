import itertools

import cvxpy as cp
import numpy as np
import pytest

from seawall import InputError, alm

PRICES, LOWEST, HIGHEST = np.array([[100, 40.0], [70, 30], [140, 55]])
COVARIANCE = np.array([[0.04, 0.01], [0.01, 0.09]])
OPTIONS = [
    alm.Option(0, 95),
    alm.Option(0, 80, lower=-0.5),
    alm.Option(0, 120, "call", lower=-1.5),
    alm.Option(1, 42, premium=4.0, upper=2),
    alm.Option(1, 25),
]


@pytest.mark.parametrize(("aversion", "cap"), [(0, 1), (3, 1), (3, 0.01)])
def test_overlay_agrees_with_a_grid_of_prices(aversion, cap):
    risk = {"covariance": COVARIANCE, "risk_aversion": aversion}
    result = alm.options_overlay(
        PRICES, (LOWEST, HIGHEST), OPTIONS, wealth=1e9, max_premium=cap, **risk
    )
    grid = np.array(list(itertools.product(range(70, 141, 5), range(30, 56))))

    def returns(prices, weights, held):
        gaps = np.array(
            [(prices[..., o.asset] - o.strike) * (o.kind == "call" or -1) for o in OPTIONS]
        )
        return (prices / PRICES - 1) @ weights + (np.maximum(gaps.T, 0) - result.premiums) @ held

    x, q = cp.Variable(2, nonneg=True), cp.Variable(5)
    limits = [cp.sum(x) == 1, result.premiums @ q <= cap]
    for held, option in zip(q, OPTIONS, strict=True):
        shares = x[option.asset] / PRICES[option.asset]
        limits += [held >= option.lower * shares, held <= option.upper * shares]
    objective = aversion * cp.quad_form(x, COVARIANCE) - cp.min(returns(grid, x, q))
    peer = cp.Problem(cp.Minimize(objective), limits).solve("CLARABEL")
    assert result.objective == pytest.approx(peer, abs=1e-7)
    chosen = (result.weights, result.option_holdings / 1e9)
    assert returns(grid, *chosen).min() == pytest.approx(result.worst_return)
    assert returns(result.worst_prices, *chosen) == pytest.approx(result.worst_return)


def test_stocks_are_matched_by_name():
    puts = {"floor": alm.Option("b", 40, premium=1)}
    result = alm.options_overlay({"a": 100, "b": 40}, ({"b": 30, "a": 90}, 200), puts, wealth=400)
    assert (result.assets, result.options) == (("a", "b"), ("floor",))
    assert (*result.weights, *result.option_holdings) == pytest.approx((0, 1, 10))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"spot": [100, 0]}, r"spot\[1\]"),
        ({"price_range": (HIGHEST + 1, HIGHEST)}, "price_range is empty"),
        ({"options": [alm.Option(2, 1)]}, "not among"),
        ({"options": OPTIONS}, "needs a covariance"),
        ({"risk_aversion": 1}, "needs a covariance"),
        ({"lower": -1}, "long"),
    ],
)
def test_bad_input(changes, message):
    with pytest.raises(InputError, match=message):
        alm.options_overlay(**{"spot": PRICES, "price_range": (LOWEST, HIGHEST)} | changes)


def test_one_stock_may_be_a_number():
    result = alm.options_overlay(100, (70, 130), [alm.Option(0, 95, premium=2)])
    assert result.worst_return == pytest.approx(-0.07)
