"""Hedge a written call against its worst case, then test the strategy on synthetic paths."""

import matplotlib.pyplot as plt

from seawall import hedging as hg
from seawall import plot

call = hg.Options(spot=1000, strike=1000, expiry=0.1, volatility=0.2, size=100)
today = hg.hedge(call, step=1 / 250, rate=0.1, costs=0.01, current=55.5)
print(today, end="\n\n")

paths = hg.simulate_paths(1000, 0.2, days=190, paths=500, drift=0.1, seed=1)
strategies = {
    "delta": hg.Delta(),
    "band 0.02": hg.Delta(band=0.02),
    "minimax C": hg.Minimax("C"),
    "variable": hg.Minimax("C", trigger=0.1),
}
weekly = hg.backtest(
    paths, strategies, strike=1000, volatility=0.2, rate=0.1, costs=0.01, size=100, every=5
)
print("Profit in percent of size times strike, with standard errors:", weekly, sep="\n")

figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4), layout="constrained")
plot.hedging_error(today, ax=left)
plot.hedging_profits(weekly, ax=right)
figure.savefig("option_hedging.png")
