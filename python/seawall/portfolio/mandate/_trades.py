"""Trading, checked and matched to the assets."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from seawall._base.assets import Assets, PerAsset
from seawall._base.checks import Array, as_number
from seawall._base.errors import InfeasibleError, InputError
from seawall.kernels._dispatch import native
from seawall.portfolio.mandate._constraints import Soft, Trading
from seawall.portfolio.mandate._rules import Rules
from seawall.portfolio.mandate._sparsity import ON_TRADES, Sparsity, read_sparsity

# The default of each further rate.
_ABSENT = Trading.impact


def _rates(value: Any, name: str, assets: Assets) -> Array | None:
    rates = assets.not_negative(assets.read(value, name), name)
    return rates if rates.any() else None


def _turnover_left(trading: Trading, assets: Assets) -> Any:
    """In a backtest, holdings outside the problem's assets are sold, and that counts too."""
    cap = trading.max_turnover
    if cap == math.inf or not (sold := assets.left_out(trading.current)):
        return cap
    if isinstance(cap, Soft):
        return Soft(max(cap.level - sold, 0.0), cap.price)
    if (level := as_number(cap, "max_turnover", least=0)) < sold:
        raise InfeasibleError(
            f"max_turnover allows {level:g}, but selling the holdings that the problem leaves out "
            f"needs {sold:g}",
            ("max_turnover",),
        )
    return level - sold


class Trades:
    """The present holdings, with the term that charges for leaving them and the limits on that.

    Attributes:
        costs, sell_costs: For each unit bought, and sold.
        impact, quadratic, borrow: The other rates, or None where all are zero.
        rules: The limit on turnover, or None.
        reach: The most that each asset may trade, or None.
        sparsity: The limits on the number and the size of the trades, or None.
    """

    impact: Array | None = None
    quadratic: Array | None = None
    borrow: Array | None = None
    rules: Rules | None = None
    reach: Array | None = None
    sparsity: Sparsity | None = None

    def __init__(self, assets: Assets, trading: Trading) -> None:
        if not isinstance(trading, Trading):
            raise InputError(f"trading must be a Trading, not {type(trading).__name__}")
        self.current = assets.read(trading.current, "current")
        self.costs = assets.not_negative(assets.read(trading.costs, "costs"), "costs")
        self.sell_costs = self.costs
        if trading.sell_costs is not None:
            # An asset that a dict leaves out sells at its `costs`.
            own = assets.read(trading.sell_costs, "sell_costs", default=math.nan)
            self.sell_costs = assets.not_negative(
                np.where(np.isnan(own), self.costs, own), "sell_costs"
            )
        if trading.impact is not _ABSENT:
            self.impact = _rates(trading.impact, "impact", assets)
        if trading.quadratic is not _ABSENT:
            self.quadratic = _rates(trading.quadratic, "quadratic", assets)
        if trading.borrow is not _ABSENT:
            self.borrow = _rates(trading.borrow, "borrow", assets)
        self.charge = self.new_charge()
        if trading.max_turnover is not None:
            self.rules = Rules(assets.size)
            self.rules.add_ball("max_turnover", self.current, _turnover_left(trading, assets))
        if trading.max_trade is not None:
            given = PerAsset.read(trading.max_trade, "max_trade", allow_infinite=True)
            self.reach = assets.not_negative(assets.align(given, default=math.inf), "max_trade")
        if trading.max_trades is not None or trading.min_trade is not None:
            self.sparsity = read_sparsity(
                assets, self.current, trading.max_trades, trading.min_trade, ON_TRADES
            )

    def new_charge(self) -> native.Term | None:
        current, buy, sell = self.current, self.costs, self.sell_costs
        terms = []
        if sell is buy:
            terms += [native.absolute(buy, current)] if np.count_nonzero(buy) else []
        elif buy.any() or sell.any():
            terms.append(native.absolute((buy + sell) / 2, current))
            terms.append(native.affine(0.5, buy - sell, current))
        if self.impact is not None:
            terms.append(native.impact(self.impact, current))
        if self.quadratic is not None:
            terms.append(native.quadratic(np.zeros((len(current), 1)), self.quadratic, current))
        if self.borrow is not None:
            terms.append(native.absolute(self.borrow / 2, np.zeros(len(current))))
            terms.append(native.affine(-0.5, self.borrow, None))
        if len(terms) <= 1:
            return terms[0] if terms else None
        return native.weighted_sum([(1.0, term) for term in terms])

    def restrains(self, counts_costs: bool) -> bool:
        """Whether there is a reason to keep the holdings."""
        rules = self.rules
        return bool((rules and (rules.caps or rules.penalties)) or (counts_costs and self.charge))
