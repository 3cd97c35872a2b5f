"""The command line on downloads that come as one file for each ticker."""

from pathlib import Path

import pandas as pd
import pytest


@pytest.fixture
def tickers(returns, tmp_path):
    prices = 100 * (1 + returns.iloc[:, :3]).cumprod()
    prices.to_csv(tmp_path / "wide.csv")
    (tmp_path / "tickers").mkdir()
    for name, close in prices.items():
        bars = pd.DataFrame({"High": 1.01 * close, "Low": 0.99 * close, "Close": close})
        bars.assign(Volume=5000).to_csv(tmp_path / "tickers" / f"{name}.csv")
    return list(prices)


def test_a_folder_gives_the_portfolio_of_the_wide_file(answer, tickers):
    joined, wide = answer("portfolio tickers --prices"), answer("portfolio wide.csv --prices")
    assert joined["weights"] == pytest.approx(wide["weights"], abs=1e-7)


def test_one_stock_is_one_asset(answer, tickers):
    weights = answer(f"portfolio tickers/{tickers[0]}.csv --prices")["weights"]
    assert weights == pytest.approx({tickers[0]: 1})


def test_a_file_in_the_folder_is_never_overwritten(seawall, tickers):
    path = Path("tickers", f"{tickers[0]}.csv")
    before = path.read_bytes()
    assert "already reads" in seawall(f"portfolio tickers --prices -o {path}").err
    assert path.read_bytes() == before
