"""The bounds of a cutting-plane solve as they close."""

from typing import TYPE_CHECKING, Any

import numpy as np

from seawall._base.checks import as_choice
from seawall._base.errors import InputError
from seawall.plot._axes import axes_or_new
from seawall.solvers.cutting_planes._game import History

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def convergence(
    result: Any,
    quantity: str = "bounds",
    *,
    against: str = "rounds",
    label: str | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """The "bounds" on the optimum, or their "gap" on a log scale, against "rounds" or "seconds".

    `result` comes from `cutting_planes` or `optimize_near_nominal`. To compare several, draw each
    on the same `ax` with its own `label`.
    """
    history = getattr(result, "history", None)
    if not isinstance(history, History):
        raise InputError(
            "result must come from cutting_planes or optimize_near_nominal, but it is a "
            f"{type(result).__name__}"
        )
    as_choice(quantity, "quantity", ("bounds", "gap"))
    by_time = as_choice(against, "against", ("rounds", "seconds")) == "seconds"
    lower, upper = (np.where(np.isfinite(side), side, np.nan) for side in history[:2])
    steps = history.seconds if by_time else np.arange(1, len(lower) + 1)
    ax = axes_or_new(ax)
    if quantity == "gap":
        ax.semilogy(steps, np.where(upper > lower, upper - lower, np.nan), label=label or "gap")
    else:
        prefix = f"{label}: " if label else ""
        (line,) = ax.plot(steps, upper, label=f"{prefix}upper bound (adversary)")
        color = line.get_color()
        ax.plot(steps, lower, "--", color=color, label=f"{prefix}lower bound (implementor)")
    ax.set(xlabel=against.capitalize(), ylabel="Gap" if quantity == "gap" else "Objective")
    ax.legend()
    return ax
