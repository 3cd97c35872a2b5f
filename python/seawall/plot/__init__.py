"""Pictures of results. Each function takes `ax=None` and returns the matplotlib Axes."""

from seawall.plot._hedging import hedging_error, hedging_profits

__all__ = [
    "hedging_error",
    "hedging_profits",
]
