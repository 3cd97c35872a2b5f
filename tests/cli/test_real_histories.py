"""Listings, calendars, benchmarks, annual targets and pages."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from public_data import public_file
from seawall import portfolio as pf

GROUP = "groups.a = { assets = ['oil', 'gold', 'bank'], lower = 0.1 }\nevery = 'quarter'"


@pytest.fixture
def prices(returns):
    prices = 100 * (1 + returns[["bank", "oil", "gold", "bonds"]]).cumprod()
    prices.iloc[:100, 1] = prices.iloc[180:, 3] = np.nan
    return prices


@pytest.mark.parametrize("flags", ["", "--missing fill"])
@pytest.mark.parametrize("kind", ["prices", "returns"])
def test_assets_are_held_only_while_they_have_prices(answer, prices, flags, kind):
    returns = (prices / prices.shift() - 1)[1:]
    (prices if kind == "prices" else returns).to_csv("a.csv")
    found = answer(f"backtest a.csv --{kind} --model variance --window 40 {flags}", GROUP)

    def strategy(window):
        listed = window.returns.dropna(axis=1)
        group = pf.Group(listed.columns.drop("bonds", errors="ignore"), 0.1)
        return pf.optimize(risk=listed.cov(), constraints=pf.Constraints(groups=[group]))

    expected = pf.backtest(returns, strategy, window=40, every="quarter")
    assert_allclose(pd.DataFrame(found["weights"]), expected.weights, atol=1e-6)
    assert [sale["asset"] for sale in found["forced_sales"]] == ["bonds"]


def test_a_gap_within_a_life_is_filled_only_on_request(seawall, answer, prices):
    prices.iloc[60, 0] = np.nan
    prices.to_csv("a.csv")
    line = "backtest a.csv --prices --window 40 --every year"
    assert "--missing fill" in seawall(line).err
    assert not any(answer(line + " --missing fill")["weights"]["oil"][:100])


def test_real_stocks(answer):
    path = public_file("as_downloaded/ragged_stock_prices.csv")
    found = answer(f"backtest {path} --prices --window 250 --every year --model variance")
    held = pd.DataFrame(found["weights"], found["periods"]) != 0
    assert not (held & pd.read_csv(path, index_col=0).shift().isna()).any(axis=None)
    assert held.GOOG.any()


def test_a_benchmark_is_a_column_or_the_files_weights(answer, returns):
    found = answer("backtest --demo --window 208 --every 26 --benchmark gold")
    assert "gold" not in found["weights"]
    active = found["returns"] - returns.gold[208:]
    assert found["statistics"]["tracking_error"] == pytest.approx(active.std() * 52**0.5)
    found = answer("backtest --demo --window 208 --every 26", "benchmark = { oil = 1 }")
    assert_allclose(found["benchmark"], returns.oil[208:])


def test_annual_targets(answer, returns):
    def gains(found):
        return returns @ pd.Series(found["weights"])

    found = answer("portfolio --demo --min-return 0.08 --annual")
    assert 52 * gains(found).mean() == pytest.approx(0.08)
    found = answer("portfolio --demo --model mean-variance --max-risk 0.1 --annual")
    assert 52**0.5 * gains(found).std() == pytest.approx(0.1)
    (found,) = answer("frontier --demo --min-returns 0.1 --annual --periods-per-year 50")["points"]
    assert 50 * gains(found).mean() == pytest.approx(0.1)


@pytest.mark.parametrize(
    ("line", "code", "cause"),
    [
        ("portfolio --demo --max-risk 0.1 --annual", 3, "no annual figure"),
        ("portfolio plain.csv --returns --min-return 0.1 --annual", 3, "--periods-per-year"),
        ("portfolio --demo --report a.pdf", 2, "must end in .html"),
        ("portfolio --demo --report no/a.html", 3, "folder does not exist"),
        ("backtest --demo --every decade", 2, "week, month"),
        ("backtest --demo --benchmark glod", 3, "did you mean 'gold'"),
    ],
)
def test_mistakes(seawall, returns, line, code, cause):
    returns.to_csv("plain.csv", index=False)
    done = seawall(line)
    assert (done.code, done.out) == (code, "")
    assert cause in done.err


@pytest.mark.parametrize("command", ["portfolio", "frontier --points 3", "backtest --every 60"])
def test_each_command_writes_a_page(seawall, command):
    assert "260 weeks" in seawall(f"{command} --demo --report a.html").out
    page = Path("a.html").read_text("utf-8")
    assert "260 weeks" in page
    assert "<svg" in page
