"""What a result says about its limits, trades and risk, put together when it is first read."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from seawall._base.checks import Array
from seawall._base.labels import Labels, labelled_vector
from seawall.portfolio.mandate._rules import Penalty

EXPLAINED = "shadow_prices", "binding", "excesses", "risk_contributions", "trades"

# These are plain tuples, since a small solve makes them. They hold none of the caller's arrays.
# The keys of the rows and of the caps; the holdings; and where `max_trade`, not the bound, sets the
# lower and the upper limit.
Limits = tuple[list[Hashable], list[Hashable], Array | None, tuple[Array, Array] | None]
# Each soft limit's price and excess.
Softness = dict[Hashable, tuple[float, float]]
# With the limits: the target's name; the engine's prices of the rows, the caps, the target and the
# bounds; and the contributions to the risk.
Explanation = tuple[Limits, str | None, Array | None, Array | None, Softness | None]


def softness(penalties: Sequence[Penalty], excesses: Sequence[float], x: Array) -> Softness:
    """A soft limit that just binds has a share of its price. A group's two sides are summed."""
    found: Softness = {}
    for (key, term, price, sign), excess in zip(penalties, excesses, strict=True):
        share = float(term.shares(x)[0])
        # Short of its whole price it holds like a hard limit, to rounding.
        excess = excess if share > 1 - 1e-6 else 0.0
        other_price, other_excess = found.get(key, (0.0, 0.0))
        found[key] = other_price - sign * price * share, other_excess + excess
    return found


def explain(explanation: Explanation, name: str, x: Array, labels: Labels | None) -> Any:
    """The field of a result with that name."""
    (_, _, current, _), _, values, contributions, soft = explanation
    if name == "trades":
        return None if current is None else labelled_vector(x - current, labels)
    if name == "risk_contributions":
        return None if contributions is None else labelled_vector(contributions + 0.0, labels)
    if name == "excesses":
        return {key: excess for key, (_, excess) in (soft or {}).items()}
    if values is None:
        return None
    prices = _shadow_prices(explanation, values + 0.0, len(x))
    if name == "binding":
        return tuple(key for key, price in prices.items() if np.any(price))
    return {
        key: price if isinstance(price, float) else labelled_vector(price, labels)
        for key, price in prices.items()
    }


def _shadow_prices(explanation: Explanation, values: Array, size: int) -> dict[Hashable, Any]:
    (rows, caps, _, held_back), target, _, _, soft = explanation
    keys = [*rows, *caps, target] if target else rows + caps
    prices: dict[Hashable, Any] = dict(zip(keys, values[:-size].tolist(), strict=True))
    if target == "min_return":
        prices[target] = 0.0 - prices[target]
    for key, (price, _) in (soft or {}).items():
        prices[key] = prices.get(key, 0.0) + price
    lower, upper = np.maximum(values[-size:], 0), np.minimum(values[-size:], 0)
    if held_back is None:
        return prices | {"lower": lower, "upper": upper}
    selling, buying = held_back
    return prices | {
        "lower": np.where(selling, 0.0, lower),
        "upper": np.where(buying, 0.0, upper),
        "max_trade": np.where(buying, upper, 0.0) - np.where(selling, lower, 0.0),
    }
