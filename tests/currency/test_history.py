import itertools
import pickle

import numpy as np
import pandas as pd
import pytest

import seawall as sw
from public_data import public_file
from seawall import currency as fx

NAMES = ["USD", "JPY", "GBP"]
SHOCKS = np.random.default_rng(0).normal(0, 0.005, (80, 4))
HISTORY = pd.DataFrame(
    np.exp((SHOCKS[:, :3] + SHOCKS[:, 3:]).cumsum(axis=0)) * [0.9, 0.006, 1.2],
    pd.bdate_range("2020-01-01", periods=80),
    NAMES,
)
MODEL = {"USD": 1e6, "GBP": -5e5}


def test_ranges_hold_the_stated_share_of_the_moves():
    rates = fx.RateSet.from_history(HISTORY, horizon=2, coverage=0.8, cross=False)
    replayed = HISTORY.iloc[-1] * (HISTORY / HISTORY.shift(2)).dropna()
    inside = (replayed >= rates.lower) & (replayed <= rates.upper)
    np.testing.assert_allclose(inside.mean(), 0.8, atol=1 / 78)


def test_full_coverage_is_the_hull_of_each_cross_rate():
    rates = fx.RateSet.from_history(HISTORY, coverage=1)
    moves = (HISTORY / HISTORY.shift()).dropna()
    for a, b in itertools.permutations(NAMES, 2):
        worst = rates.worst_rates({a: 1, b: -1}) / rates.spot
        assert worst[a] / worst[b] == pytest.approx((moves[a] / moves[b]).min())


def test_a_trend_and_many_currencies_still_give_a_set_with_todays_rates():
    steps = np.random.default_rng(1).normal(np.linspace(-0.02, 0.02, 60), 0.002, (30, 60))
    rates = fx.RateSet.from_history(np.exp(steps.cumsum(axis=0)), coverage=0.5)
    assert ((rates.lower <= rates.spot * (1 + 1e-12)) & (rates.spot <= rates.upper + 1e-12)).all()


def test_the_accounts_match_a_ledger_in_units_of_currency():
    result = fx.backtest(HISTORY, MODEL, window=40, cushion=5e3, costs=2e-4)
    result = pickle.loads(pickle.dumps(result))
    spots = HISTORY.iloc[40::5].to_numpy()
    for profits, overlays in (result.profits, result.overlays), (result.without_overlay, 0):
        units = np.asarray(np.array([1e6, 0, -5e5]) + overlays) / spots[:-1]
        costs = 2e-4 * np.abs(np.diff(units, axis=0, prepend=0)) * spots[:-1]
        np.testing.assert_allclose(profits, (units * np.diff(spots, axis=0) - costs).sum(axis=1))
    assert result.overlays.abs().to_numpy().max() > 1e4
    assert result.profits.index.equals(HISTORY.index[45::5])
    assert "periods were worse" in str(result)


def test_a_decision_uses_nothing_later_and_positions_go_by_label():
    terms = {"window": 40, "cushion": 5e3, "reset": 2, "max_tracking_error": 4e3}
    table = pd.DataFrame({"GBP": -5e5, "JPY": np.arange(80) * 1e3, "USD": 1e6}, HISTORY.index)
    changed = HISTORY.copy()
    changed.iloc[56:] *= [1.1, 0.9, 1]
    first = fx.backtest(HISTORY, table[NAMES].to_numpy(), **terms)
    second = fx.backtest(changed, table[::-1], **terms)
    pd.testing.assert_frame_equal(first.overlays[:4], second.overlays[:4])
    assert not np.allclose(first.overlays[4:], second.overlays[4:])


def test_an_overlay_on_the_ecb_file_cuts_the_losses_of_2008():
    path = public_file("as_downloaded/ecb_eurofxref-hist.csv")
    history = 1 / sw.io.read_table(path, columns=NAMES, quiet=True).loc["2007":"2008"]
    result = fx.backtest(history, {"GBP": 1e6, "JPY": -1e6}, cushion=3e4, costs=2e-4)
    assert result.without_overlay.sum() < -3e5
    assert result.profits.cumsum().min() > -6e4


def test_dicts_may_leave_currencies_out():
    rates = fx.RateSet.from_history(HISTORY)
    short = fx.tactical_overlay(rates, MODEL, costs={"USD": 1e-4}, max_short={"GBP": 0})
    full = fx.tactical_overlay(
        rates, [1e6, 0, -5e5], costs=[1e-4, 0, 0], max_short=[np.inf] * 2 + [0]
    )
    pd.testing.assert_series_equal(short.overlay, full.overlay)


def test_the_covariance_of_a_hedge_is_matched_by_label():
    rates, root = fx.RateSet.from_history(HISTORY), np.random.default_rng(2).normal(0, 0.1, (8, 6))
    labels = pd.MultiIndex.from_product([["unhedged", "hedged"], NAMES])
    frame = pd.DataFrame(root.T @ root, labels, labels)
    plain, shuffled = (
        fx.hedge_ratios(rates, 1 / 3, 0, 0, covariance, risk_aversion=5).ratios
        for covariance in (frame.to_numpy(), frame.iloc[::-1, [1, 0, 4, 5, 2, 3]])
    )
    pd.testing.assert_series_equal(plain, shuffled)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fx.RateSet.from_history(HISTORY[::-1]), "oldest date first"),
        (lambda: fx.RateSet.from_history(HISTORY.shift()), r"history\['USD'\] is NaN.*2020-01-01"),
        (lambda: fx.RateSet.from_history(HISTORY.diff().dropna()), "rates, not returns"),
        (lambda: fx.RateSet.from_history(HISTORY, coverage=95), "coverage"),
        (lambda: fx.backtest(HISTORY, MODEL), "80 rows"),
        (lambda: fx.backtest(HISTORY, {"UDS": 1}, window=40), "'UDS'"),
        (lambda: fx.backtest(HISTORY, MODEL, window=40, costs=2), "basis points"),
        (
            lambda: fx.optimize_portfolio(fx.RateSet(1, 1), 4.5, [[1]], risk_aversion=1),
            "5% is 0.05",
        ),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(sw.InputError, match=message):
        call()
