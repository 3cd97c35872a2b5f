"""Pictures of results. Each function takes `ax=None` and returns the matplotlib Axes."""

from seawall.plot._alm import scenario_surplus, wealth_paths, worst_curve
from seawall.plot._convergence import convergence
from seawall.plot._hedging import hedging_error, hedging_profits
from seawall.plot._policy import policy_paths
from seawall.plot._portfolio import (
    actual_frontiers,
    composition,
    frontier,
    loss_distribution,
    scenario_weights,
    wealth,
)

__all__ = [
    "actual_frontiers",
    "composition",
    "convergence",
    "frontier",
    "hedging_error",
    "hedging_profits",
    "loss_distribution",
    "policy_paths",
    "scenario_surplus",
    "scenario_weights",
    "wealth",
    "wealth_paths",
    "worst_curve",
]
