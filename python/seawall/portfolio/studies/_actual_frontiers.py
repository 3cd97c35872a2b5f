"""How strategies that are built from estimates really perform (Broadie, 1993; Zhu, 2008)."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from seawall._base.assets import Assets, Axis, PerAsset
from seawall._base.checks import Array, as_count, as_generator
from seawall._base.errors import InputError
from seawall._base.executors import run_all
from seawall._base.labels import labelled_table
from seawall.portfolio._frontier import Frontier
from seawall.portfolio.means._sampling import MAX_SAMPLED_NUMBERS, Estimate

Strategy = Callable[[Estimate, np.random.Generator], Frontier[Any]]


@dataclass(frozen=True, eq=False, repr=False)
class ActualFrontiers:
    """One strategy's frontiers, scored with the true moments.

    Attributes:
        weights: (repeats, points, assets).
        returns, variances: (repeats, points).
    """

    weights: Array
    returns: Array
    variances: Array

    @property
    def average_returns(self) -> Array:
        return np.asarray(self.returns.mean(axis=0))

    @property
    def average_variances(self) -> Array:
        return np.asarray(self.variances.mean(axis=0))

    @property
    def return_spread(self) -> Array:
        """The standard deviation of each point's true return across the repeats."""
        return np.asarray(self.returns.std(axis=0))

    @property
    def variance_spread(self) -> Array:
        return np.asarray(self.variances.std(axis=0))

    @property
    def assets_held(self) -> Array:
        """The average number of assets held at each point."""
        return np.asarray(np.count_nonzero(self.weights, axis=2).mean(axis=0))

    @property
    def effective_assets(self) -> Array:
        """The average number of equal holdings that would be as concentrated, at each point."""
        squares = (self.weights**2).sum(axis=2)
        gross = np.abs(self.weights).sum(axis=2)
        return np.asarray((gross**2 / np.where(squares > 0, squares, 1)).mean(axis=0))

    def __repr__(self) -> str:
        columns = {
            "return": self.average_returns,
            "spread": self.return_spread,
            "variance": self.average_variances,
            "held": self.assets_held,
            "effective": self.effective_assets,
        }
        lines = ["".join(f"{name:>12}" for name in columns)]
        lines += ["".join(f"{x:12.4g}" for x in row) for row in zip(*columns.values(), strict=True)]
        return "\n".join(lines)


def actual_frontiers(
    mean: Any,
    covariance: Any,
    strategies: Mapping[Hashable, Strategy],
    *,
    periods: int,
    repeats: int = 100,
    seed: int | np.random.Generator | None = None,
    progress: bool = False,
    executor: Executor | None = None,
) -> dict[Hashable, ActualFrontiers]:
    """Estimate from simulated histories, build each strategy's frontier, and score it truly.

    Args:
        mean, covariance: The true moments of normal returns.
        strategies: By name, functions of an `Estimate` and a random generator that give a frontier
            with a fixed number of points. All see the same histories.
        periods: The length of each history.
        executor: Runs the repeats, for example on processes or a Dask cluster. The results do not
            depend on it.
    """
    truth = Estimate(mean, covariance, periods)
    as_count(periods, "periods", most=MAX_SAMPLED_NUMBERS // len(truth._mean))
    if (
        not isinstance(strategies, Mapping)
        or not strategies
        or not all(map(callable, strategies.values()))
    ):
        raise InputError("strategies must be a non-empty dict of functions")
    streams = as_generator(seed).spawn(as_count(repeats, "repeats", most=1_000_000))
    runs = run_all(
        partial(_one_history, truth, strategies), streams, executor, progress, "histories"
    )
    studies = {}
    for k, name in enumerate(strategies):
        if len({run[k].shape for run in runs}) > 1:
            raise InputError(f"strategy {name!r} gave frontiers with different numbers of points")
        weights = np.array([run[k] for run in runs])
        variances = np.sum(weights @ truth._covariance * weights, axis=2)
        studies[name] = ActualFrontiers(weights, weights @ truth._mean, variances)
    return studies


def _one_history(
    truth: Estimate, strategies: Mapping[Hashable, Strategy], rng: np.random.Generator
) -> list[Array]:
    estimate = Estimate.from_returns(labelled_table(truth._draw(truth.periods, rng), truth._labels))
    assets = Assets([Axis("mean", len(truth._mean), truth._labels)])
    weights = []
    for (name, strategy), stream in zip(
        strategies.items(), rng.spawn(len(strategies)), strict=True
    ):
        points = strategy(estimate, stream)
        if not isinstance(points, Frontier):
            raise InputError(
                f"strategy {name!r} must return a frontier, not {type(points).__name__}"
            )
        weights.append(
            np.array([assets.align(PerAsset.read(p.weights, str(name))) for p in points])
        )
    return weights
