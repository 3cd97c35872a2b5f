"""Hedge and backtest a book of made-up options on prices downloaded from Yahoo Finance.

    python hedging_from_file.py prices.csv

The file holds daily prices of SPY and TSLA. With no file, the prices are synthetic.
"""

import sys

import numpy as np
import pandas as pd

from seawall import hedging as hg
from seawall import io

stocks = ["SPY", "TSLA"]
if len(sys.argv) > 1:
    prices = io.read_table(sys.argv[1], columns=stocks)
else:
    print("No file was given, so these prices are synthetic.")
    prices = pd.DataFrame(hg.simulate_paths(300, 0.3, days=120, paths=2, seed=1), columns=stocks)

# Each day's volatility is that of the 60 days up to it.
volatility = (np.log(prices).diff().rolling(60).std() * np.sqrt(250)).tail(41)
prices = prices.tail(41)
spot = prices.iloc[0]
lines = pd.DataFrame(
    [
        ("SPY", "call", 1.00, 40 / 250, 1000),
        ("SPY", "call", 1.04, 40 / 250, -1000),
        ("TSLA", "put", 0.95, 20 / 250, 500),
        ("TSLA", "call", 1.10, 60 / 250, 500),
    ],
    columns=["stock", "kind", "moneyness", "expiry", "written"],
)
book = hg.Options(
    spot,
    lines["moneyness"] * lines["stock"].map(spot),
    lines["expiry"],
    volatility.iloc[0],
    size=lines["written"],
    kind=lines["kind"],
    underlying=lines["stock"],
)
terms = {"rate": 0.04, "costs": 0.001}
print("The first week's hedge:", hg.hedge(book, step=5 / 250, **terms), sep="\n")

strategies = {"delta": hg.Delta(), "band": hg.Delta(0.02), "minimax": hg.Minimax("C")}
result = hg.backtest(prices, strategies, book=book, volatility=volatility, every=5, **terms)
print("\nProfit over 40 days, in percent of the book's size times strike:")
for name, profits in result.profits.items():
    print(f"  {name:<8}{profits[0]:+.2f}, after costs of {result.trading_costs[name][0]:.2f}")
