"""Pictures of the paths that a feedback rule leads to."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from seawall._base.checks import Array, as_choice, as_count
from seawall._base.errors import InputError
from seawall.plot._axes import axes_or_new
from seawall.policy import LinearSystem

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_SHOWN, _MOST_NAMED = 10, 3
_LINE_STYLES = "-", "--"  # so that paths with the same loss both show


def policy_paths(
    model: LinearSystem,
    rule: ArrayLike,
    variable: str = "loss",
    *,
    gamma: float = 0.0,
    shocks: ArrayLike | None = None,
    random_paths: int = 20,
    seed: int | np.random.Generator | None = 0,
    ax: "Axes | None" = None,
) -> "Axes":
    """One variable's path in each worst case of a rule, among paths from random shocks in the box.

    Args:
        variable: A name from the model's `state_names` or `control_names`, or "loss" for the
            discounted loss so far.
        gamma: Show the worst cases of the H-infinity form.
        shocks: (count, horizon, shocks), to show in place of the rule's own worst cases. At most
            ten are drawn either way.
    """
    if not isinstance(model, LinearSystem):
        raise InputError(f"model must be a LinearSystem, not {type(model).__name__}")
    names = [*model.state_names, *model.control_names, "loss"]
    place = names.index(as_choice(variable, "variable", names))
    count = as_count(random_paths, "random_paths", least=0, most=10_000)

    def series(paths_of_shocks: ArrayLike) -> Array:
        paths = model.simulate(rule, paths_of_shocks)
        columns = [paths.states, paths.controls, paths.losses.cumsum(axis=-1)[..., None]]
        return np.atleast_2d(np.concatenate(columns, axis=-1)[..., place])

    worst = series(model.worst_case(rule, gamma=gamma).shocks if shocks is None else shocks)
    ordinary = series(model.random_shocks(count, bounded=True, seed=seed))
    ax, periods = axes_or_new(ax), np.arange(1, model.horizon + 1)
    for i, path in enumerate(ordinary):
        ax.plot(periods, path, color="0.8", linewidth=0.8, label=None if i else "random shocks")
    for i, path in enumerate(worst[:_MOST_SHOWN]):
        together = None if i else f"worst cases ({len(worst):,})"
        name = f"worst case {i + 1}" if len(worst) <= _MOST_NAMED else together
        ax.plot(periods, path, _LINE_STYLES[i % 2], color=f"C{i}", label=name)
    label = "discounted loss so far" if place == len(names) - 1 else variable
    ax.set(xlabel="Period", ylabel=label[:1].upper() + label[1:])
    ax.locator_params(axis="x", integer=True)
    ax.legend(fontsize="small")
    return ax
