"""Currency management against a set of exchange rates (Rustem and Howe, 2002, chapter 11)."""

from seawall.currency._rates import RateSet
from seawall.currency._strategic import CurrencyHedge, CurrencyPortfolio, hedge_ratios, portfolio
from seawall.currency._tactical import Overlay, momentum_bounds, tactical_overlay

__all__ = [
    "CurrencyHedge",
    "CurrencyPortfolio",
    "Overlay",
    "RateSet",
    "hedge_ratios",
    "momentum_bounds",
    "portfolio",
    "tactical_overlay",
]
