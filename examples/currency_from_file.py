"""Backtest an overlay on a euro fund's carry trade, from the European Central Bank's rates.

    python currency_from_file.py eurofxref-hist.csv

The file is the bank's history of euro reference rates, as downloaded. With no file, the rates are
synthetic.
"""

import sys

import numpy as np
import pandas as pd

from seawall import currency as fx
from seawall import io

model = {"AUD": 4e6, "USD": 2e6, "JPY": -4e6, "CHF": -2e6}
if len(sys.argv) > 1:
    # The bank quotes foreign currency for one euro, and a rate here is in euros.
    history = 1 / io.read_table(sys.argv[1], columns=list(model), since="2019")
else:
    print("No file was given, so these rates are synthetic.")
    moves = np.random.default_rng(1).normal(0, 0.005, (500, len(model)))
    dates = pd.bdate_range("2020-01-01", periods=len(moves))
    history = pd.DataFrame(np.exp(moves.cumsum(axis=0)), dates, list(model))

result = fx.backtest(history, model, window=250, every=5, cushion=150_000, reset=13, costs=0.0002)
print("Weekly profits in euros, tolerating a loss of 150,000 a quarter:", result, sep="\n")

next_week = fx.RateSet.from_history(history.tail(251), horizon=5)
today = fx.tactical_overlay(next_week, model, profit=50_000, costs=0.0002)
print("\nNext week's overlay, with 50,000 left to lose:", today.overlay.round(), sep="\n")
