"""Currency management against a set of exchange rates (Rustem and Howe, 2002, chapter 11)."""

from seawall.currency._backtest import OverlayBacktest, backtest
from seawall.currency._rates import RateSet
from seawall.currency._strategic import (
    CurrencyHedge,
    CurrencyPortfolio,
    hedge_ratios,
    optimize_portfolio,
)
from seawall.currency._tactical import TacticalOverlay, momentum_bounds, tactical_overlay

__all__ = [
    "CurrencyHedge",
    "CurrencyPortfolio",
    "OverlayBacktest",
    "RateSet",
    "TacticalOverlay",
    "backtest",
    "hedge_ratios",
    "momentum_bounds",
    "optimize_portfolio",
    "tactical_overlay",
]
