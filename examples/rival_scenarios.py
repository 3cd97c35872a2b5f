"""Core, doom and prosperity: the study of Rustem, Becker and Marty (2000), on synthetic bonds.

A portfolio that is best under one forecast can do badly under another. The min-max portfolio has a
return that holds under all three. Saves rival_scenarios.png.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from seawall import plot
from seawall import portfolio as pf

# Yearly figures for a dollar investor. Credit is the exposure to a common spread.
BONDS = pd.DataFrame(
    [
        ("US 2y", "US", 0.040, 1.9, 0.0),
        ("US 10y", "US", 0.046, 8.0, 0.0),
        ("US corporate", "US", 0.056, 6.0, 1.0),
        ("US high yield", "US", 0.072, 4.0, 3.0),
        ("Euro 2y", "Euro", 0.030, 1.9, 0.0),
        ("Euro 10y", "Euro", 0.036, 8.5, 0.0),
        ("UK 10y", "UK", 0.048, 8.0, 0.0),
        ("Japan 10y", "Japan", 0.014, 9.0, 0.0),
    ],
    columns=["name", "country", "yield", "duration", "credit"],
).set_index("name")

# The moves of four yield curves, the credit spread, and three currencies against the dollar.
MOVES = {
    "core": [0.000, -0.001, -0.002, 0.002, 0.000, 0.015, 0.005, 0.010],
    "doom": [0.003, 0.002, 0.004, -0.001, 0.003, 0.020, -0.030, 0.045],
    "prosperity": [-0.002, 0.000, -0.003, 0.003, -0.002, 0.020, 0.025, -0.010],
}
FORECAST_ERRORS = np.array([0.008, 0.007, 0.008, 0.004, 0.003, 0.06, 0.06, 0.07])
HISTORICAL_SPREADS = np.array([0.010, 0.005, 0.009, 0.002, 0.005, 0.05, 0.08, 0.05])

in_country = np.array([BONDS.country == name for name in BONDS.country.unique()], float).T
duration, credit = BONDS.duration.to_numpy()[:, None], BONDS.credit.to_numpy()[:, None]
exposures = np.hstack([-duration * in_country, -duration * credit, in_country[:, 1:]])


def covariance(spreads: np.ndarray) -> pd.DataFrame:
    """Yields move together, as do currencies, and each bond has a little risk of its own."""
    correlation = np.eye(8)
    correlation[:4, :4] = 0.6 + 0.4 * np.eye(4)
    correlation[5:, 5:] = 0.5 + 0.5 * np.eye(3)
    loadings = exposures * spreads
    matrix = loadings @ correlation @ loadings.T + 0.005**2 * np.eye(len(BONDS))
    return pd.DataFrame(matrix, BONDS.index, BONDS.index)


means = {name: BONDS["yield"] + exposures @ moves for name, moves in MOVES.items()}
rivals, forecast, historical = (
    pf.Rivals(means),
    covariance(FORECAST_ERRORS),
    covariance(HISTORICAL_SPREADS),
)
mandate = pf.Constraints(upper=0.4)
print("Returns in percent", (100 * pd.DataFrame(means)).round(2), sep="\n")

# Rival returns: each scenario's own optimum and the min-max one, under every scenario.
naive = pf.naive_choice(rivals, forecast, risk_aversion=2, constraints=mandate)
best = pf.optimize(rivals, forecast, risk_aversion=2, constraints=mandate)
pooled = pf.optimize(pf.Pooled(means), forecast, risk_aversion=2, constraints=mandate)
strategies = naive.candidates | {"pooled": pooled, "min-max": best}
print(
    "\nLower is better", pf.cross_evaluate(strategies, rivals, forecast, risk_aversion=2), sep="\n"
)
print(f"\nThe least damaging single scenario is {naive.scenario}. The min-max portfolio:\n{best}")

# Rival risks too: first each tied to one return scenario, and then in every combination.
two_means = pf.Rivals({name: means[name] for name in ("core", "doom")})
two_risks = pf.Rivals({"core": forecast, "doom": historical})
for paired in (True, False):
    result = pf.optimize(two_means, two_risks, risk_aversion=2, constraints=mandate, paired=paired)
    print(
        f"\n{'Paired' if paired else 'Independent'} rival risks: objective {result.objective:.6f}"
    )

min_max = pf.frontier(rivals, forecast, points=20, constraints=mandate)
figure, axes = plt.subplots(3, 2, figsize=(13, 11), layout="constrained")
plot.frontier(min_max, ax=axes[0, 0]).set_title("The min-max strategy")
plot.scenario_weights(min_max, ax=axes[1, 0])
plot.composition(min_max, ax=axes[2, 0])
for (name, mean), ax in zip(means.items(), axes[:, 1], strict=True):
    alone = pf.frontier(mean, forecast, points=20, constraints=mandate)
    ax.plot(min_max.risks, min_max.returns, "k", label="min-max guarantee")
    plot.frontier(alone, mean=rivals, risk=forecast, ax=ax)
    ax.set(title=f"The best strategy for {name}", xlabel="Variance")
axes[0, 0].set_xlabel("Variance")
figure.savefig("rival_scenarios.png")
