"""Samples of the mean and of the covariance, which show how uncertain an estimate is."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from seawall._base.assets import Assets, PerAsset
from seawall._base.checks import Array, as_choice, as_count, as_generator
from seawall._base.errors import InputError
from seawall._base.labels import labelled_table, labelled_vector
from seawall.kernels._dispatch import native
from seawall.portfolio._inputs import ScenarioTable, read_covariance

MAX_SAMPLED_NUMBERS = 2_000_000_000
_BLOCK_ENTRIES = 1 << 20


class Estimate:
    """A mean and a covariance, and the number of periods from which they were estimated."""

    def __init__(self, mean: Any, covariance: Any, periods: int) -> None:
        given = PerAsset.read(mean, "mean")
        matrix, axis = read_covariance(covariance, "the covariance matrix")
        assets = Assets([*given.axes(), axis])
        self._mean, self._covariance = assets.align(given), assets.align_square(matrix, axis)
        self._labels = assets.labels
        self._returns: Array | None = None
        self.periods = as_count(periods, "periods", least=2)

    @classmethod
    def from_returns(cls, returns: Any) -> Estimate:
        """The sample mean and covariance of a (periods, assets) history, which it keeps."""
        table = ScenarioTable.read(returns, "returns")
        matrix = table.checked()
        if len(matrix) < 2:
            raise InputError("returns needs at least two periods")
        estimate = cls(matrix.mean(axis=0), _covariance_of(matrix), len(matrix))
        estimate._labels, estimate._returns = table.axis.labels, matrix
        return estimate

    @property
    def mean(self) -> Any:
        return labelled_vector(self._mean.copy(), self._labels)

    @property
    def covariance(self) -> Any:
        return labelled_table(self._covariance.copy(), self._labels, self._labels)

    def _draw(self, count: int, rng: np.random.Generator, variance_factor: float = 1.0) -> Array:
        """Normal draws about the mean, made in blocks so that they need little extra memory."""
        root = native.semidefinite_root(self._covariance)[0] * math.sqrt(variance_factor)
        draws = np.empty((count, len(self._mean)))
        step = _BLOCK_ENTRIES // len(self._mean) + 1
        for first in range(0, count, step):
            block = draws[first : first + step]
            np.matmul(rng.standard_normal((len(block), len(root))), root, out=block)
            block += self._mean
        return draws

    def _history(self, method: str) -> Array:
        if self._returns is None:
            raise InputError(f'method="{method}" needs the returns themselves, not only moments')
        return self._returns


def _covariance_of(returns: Array) -> Array:
    deviations = returns - returns.mean(axis=0)
    return np.asarray(deviations.T @ deviations / (len(returns) - 1))


def _prepare(
    history: Any, count: int, method: str, periods: int | None, numbers_each: int
) -> tuple[Estimate, int, int]:
    """The estimate, how many samples to make, and how many periods each rests on."""
    estimate = history if isinstance(history, Estimate) else Estimate.from_returns(history)
    count = as_count(count, "count")
    if method == "window":
        if periods is None:
            raise InputError('method="window" needs periods, the length of the window')
        available = len(estimate._history(method))
        count = available - as_count(periods, "periods", least=2, most=available) + 1
    if (numbers := count * len(estimate._mean) ** numbers_each) > MAX_SAMPLED_NUMBERS:
        raise InputError(
            f"count={count:,} asks for {numbers:,} numbers; the limit is {MAX_SAMPLED_NUMBERS:,}"
        )
    if periods is not None:
        periods = as_count(periods, "periods", least=2, most=100_000_000)
    return estimate, count, periods or estimate.periods


def sample_means(
    history: Any,
    count: int = 10_000,
    *,
    method: str = "rs",
    periods: int | None = None,
    seed: int | np.random.Generator | None = None,
) -> Any:
    """Means that the history might have shown, one a row, for `MeanTail` or `MeanBox`.

    Args:
        history: (periods, assets) returns, or an `Estimate`.
        method: With mean m, covariance Q, T periods and n assets:
            "rs" draws from N(m, Q / T) (Michaud, 1998).
            "chi" draws from N(m, Q (T - 1) n / (T (T - n))) (Zhu, 2008): about n times as wide.
            "bootstrap" averages T periods drawn with replacement.
            "window" averages every run of T consecutive periods, and ignores `count`.
        periods: T; by default the history's length.
    """
    method = as_choice(method, "method", ("rs", "chi", "bootstrap", "window"))
    estimate, count, periods = _prepare(history, count, method, periods, 1)
    rng, n = as_generator(seed), len(estimate._mean)
    if method == "rs":
        samples = estimate._draw(count, rng, 1 / periods)
    elif method == "chi":
        if periods <= n:
            raise InputError(f'method="chi" needs more periods ({periods}) than assets ({n})')
        samples = estimate._draw(count, rng, (periods - 1) * n / (periods * (periods - n)))
    elif method == "bootstrap":
        samples = _bootstrap_means(estimate._history(method), count, periods, rng)
    else:
        deviations = np.vstack([np.zeros(n), estimate._history(method) - estimate._mean])
        sums = np.cumsum(deviations, axis=0)
        samples = (sums[periods:] - sums[:-periods]) / periods + estimate._mean
    return labelled_table(samples, estimate._labels)


def _bootstrap_means(returns: Array, count: int, periods: int, rng: np.random.Generator) -> Array:
    samples, rows = np.empty((count, returns.shape[1])), len(returns)
    step = _BLOCK_ENTRIES // max(rows, periods) + 1
    for first in range(0, count, step):
        block = samples[first : first + step]
        picks = (
            rng.integers(rows, size=(len(block), periods)) + rows * np.arange(len(block))[:, None]
        )
        tallies = np.bincount(picks.ravel(), minlength=len(block) * rows).reshape(-1, rows)
        np.matmul(tallies / periods, returns, out=block)
    return samples


def sample_covariances(
    history: Any,
    count: int = 500,
    *,
    method: str = "rs",
    periods: int | None = None,
    seed: int | np.random.Generator | None = None,
) -> Any:
    """Covariances that the history might have shown, for `VarianceTail` or `VarianceBox`.

    The arguments are those of `sample_means`, without "chi". The result is a
    (samples, assets, assets) array or, for a labelled history, a list of DataFrames.
    """
    method = as_choice(method, "method", ("rs", "bootstrap", "window"))
    estimate, count, periods = _prepare(history, count, method, periods, 2)
    rng, n = as_generator(seed), len(estimate._mean)
    samples = np.empty((count, n, n))
    for k in range(count):
        if method == "rs":
            returns = estimate._draw(periods, rng)
        elif method == "window":
            returns = estimate._history(method)[k : k + periods]
        else:
            returns = rng.choice(estimate._history(method), periods)
        samples[k] = _covariance_of(returns)
    if estimate._labels is None:
        return samples
    return [labelled_table(sample, estimate._labels, estimate._labels) for sample in samples]
