"""Scenarios in a Dask array. Passes run where the blocks are, and return only sums and a band."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np

from seawall._base.checks import Array
from seawall._base.errors import InputError
from seawall._base.extras import require
from seawall.kernels._scenarios import Scenarios, as_scenario_matrix, spread_sample

_SAMPLE_BYTES = 1 << 27


class Band(NamedTuple):
    """Rows near a threshold, and a summary of the rest.

    Attributes:
        rows, chances: The band, in which rows of equal loss are merged. If any rows lie above
            it, their mean comes last.
        floor, ceiling: The highest loss below the band, and the lowest above it.
    """

    rows: Array
    chances: Array
    floor: float
    ceiling: float


class _Block(NamedTuple):
    name: str
    assets: Sequence[Hashable] | None
    first_row: int
    total_rows: int

    def open(self, values: Any, chances: Array | None) -> tuple[Scenarios, Array]:
        matrix = as_scenario_matrix(values, self.name)
        scenarios = Scenarios(matrix, self.name, self.assets, first_row=self.first_row)
        return scenarios, np.full(len(matrix), 1 / self.total_rows) if chances is None else chances


def _sample_block(
    block: _Block, values: Any, chances: Array | None, size: int
) -> tuple[Array, Array]:
    scenarios, chances = block.open(values, chances)
    scenarios.check()
    mass = float(chances.sum())
    count = math.ceil(size * mass)
    rows = spread_sample(len(chances), count, chances / mass) if count else np.arange(0)
    return np.asarray(scenarios.matrix[rows], dtype=float), np.full(count, mass / max(count, 1))


def _band_of_block(
    block: _Block,
    values: Any,
    chances: Array | None,
    x: Array,
    center: float,
    margin: float,
    least_norm: float,
) -> tuple[Band, Array, float]:
    scenarios, chances = block.open(values, chances)
    losses = scenarios.losses(x)
    reach, possible = margin * np.maximum(scenarios.norms(), least_norm, dtype=float), chances > 0
    above, below = possible & (losses > center + reach), possible & (losses < center - reach)
    near = np.flatnonzero(possible & ~above & ~below)
    near = near[np.argsort(losses[near], kind="stable")]
    firsts = np.flatnonzero(np.diff(losses[near], prepend=-np.inf))
    rows, masses = np.asarray(scenarios.matrix[near], dtype=float), chances[near]
    if len(firsts) < len(near):
        sums, masses = (
            np.add.reduceat(rows * masses[:, None], firsts),
            np.add.reduceat(masses, firsts),
        )
        rows = sums / masses[:, None]
    band = Band(rows, masses, losses[below].max(initial=-np.inf), losses[above].min(initial=np.inf))
    return (
        band,
        scenarios.weighted_sum(above.nonzero()[0], chances[above]),
        float(chances[above].sum()),
    )


def as_row_blocks(value: Any, name: str) -> Any:
    """A Dask array or frame as an array of known shape that is cut only between rows."""
    array = value.to_dask_array(lengths=True) if hasattr(value, "to_dask_array") else value
    if math.isnan(sum(array.shape)):
        array = array.copy().compute_chunk_sizes()
    if array.ndim != 2 or array.size == 0:
        raise InputError(f"{name} must be a non-empty matrix, but its shape is {array.shape}")
    return array.rechunk({1: -1})


class Blocks:
    """The passes over one array, which run on Dask's current scheduler."""

    def __init__(
        self, array: Any, probabilities: Array | None, name: str, assets: Sequence[Hashable] | None
    ) -> None:
        self.shape: tuple[int, int] = array.shape
        self.name, self._assets = name, assets
        self._array, self._probabilities = array, probabilities
        self._sample: tuple[Array, Array] | None = None

    def _map(self, function: Callable[..., Any], *arguments: Any) -> Any:
        dask, tasks, first = require("dask"), [], 0
        for values, count in zip(
            self._array.to_delayed().ravel(), self._array.chunks[0], strict=True
        ):
            if count:
                chances = self._probabilities
                chances = None if chances is None else chances[first : first + count]
                block = _Block(self.name, self._assets, first, self.shape[0])
                tasks.append(dask.delayed(function)(block, values, chances, *arguments))
            first += count
        return dask.compute(*tasks)

    def sample(self) -> tuple[Array, Array]:
        """A fair sample and its probabilities. Taking it checks every entry."""
        if self._sample is None:
            count, assets = self.shape
            size = min(count, max(2000, min(count // 16, _SAMPLE_BYTES // (8 * assets))))
            rows, chances = zip(*self._map(_sample_block, size), strict=True)
            self._sample = np.concatenate(rows), np.concatenate(chances)
        return self._sample

    def band(self, x: Array, center: float, margin: float, least_norm: float) -> Band:
        """The rows whose loss is within `margin` times their norm, or `least_norm`, of `center`."""
        bands, sums, masses = zip(
            *self._map(_band_of_block, x, center, margin, least_norm), strict=True
        )
        rows, chances = [band.rows for band in bands], [band.chances for band in bands]
        if (mass := math.fsum(masses)) > 0:
            rows.append(np.sum(sums, axis=0, keepdims=True) / mass)
            chances.append(np.array([mass]))
        floor, ceiling = max(band.floor for band in bands), min(band.ceiling for band in bands)
        return Band(np.concatenate(rows), np.concatenate(chances), floor, ceiling)
