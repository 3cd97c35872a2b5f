"""Rare but large errors in the mean: the experiments of Bienstock (2006), on a synthetic market.

First a histogram of drops, which spreads the portfolio over more assets. Then the least worst-case
VaR within 1% of the nominal optimum, by three variants of the method. Saves rare_events.png.
"""

import matplotlib.pyplot as plt
import numpy as np

from seawall import plot
from seawall import portfolio as pf

ASSETS, AVERSION = 300, 1.0
rng = np.random.default_rng(0)
loadings = np.column_stack([rng.uniform(0.01, 0.05, ASSETS), rng.normal(0, 0.012, (ASSETS, 4))])
mean = 0.002 + 0.15 * loadings[:, 0] + rng.normal(0, 0.002, ASSETS)
risk = pf.FactorVariance(loadings, rng.uniform(0.02, 0.08, ASSETS) ** 2)
deciles = np.split(np.argsort(-mean), 10)

segments = [pf.Segment(0.05, most=40), pf.Segment(0.2, most=6), pf.Segment(0.6, most=3)]
histogram = pf.MeanHistogram(mean, segments, [pf.Tier(top, keep=0.9) for top in deciles[:3]])
print(f"{'portfolio':10}{'assets':>8}{'nominal return':>16}{'worst return':>14}  hit hardest")
for name, view in {"nominal": mean, "robust": histogram}.items():
    weights = pf.optimize(view, risk, risk_aversion=AVERSION).weights
    worst = pf.evaluate(weights, histogram).mean_case
    hardest = [asset for asset, segment in worst.hits.items() if segment == 2]
    print(f"{name:10}{(weights > 0).sum():8}{mean @ weights:16.4%}{worst.value:14.4%}  {hardest}")

# A heavy-tailed shock, each of whose probabilities may be out by 30%.
chances = np.arange(1, 22) ** -1.5
chances /= chances.sum()
shock = pf.Shock(np.linspace(0, 1, 21), 0.7 * chances, 1.3 * chances)
tiers = [pf.ExposureTier(top, at_most=0.4) for top in deciles[:3]]
var = pf.AmbiguousVaR(mean, shock, beta=0.95, most=8, tiers=tiers, reference=0.01)

figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4), layout="constrained")
variants = {"exact": ("exact", 1), "linearised": ("linearized", 1), "averaged": ("linearized", 0.3)}
print()
for name, (method, averaging) in variants.items():
    result = pf.optimize_near_nominal(
        var, mean, risk, risk_aversion=AVERSION, method=method, averaging=averaging, tol=1e-4
    )
    print(f"{name:11} VaR {result.risk:.4%} after {result.rounds} rounds")
    plot.convergence(result, "gap", label=name, ax=right)
print(f"{'nominal':11} VaR {pf.evaluate(result.nominal, risk=var).risk:.4%}")
plot.convergence(result, ax=left).set(
    ylabel="Worst VaR", ylim=(0.9 * result.risk, 1.1 * result.risk)
)
figure.savefig("rare_events.png", dpi=120)
