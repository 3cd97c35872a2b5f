"""Set a dollar fund's hedge ratios, then protect a model's currency bets, on synthetic data."""

import numpy as np

from seawall import currency as fx

spot = {"EUR": 1.10, "GBP": 1.28}
weights = {"EUR": 0.45, "GBP": 0.25}

# Unhedged returns carry the currency's moves and the asset's; hedged ones only the asset's.
assets = np.array([[0.0256, 0.016], [0.016, 0.0225]])
currencies = np.array([[0.0081, 0.0054], [0.0054, 0.01]])
covariance = np.block([[assets + currencies, assets], [assets, assets]])

outlooks = {
    "point forecast": fx.RateSet(spot, [1.12, 1.31]),
    "ranges": fx.RateSet(spot, [1.04, 1.20], [1.20, 1.42], cross={("EUR", "GBP"): (0.83, 0.88)}),
}
for name, rates in outlooks.items():
    hedge = fx.hedge_ratios(
        rates, weights, [0.05, 0.04], [0.012, 0.002], covariance, risk_aversion=2
    )
    ratios = ", ".join(f"{currency} {ratio:.0%}" for currency, ratio in hedge.ratios.items())
    print(f"{name}: hedge {ratios}; worst return {hedge.worst_return:.2%}")

next_week = fx.RateSet.from_forecast(
    spot, spot, [0.012, 0.015], cross={("EUR", "GBP"): (0.85, 0.87)}
)
result = fx.tactical_overlay(
    next_week,
    position={"EUR": 8e6, "GBP": -3e6},
    trade={"EUR": 2e6, "GBP": 0},
    profit=60_000,
    costs=0.0005,
    lower=-5e6,
    upper=5e6,
)
print(f"\nWorst shortfall next week without an overlay: ${result.without_overlay:,.0f}")
for currency, amount in result.overlay.items():
    print(f"  overlay in {currency}: {amount:+,.0f} dollars' worth")
print(f"With it: ${result.objective:,.0f}")
