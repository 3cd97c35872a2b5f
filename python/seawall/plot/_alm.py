"""Pictures of asset/liability results."""

from typing import TYPE_CHECKING

import numpy as np

from seawall._base.errors import InputError
from seawall._base.extras import require
from seawall.plot._axes import axes_or_new
from seawall.plot._names import write_ticks

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from seawall.alm import DurationMatch, Immunization, TreeResult

MOST_LABELS = 25
MOST_PATHS = 2_000


def scenario_surplus(
    result: "Immunization | DurationMatch | TreeResult", *, ax: "Axes | None" = None
) -> "Axes":
    """The surplus under each curve or at each leaf, lowest first, with the worst case marked."""
    from seawall import alm

    if isinstance(result, alm.TreeResult):
        names = tuple(f"node {leaf}" for leaf in result.tree.leaves)
        worst = int(np.searchsorted(result.tree.leaves, result.worst_path[-1]))
    elif isinstance(result, alm.Immunization | alm.DurationMatch) and result.scenarios:
        names = tuple(map(str, result.scenarios))
        worst = result.scenarios.index(result.worst_scenario)
    else:
        raise InputError("result must come from a model of seawall.alm that has scenarios")
    order = np.argsort(result.surplus, kind="stable")
    ranks, ax = np.arange(len(order)), axes_or_new(ax)
    if len(order) <= MOST_LABELS:
        ax.bar(ranks, result.surplus[order])
        write_ticks(ax, ranks, [names[i] for i in order], rotation=45, ha="right")
    else:
        ax.stairs(result.surplus[order], np.append(ranks, len(ranks)) - 0.5, fill=True)
        ax.set_xlabel("Scenarios, by surplus")
    ax.plot(ranks[order == worst], result.surplus[worst], "o", color="C3", label="worst case")
    ax.axhline(0, color="0.3", linewidth=0.8)
    ax.set_ylabel("Surplus")
    ax.legend()
    return ax


def worst_curve(result: "Immunization", *, ax: "Axes | None" = None) -> "Axes":
    """Today's curve and the worst one, among the others that were considered."""
    from seawall import alm

    if not isinstance(result, alm.Immunization):
        raise InputError(f"result must be an Immunization, not {type(result).__name__}")
    ax = axes_or_new(ax)
    styles = [(curve, "0.8", "") for curve in result.curves]
    styles += [(result.curve, "C0", "today"), (result.worst_curve, "C3", "worst case")]
    for curve, color, label in styles:
        rates = 100 * curve.with_compounding(result.curve.compounding).rates
        ax.plot(curve.maturities, rates, "o-" if label else "-", color=color, label=label, ms=3)
    ax.set(xlabel="Years", ylabel=f"Spot rate (%, {result.curve.compounding} compounding)")
    ax.legend()
    return ax


def wealth_paths(result: "TreeResult", *, ax: "Axes | None" = None) -> "Axes":
    """The wealth along the paths of a tree, with its mean and the worst path.

    Of a large tree, 2,000 paths are drawn, evenly spaced in the order of their surplus.
    """
    from seawall import alm

    if not isinstance(result, alm.TreeResult):
        raise InputError(f"result must come from a model on a tree, not {type(result).__name__}")
    tree, ax = result.tree, axes_or_new(ax)
    ranks = np.linspace(0, len(tree.leaves) - 1, min(len(tree.leaves), MOST_PATHS)).astype(int)
    paths = [tree.path(leaf) for leaf in tree.leaves[np.argsort(result.surplus)[ranks]]]
    lines = [np.column_stack([tree.times, result.wealth[path]]) for path in paths]
    collection = require("matplotlib.collections").LineCollection
    ax.add_collection(collection(lines, colors="0.75", linewidths=0.6))
    mean = np.bincount(tree.stage, tree.path_probabilities * result.wealth)
    ax.plot(tree.times, mean, color="C0", label="mean")
    ax.plot(tree.times, result.wealth[result.worst_path], "o-", color="C3", label="worst path")
    ax.set(xlabel="Years", ylabel="Wealth")
    ax.legend()
    return ax
