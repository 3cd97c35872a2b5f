"""A matrix of scenarios, read in place and checked as it is read."""

from collections.abc import Hashable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from seawall._base.checks import Array, Indices, as_floats, describe_nonfinite
from seawall._base.errors import InputError
from seawall.kernels._dispatch import native

MAX_SCENARIOS = 2_000_000_000
# Rows' norms are kept in float32, which ends near 3e38.
_LARGEST_ENTRY = 1e30

Matrix = NDArray[np.floating[Any]]


class ExactTail(NamedTuple):
    """A CVaR, its VaR, and the worst-case probabilities of the scenarios that have any."""

    value: float
    var: float
    rows: Indices
    weights: Array


def as_scenario_matrix(value: Any, name: str) -> Matrix:
    """`value` as a matrix that the kernels can read. Its entries are not checked here."""
    matrix: Matrix
    if type(value) is np.ndarray and value.dtype == np.float64 and value.flags.carray:
        matrix = value if 1 not in value.shape else as_floats(value, name)
    elif _is_single_precision(value) and not np.ma.is_masked(value):
        matrix = np.require(np.asarray(value), None, "A")
    else:
        matrix = as_floats(value, name)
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
    return all(_is_float32(dtype) for dtype in getattr(value, "dtypes", [None]))


def _is_float32(dtype: Any) -> bool:
    """Pandas spells its nullable kind as polars does, but gives no float32 array for it."""
    return str(dtype).lower() == "float32" and not hasattr(dtype, "na_value")


def exact_tail(losses: Array, caps: Array) -> ExactTail:
    return ExactTail(*native.exact_tail(losses, caps))


def open_scenarios(
    matrix: Matrix,
    name: str,
    assets: Sequence[Hashable] | None = None,
    periods: Any = None,
    first_row: int = 0,
) -> native.Scenarios:
    """A view whose products raise `InputError` on meeting a bad entry."""
    return native.Scenarios(matrix, partial(_fault, name, assets, periods, first_row))


def _fault(
    name: str, assets: Sequence[Hashable] | None, periods: Any, first_row: int, matrix: Matrix
) -> InputError:
    step = max(1, 1_000_000 // matrix.shape[1])
    for first in range(0, len(matrix), step):
        bad = np.argwhere(~(np.abs(matrix[first : first + step]) < _LARGEST_ENTRY))
        if len(bad):
            row, column = first + int(bad[0, 0]), int(bad[0, 1])
            value = float(matrix[row, column])
            what = f"too large ({value:g})" if np.isfinite(value) else describe_nonfinite(value)
            period = "" if periods is None else f" ({periods[row]})"
            asset = f"column {column}" if assets is None else f"asset {assets[column]!r}"
            return InputError(f"{name} is {what} in row {first_row + row}{period}, {asset}")
    return InputError(f"the losses under {name} overflow; rescale it or the weights")
