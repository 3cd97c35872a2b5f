"""A matrix of scenarios, read in place and checked as it is read."""

from collections.abc import Hashable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from seawall._base.checks import Array, Indices, as_floats, describe_nonfinite
from seawall._base.errors import InputError
from seawall.kernels._dispatch import native

MAX_SCENARIOS = 2_000_000_000
# Rows' norms are kept in float32, which ends near 3e38.
_LARGEST_ENTRY = 1e30
_GOLDEN_RATIO = (5**0.5 - 1) / 2

Matrix = NDArray[np.floating[Any]]


class ExactTail(NamedTuple):
    """A CVaR, its VaR, and the worst-case probabilities of the scenarios that have any."""

    value: float
    var: float
    rows: Indices
    weights: Array


def as_scenario_matrix(value: Any, name: str) -> Matrix:
    """`value` as a matrix that the kernels can read. Its entries are not checked here."""
    single = not np.ma.is_masked(value) and _is_single_precision(value)
    matrix: Matrix = np.require(np.asarray(value), None, "A") if single else as_floats(value, name)
    if matrix.ndim != 2 or matrix.size == 0:
        raise InputError(
            f"{name} must have a row for each scenario and a column for each asset, "
            f"but its shape is {matrix.shape}"
        )
    if len(matrix) > MAX_SCENARIOS:
        raise InputError(f"{name} has {len(matrix):,} scenarios; the limit is {MAX_SCENARIOS:,}")
    return matrix


def _is_single_precision(value: Any) -> bool:
    if not hasattr(value, "columns"):
        return isinstance(value, np.ndarray) and value.dtype == np.float32
    return all(str(dtype).lower() == "float32" for dtype in getattr(value, "dtypes", [None]))


def tail_caps(beta: float, probabilities: Array | None, count: int) -> Array:
    """The most probability that the tail may give each scenario, or one cap that all share.

    No cap above 1 binds, so stopping at 2 changes nothing and gives beta = 1 a meaning.
    """
    if probabilities is None:
        return np.array([1 / max(count * (1 - beta), 0.5)])
    if beta == 1:
        return np.where(probabilities > 0, 2.0, 0.0)
    return np.minimum(probabilities / (1 - beta), 2)


def spread_sample(count: int, size: int, probabilities: Array | None) -> Indices:
    """One scenario from each of `size` equally likely runs of rows.

    That is fair to sorted and regime-ordered data, and the jitter is fair to periodic data.
    """
    places = np.arange(size, dtype=float)
    jitter = places * _GOLDEN_RATIO
    places += jitter - np.floor(jitter)
    if probabilities is None:
        rows = (places * (count / size)).astype(np.intp)
    else:
        rows = np.searchsorted(np.cumsum(probabilities), places / size, side="right")
    return np.minimum(rows, count - 1)


def exact_tail(losses: Array, caps: Array) -> ExactTail:
    return ExactTail(*native.exact_tail(losses, caps))


class Scenarios:
    """Products with a matrix of returns, which raise `InputError` on meeting a bad entry."""

    def __init__(
        self,
        matrix: Matrix,
        name: str,
        assets: Sequence[Hashable] | None = None,
        periods: Any = None,
        first_row: int = 0,
    ) -> None:
        self.matrix = matrix
        self.view = native.Scenarios(matrix)
        self._name, self._assets, self._periods = name, assets, periods
        self._first_row = first_row
        self._by_column = self.view if matrix.flags.f_contiguous else None
        # Set by the first pass over every row, which is also the check of every entry.
        self._norms: NDArray[np.float32] | None = None

    def losses(self, x: Array, rows: Indices | None = None) -> Array:
        """The loss of x in the given rows, or in all."""
        checking = rows is None and self._norms is None
        view = self.view
        if self._by_column and rows is None and not checking and self.has_cheap_passes(x):
            view = self._by_column
        losses, norms, finite = view.losses(x, rows, checking)
        if not finite:
            raise self._fault()
        if checking:
            self._norms = norms
        return losses

    def weighted_sum(self, rows: Indices, weights: Array) -> Array:
        total = self.view.weighted_sum(rows, weights)
        if self._norms is None and not np.abs(total).max() < _LARGEST_ENTRY:
            raise self._fault()
        return total

    def check(self) -> None:
        """Make sure that every entry has been checked."""
        if self._norms is None:
            self.losses(np.zeros(self.matrix.shape[1]))

    def norms(self) -> NDArray[np.float32]:
        """The length of each row."""
        self.check()
        assert self._norms is not None
        return self._norms

    @cached_property
    def rough_mean(self) -> Array:
        rows = np.arange(0, len(self.matrix), len(self.matrix) // 64 + 1)
        return self.weighted_sum(rows, np.full(len(rows), 1 / len(rows)))

    @cached_property
    def typical_entry(self) -> float:
        """The size of a typical asset's returns, judged from a few rows if they show any."""
        for step in (len(self.matrix) // 48 + 1, len(self.matrix) // 4096 + 1):
            rows = np.abs(self.matrix[::step])
            sizes = rows.sum(axis=0, dtype=float) / len(rows)
            if not sizes.max() < _LARGEST_ENTRY:
                raise self._fault()
            if (sizes := np.sort(sizes[sizes > 0])).size:
                return float(sizes[len(sizes) // 2])
        return float(self.norms().max())

    def has_cheap_passes(self, x: Array) -> bool:
        return self._by_column is not None and 2 * int(np.count_nonzero(x)) < len(x)

    def prepare_for_many_passes(self) -> None:
        """Keep a copy in column order, in which a pass reads only the assets that are held."""
        if self._by_column is None and self.matrix.nbytes <= 1 << 28:
            copy = np.empty_like(self.matrix, order="F")
            for first in range(0, len(copy), 256):
                copy[first : first + 256] = self.matrix[first : first + 256]
            self._by_column = native.Scenarios(copy)

    def _fault(self) -> InputError:
        step = max(1, 1_000_000 // self.matrix.shape[1])
        for first in range(0, len(self.matrix), step):
            block = self.matrix[first : first + step]
            bad = np.argwhere(~(np.abs(block) < _LARGEST_ENTRY))
            if len(bad):
                return self._describe(first + int(bad[0, 0]), int(bad[0, 1]))
        return InputError(f"the losses under {self._name} overflow; rescale it or the weights")

    def _describe(self, row: int, column: int) -> InputError:
        value = float(self.matrix[row, column])
        what = f"too large ({value:g})" if np.isfinite(value) else describe_nonfinite(value)
        period = "" if self._periods is None else f" ({self._periods[row]})"
        asset = f"column {column}" if self._assets is None else f"asset {self._assets[column]!r}"
        return InputError(f"{self._name} is {what} in row {self._first_row + row}{period}, {asset}")
