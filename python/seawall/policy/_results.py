"""What a policy model reports."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from seawall._base.checks import Array
from seawall.solvers._shared.result import SolverResult
from seawall.solvers.stochastic import WorstLossResult


@dataclass(frozen=True, slots=True)
class Rule(SolverResult):
    """A rule `x`, with `stable` saying whether a shock dies away under it."""

    stable: bool


@dataclass(frozen=True, slots=True)
class MinimaxRule(WorstLossResult):
    """A rule `x` and its worst cases, with `stable` saying whether a shock dies away under it."""

    stable: bool


@dataclass(frozen=True, slots=True)
class WorstCase:
    """The largest loss of a rule.

    Attributes:
        value: The largest loss found, less the H-infinity penalty if there is one.
        shocks: (count, horizon, shocks), the paths that attain it. There are none if it is
            infinite.
        upper_bound: No path does worse than this. It equals `value` when certified.
        certified: Whether `value` is provably the maximum.
        truncated: Whether there are more maximisers than were listed.
    """

    value: float
    shocks: Array
    upper_bound: float
    certified: bool
    truncated: bool


@dataclass(frozen=True, slots=True)
class Paths:
    """What follows from some shocks in periods 1 to the horizon. Leading axes are the shocks' own.

    Attributes:
        states: (..., horizon, states).
        controls: (..., horizon, controls).
        losses: (..., horizon), discounted, so that they sum to the loss.
    """

    states: Array
    controls: Array
    losses: Array


@dataclass(frozen=True, slots=True)
class CrossEvaluation:
    """Each rule under each criterion. Printing it gives a table.

    Attributes:
        names, rules: The rules, as (rules,) labels and a (rules, coefficients) array.
        scales: (scales,), the multiples of the shock sizes.
        expected_loss, loss_variance, worst_case, upper_bound, certified: (rules, scales).
    """

    names: tuple[str, ...]
    rules: Array
    scales: Array
    expected_loss: Array
    loss_variance: Array
    worst_case: Array
    upper_bound: Array
    certified: NDArray[np.bool_]

    def __str__(self) -> str:
        width = max(len(name) for name in ("rule", *self.names))
        lines = [f"{'rule':<{width}}  {'scale':>6}{'mean':>13}{'variance':>13}{'worst case':>13}"]
        for at in np.ndindex(self.worst_case.shape):
            figures = self.expected_loss[at], self.loss_variance[at], self.worst_case[at]
            doubt = "" if self.certified[at] else f" to {self.upper_bound[at]:.6g} (not certified)"
            cells = "".join(f"{figure:13.6g}" for figure in figures)
            lines.append(f"{self.names[at[0]]:<{width}}  {self.scales[at[1]]:6g}{cells}{doubt}")
        return "\n".join(lines)
