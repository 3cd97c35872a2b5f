"""The outcome of a backtest."""

import math
from dataclasses import astuple, dataclass
from itertools import pairwise

import numpy as np

from seawall._base.checks import Array, Indices, as_count
from seawall._base.errors import InputError
from seawall.hedging._outlook import deviations_of, lognormal_range


@dataclass(frozen=True, slots=True)
class Performance:
    """A strategy's profit over a set of paths, in percent of size times strike.

    Each `_error` is a standard error; with one path, these and `spread` are NaN.

    Attributes:
        mean, spread: The mean and the standard deviation.
        gain: The mean's excess over the baseline's, whose error is that of the paired differences.
        tail: The mean of the worst 5% of the paths.
        trading_cost: The mean of the costs, with interest to expiry.
    """

    mean: float
    mean_error: float
    spread: float
    spread_error: float
    gain: float
    gain_error: float
    tail: float
    trading_cost: float
    paths: int


@dataclass(frozen=True, slots=True, eq=False)
class Ledger:
    """The shares and the cash after each day's trade, each shaped (days + 1, paths).

    A book's holdings have a last axis for its stocks.
    """

    holdings: Array
    cash: Array


@dataclass(frozen=True, eq=False)
class Backtest:
    """The outcome of `backtest`. Print it for a table.

    Attributes:
        profits, trading_costs: By strategy, each path's final cash and the costs that it paid, in
            percent of size times strike.
        groups: Each path's group, by how often it crossed the strike and moved abruptly towards it:
            1 rarely did either, 2 often crossed, 3 often moved, 4 often did both at once, 5 is near
            the mean in both, and 0 is none of these. A book's paths are all in 0.
        ledgers: By strategy, if they were recorded.
    """

    profits: dict[str, Array]
    trading_costs: dict[str, Array]
    groups: Indices
    ledgers: dict[str, Ledger]

    def summary(
        self, *, group: int | None = None, baseline: str | None = None
    ) -> dict[str, Performance]:
        """Each strategy's performance on all paths or on one group, beside the first or another."""
        baseline = next(iter(self.profits)) if baseline is None else baseline
        if baseline not in list(self.profits):
            raise InputError(f"baseline must be one of {list(self.profits)}, not {baseline!r}")
        chosen = np.full(len(self.groups), True)
        if group is not None:
            chosen = self.groups == as_count(group, "group", least=0, most=5)
            if not chosen.any():
                raise InputError(f"no path falls in group {group}")
        base = self.profits[baseline][chosen]
        return {
            name: _performance(profits[chosen], base, self.trading_costs[name][chosen])
            for name, profits in self.profits.items()
        }

    def table(self, *, group: int | None = None, baseline: str | None = None) -> str:
        """`summary` as a Markdown table, with the standard errors in brackets."""
        rows = [["Strategy", "Mean", "Spread", "Gain", "Worst 5%", "Costs"]]
        for name, performance in self.summary(group=group, baseline=baseline).items():
            *pairs, tail, costs, _ = (f"{number:z.2f}" for number in astuple(performance))
            estimates = (f"{a} ({b})" for a, b in zip(pairs[::2], pairs[1::2], strict=True))
            rows.append([str(name), *estimates, tail, costs])
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        rows.insert(1, ["-" * width for width in widths])
        return "\n".join(f"| {' | '.join(map(str.rjust, row, widths))} |" for row in rows)

    def __str__(self) -> str:
        return self.table()


def group_paths(
    prices: Array, strike: Array, volatility: Array, step: float, drift: float
) -> Indices:
    """The five groups of Rustem and Howe (2002), from the prices on the rebalancing dates."""
    counts = np.zeros((3, prices.shape[1]))
    for (before, after), sigma in zip(pairwise(prices), volatility, strict=False):
        deviations = deviations_of(True, before > strike)
        lower, upper = lognormal_range(before, sigma, step, drift, deviations)
        crossed, abrupt = (before > strike) != (after > strike), (lower <= after) & (after <= upper)
        counts += crossed, abrupt, crossed & abrupt
    spreads = np.maximum(counts.std(axis=1, keepdims=True), 1e-300)
    crossings, moves, both = (counts - counts.mean(axis=1, keepdims=True)) / spreads
    tests = {
        4: both > 2,
        1: (crossings < -1) & (moves < -1),
        2: (crossings > 1) & (moves < -1),
        3: (crossings < -1) & (moves > 1),
        5: (np.abs(crossings) <= 1) & (np.abs(moves) <= 1),
    }
    return np.select(list(tests.values()), list(tests), 0).astype(np.intp)


def _performance(profits: Array, baseline: Array, costs: Array) -> Performance:
    count, gains = len(profits), profits - baseline

    def spread(values: Array) -> float:
        return float(values.std(ddof=1)) if count > 1 else math.nan

    # The delta method, which unlike the formula for normal samples allows for fat tails.
    variance_error = spread((profits - profits.mean()) ** 2) / math.sqrt(count)
    return Performance(
        mean=float(profits.mean()),
        mean_error=spread(profits) / math.sqrt(count),
        spread=spread(profits),
        spread_error=variance_error / (2 * spread(profits) or 1.0),
        gain=float(gains.mean()),
        gain_error=spread(gains) / math.sqrt(count),
        tail=float(np.sort(profits)[: math.ceil(count / 20)].mean()),
        trading_cost=float(costs.mean()),
        paths=count,
    )
