"""Pictures of a hedge and of a backtest."""

from typing import TYPE_CHECKING, Any

import numpy as np

from seawall._base.errors import InputError
from seawall._base.keys import Keys
from seawall.hedging import Backtest, Hedge
from seawall.plot._axes import axes_or_new
from seawall.plot._names import write, write_ticks

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def hedging_error(result: Hedge, *, stock: Any = None, ax: "Axes | None" = None) -> "Axes":
    """The error across one stock's range, under the minimax hedge and under delta hedging.

    `stock` is a label or a position, by default the first. The others stay at their worst prices.
    """
    if not isinstance(result, Hedge):
        raise InputError(f"result must be a Hedge, not {type(result).__name__}")
    keys = Keys.of(result.holdings, "holdings")
    place = 0 if stock is None else keys.place(stock, "stock")
    worst, lower, upper = (
        keys.vector(p, "prices") for p in (result.worst_prices, *result.price_range)
    )
    prices = np.tile(worst, (201, 1))
    prices[:, place] = line = np.linspace(lower[place], upper[place], 201)
    ax = axes_or_new(ax)
    ax.axhline(0, color="0.7", linewidth=0.8)
    for label, held in (("minimax", result), ("delta", result.evaluate(result.delta_holdings))):
        ax.plot(line, held.error(line if keys.form == "number" else prices), label=label)
    ax.plot(worst[place], result.worst_error, "o", color="C3", label="worst case")
    name = "Price" if keys.form == "number" else f"Price of {keys.labels[place]}"
    write(ax.xaxis.label, f"{name} after one step")
    ax.set_ylabel("Hedging error (a loss is negative)")
    ax.legend()
    return ax


def hedging_profits(
    result: Backtest, *, group: int | None = None, ax: "Axes | None" = None
) -> "Axes":
    """Each strategy's profits over all paths or one group, and its mean with two standard errors.

    A box spans the quartiles, and its whiskers the 5th to the 95th percentile.
    """
    if not isinstance(result, Backtest):
        raise InputError(f"result must be a Backtest, not {type(result).__name__}")
    summary = result.summary(group=group)
    chosen = slice(None) if group is None else result.groups == group
    places = np.arange(len(summary))
    ax = axes_or_new(ax)
    ax.axhline(0, color="0.7", linewidth=0.8)
    ax.boxplot(
        [profits[chosen] for profits in result.profits.values()],
        positions=places,
        whis=(5, 95),
        showfliers=False,
        medianprops={"color": "0.5"},
    )
    means, errors = np.transpose([(p.mean, p.mean_error) for p in summary.values()])
    ax.errorbar(
        places, means, 2 * errors, fmt="o", ms=4, capsize=4, label="mean ± 2 standard errors"
    )
    write_ticks(ax, places, summary)
    ax.set_ylabel("Profit, % of size times strike")
    ax.legend()
    return ax
