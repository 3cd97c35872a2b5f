"""Conversion of users' numbers and arrays, with errors that name the argument."""

import math
import numbers
from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from seawall._base.errors import InputError

T = TypeVar("T")
Array = NDArray[np.float64]
Indices = NDArray[np.intp]

# A dense square matrix of this order takes 3.2 GB, and a solver holds several.
MAX_DENSE_ORDER = 20_000
_FLOAT64 = np.dtype(np.float64)
_LONGEST_PRODUCT = 10_000


def as_floats(value: Any, name: str) -> Array:
    """`value` as float64, without a copy where it already is. Do not write to the result."""
    if type(value) is np.ndarray and value.dtype == np.float64 and value.flags.aligned:
        return value if 1 not in value.shape else _without_idle_reversal(value)
    if np.ma.is_masked(value):
        raise InputError(f"{name} has masked entries; fill or drop them first")
    try:
        array = np.asarray(value.toarray() if hasattr(value, "toarray") else value)
        if array.dtype.kind == "O" and hasattr(value, "fillna"):
            # NumPy cannot convert the missing value of pandas's nullable types.
            array = np.where(np.asarray(value.isna()), np.nan, array)
        if value is None or array.dtype.kind not in "fiubO":
            raise TypeError(f"got {'None' if value is None else array.dtype}")
        return _without_idle_reversal(array.astype(np.float64, copy=not array.flags.aligned))
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{name} must hold real numbers ({error})") from None


def _without_idle_reversal(array: Array) -> Array:
    """NumPy calls an array contiguous if it is reversed along an axis of length 1. It is then
    never copied on its way to a kernel, which refuses its negative stride."""
    return array.copy() if array.flags.forc and min(array.strides, default=0) < 0 else array


def is_plain_vector(value: Any) -> bool:
    """Whether it is a finite float64 vector already. A no may be mistaken, and proves nothing."""
    if type(value) is not np.ndarray or value.ndim != 1 or value.dtype is not _FLOAT64:
        return False
    # One product is the quickest pass, and gives no warning. A long one would wake BLAS's threads.
    if len(value) <= _LONGEST_PRODUCT:
        return math.isfinite(np.vdot(value, value))
    return bool(np.isfinite(value).all())


def require_finite(array: Array, name: str, *, allow_infinite: bool = False) -> None:
    good = ~np.isnan(array) if allow_infinite else np.isfinite(array)
    if not good.all():
        place = tuple(int(i) for i in np.argwhere(~good)[0])
        where = f"[{', '.join(map(str, place))}]" if place else ""
        raise InputError(f"{name}{where} is {describe_nonfinite(array[place])}")


def describe_nonfinite(value: float) -> str:
    return "NaN" if math.isnan(value) else "infinite"


def as_vector(
    value: Any, name: str, size: int | None = None, *, allow_infinite: bool = False
) -> Array:
    """A finite vector. Given a `size`, a scalar is repeated to it."""
    array = as_floats(value, name)
    if array.ndim == 0 and size is not None:
        array = np.full(size, array)
    if array.ndim != 1 or (len(array) == 0 if size is None else len(array) != size):
        wanted = "a non-empty vector" if size is None else f"a vector of length {size}"
        raise InputError(f"{name} must be {wanted}, but its shape is {array.shape}")
    require_finite(array, name, allow_infinite=allow_infinite)
    return array


def as_matrix(value: Any, name: str, rows: int | None = None, columns: int | None = None) -> Array:
    """A finite matrix, of the given shape where one is given."""
    array = as_floats(value, name)
    if array.ndim != 2:
        raise InputError(f"{name} must be a matrix, but its shape is {array.shape}")
    for size, wanted, axis in zip(array.shape, (rows, columns), ("rows", "columns"), strict=True):
        if wanted is not None and size != wanted:
            raise InputError(f"{name} must have {wanted} {axis}, but its shape is {array.shape}")
    require_finite(array, name)
    return array


def as_number(
    value: Any,
    name: str,
    *,
    least: float = -math.inf,
    most: float = math.inf,
    above: float = -math.inf,
    below: float = math.inf,
) -> float:
    """A finite number within closed (`least`, `most`) and open (`above`, `below`) limits."""
    if type(value) is int and abs(value) < 1 << 53:
        value = float(value)
    elif type(value) is not float:
        array = as_floats(value, name)
        if array.ndim != 0:
            raise InputError(f"{name} must be one number, but its shape is {array.shape}")
        value = float(array)
    if not math.isfinite(value):
        raise InputError(f"{name} is {describe_nonfinite(value)}")
    if least <= value <= most and above < value < below:
        return float(value)
    limits = {"at least": least, "above": above, "at most": most, "below": below}
    wanted = " and ".join(f"{word} {x:g}" for word, x in limits.items() if math.isfinite(x))
    raise InputError(f"{name} must be {wanted}, not {value:g}")


def decimals(value: T, name: str, limit: float = 1.0) -> T:
    """`value`, unless a finite entry is too large to be meant as a decimal."""
    array = np.asarray(value)
    if (wrong := array[(np.abs(array) >= limit) & np.isfinite(array)]).size:
        raise InputError(
            f"{name} must be a decimal below {limit:g} in size, but {wrong[0]:g} looks like "
            "percent or basis points: 5% a year is 0.05, and 5 basis points is 0.0005"
        )
    return value


def as_count(value: Any, name: str, *, least: int = 1, most: int | None = None) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise InputError(f"{name} must be a whole number, not {value!r}")
    count = int(value)
    if count < least:
        raise InputError(f"{name} must be at least {least}, not {count}")
    if most is not None and count > most:
        raise InputError(f"{name} must be at most {most:,}, not {count:,}")
    return count


def as_choice(value: Any, name: str, choices: Sequence[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}")
    return value


def as_flag(value: Any, name: str, remedy: str = "") -> bool:
    if value is not None and not (
        isinstance(value, int | np.integer | np.bool_) and value in (0, 1)
    ):
        raise InputError(f"{name} must be True or False, not {value!r:.60}{remedy}")
    return bool(value)


def as_seconds(time_limit: Any) -> float:
    """A `time_limit` argument, in which None means no limit."""
    if time_limit is None or (isinstance(time_limit, float) and time_limit == math.inf):
        return math.inf
    return as_number(time_limit, "time_limit", least=0)


def as_generator(seed: Any) -> np.random.Generator:
    """A `seed` argument: a whole number, a generator to draw from, or None for fresh entropy."""
    is_count = seed is not None and not isinstance(seed, np.random.Generator)
    return np.random.default_rng(as_count(seed, "seed", least=0) if is_count else seed)


def as_probabilities(value: Any, name: str, size: int) -> Array:
    """Probabilities that sum to one, with rounding in the sum removed."""
    array = as_floats(value, name)
    if array.ndim == 0:
        raise InputError(f"{name} must be a vector of length {size}, not one number")
    array = as_vector(array, name, size)
    lowest = int(array.argmin())
    if array[lowest] < 0:
        raise InputError(f"{name}[{lowest}] is negative: {array[lowest]:g}")
    total = float(array.sum())
    if abs(total - 1) > 1e-6:
        raise InputError(f"{name} must sum to 1, but they sum to {total:.9g}")
    return array / total


def require_dense_order(order: int, name: str) -> None:
    if order > MAX_DENSE_ORDER:
        raise InputError(
            f"{name} needs a dense matrix of order {order:,}; the limit is {MAX_DENSE_ORDER:,}"
        )
