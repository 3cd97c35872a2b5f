"""The Axes that a picture is drawn on."""

from typing import TYPE_CHECKING

from seawall._base.extras import require

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def axes_or_new(ax: "Axes | None") -> "Axes":
    return require("matplotlib.pyplot").subplots(layout="constrained")[1] if ax is None else ax
