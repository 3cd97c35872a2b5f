"""The one converter for labelled inputs: it reads labels, matches them and puts them back.

Dicts, and the series and frames of pandas, polars and Dask, are told apart here and nowhere else.
"""

import difflib
import importlib.util
from collections import Counter, deque
from collections.abc import Hashable, Iterable, Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from seawall._base.checks import Array, Indices, as_floats
from seawall._base.errors import InputError
from seawall._base.extras import require
from seawall._base.table import Table

Labels = tuple[Hashable, ...]
_UNIVERSE = "seawall_universe"
# The last pandas indexes of text that were read, with their labels. The inputs of a problem tend to
# share one, and to read thousands of names again for each would take longer than the solve.
_RECENT: deque[tuple[Any, Labels]] = deque(maxlen=4)
_LEAST_REMEMBERED = 50


def listing(labels: Iterable[Hashable]) -> str:
    names = [repr(label) for label in labels]
    return ", ".join(names[:5]) + (f" and {len(names) - 5} more" if len(names) > 5 else "")


def suggestion(label: Hashable, known: Iterable[Hashable]) -> str:
    """The end of a message about an unknown label, if a known one is spelt much like it."""
    close = difflib.get_close_matches(str(label), list(map(str, known)), 1)
    return f"; did you mean {close[0]!r}?" if close else ""


def unique_labels(labels: Any, name: str) -> Labels:
    is_text = _is_long_text_index(labels)
    for index, known in tuple(_RECENT) if is_text else ():
        if index.dtype == labels.dtype and index.equals(labels):
            return known
    result = tuple(labels.tolist() if hasattr(labels, "tolist") else labels)
    if len(set(result)) < len(result):
        repeated = [label for label, count in Counter(result).items() if count > 1]
        raise InputError(f"{name} repeats the label {listing(repeated)}")
    if is_text:
        _RECENT.appendleft((labels.copy(deep=True), result))
    return result


def _is_long_text_index(labels: Any) -> bool:
    kind = getattr(labels, "inferred_type", None)
    return isinstance(kind, str) and kind == "string" and len(labels) >= _LEAST_REMEMBERED


def is_dask_collection(value: Any) -> bool:
    return hasattr(value, "__dask_graph__")


def in_memory(value: Any) -> Any:
    return value.compute() if is_dask_collection(value) else value


def column_labels(value: Any, name: str) -> Labels | None:
    """The column names of a frame."""
    columns = getattr(value, "columns", None)
    return None if columns is None else unique_labels(columns, name)


def row_index(value: Any) -> Any:
    """The pandas index of a series or a frame that has one, or None."""
    return in_memory(value.index) if hasattr(value, "loc") else None


def is_default_index(index: Any) -> bool:
    return type(index).__name__ == "RangeIndex" and index.start == 0 and index.step == 1


def row_labels(value: Any, name: str) -> Labels | None:
    """The row names of a frame, unless they merely count the rows."""
    index = row_index(value)
    return None if index is None or is_default_index(index) else unique_labels(index, name)


def read_entries(value: Any, name: str) -> tuple[Labels | None, Any]:
    """The keys and the entries of a dict or a series; for anything else, None and the value.

    Polars has no labelled series, so its frame of one row, as `mean()` gives, stands for one.
    """
    if isinstance(value, Mapping):
        return tuple(value), list(value.values())
    if hasattr(value, "loc") and value.ndim == 1:
        value = in_memory(value)
        entries = value.to_numpy()
        if entries.dtype.kind == "O" and value.hasnans and value.dtype.kind != "O":
            entries = np.where(value.isna(), np.nan, entries)
        return unique_labels(value.index, name), entries
    if hasattr(value, "get_column") and len(value) == 1:
        return column_labels(value, name), list(value.row(0))
    return None, value


def unknown_label(label: Any, known: Iterable[Hashable], name: str) -> InputError:
    hint = suggestion(label, known) if isinstance(label, str) else ""
    return InputError(f"{name} names {label!r}, which is not one of {listing(known)}{hint}")


class Matcher:
    """Finds labels among those of a leading input. A subclass may reword the errors."""

    def __init__(self, known: Iterable[Hashable]) -> None:
        self._positions = {label: place for place, label in enumerate(known)}

    def locate(self, found: Iterable[Hashable], name: str) -> Indices:
        """The position of each label that was found."""
        known, found = self._positions, list(found)
        try:
            return np.fromiter(map(known.__getitem__, found), np.intp, len(found))
        except KeyError:
            raise self._unknown([label for label in found if label not in known], name) from None

    def arrangement(self, found: Labels, name: str) -> Indices:
        """What to take from an input that must have every label, to put it in order."""
        positions = self.locate(found, name)
        if len(positions) < len(self._positions):
            given = set(found)
            raise self._missing([label for label in self._positions if label not in given], name)
        return np.argsort(positions)

    def _unknown(self, labels: list[Hashable], name: str) -> InputError:
        return unknown_label(labels[0], self._positions, name)

    def _missing(self, labels: list[Hashable], name: str) -> InputError:
        return InputError(f"{name} has no entry for {listing(labels)}")


def _pandas() -> Any:
    return require("pandas") if importlib.util.find_spec("pandas") else None


@lru_cache(maxsize=4)
def _text_index(labels: Labels) -> Any:
    return _pandas().Index(list(labels))


def labelled_vector(values: Array, labels: Sequence[Hashable] | None) -> Any:
    """An array if there are no labels; else a Series, or a dict where pandas is not installed."""
    if labels is None:
        return values
    if pandas := _pandas():
        is_known = any(known is labels for _, known in tuple(_RECENT))
        return pandas.Series(values, _text_index(labels).view() if is_known else list(labels))
    return dict(zip(labels, values.tolist(), strict=True))


class _UniverseDict(dict[Hashable, float]):
    """What `universe_vector` gives where pandas is not installed."""


def universe_vector(values: Array, labels: Sequence[Hashable] | None) -> Any:
    """A labelled vector of which a problem over fewer assets may take its own part.

    In any other input, a label that the problem lacks is taken for a mistake.
    """
    if labels is None:
        return values
    vector = labelled_vector(values, labels)
    if isinstance(vector, dict):
        return _UniverseDict(vector)
    vector.attrs[_UNIVERSE] = True
    return vector


def is_universe_vector(value: Any) -> bool:
    return isinstance(value, _UniverseDict) or _UNIVERSE in getattr(value, "attrs", ())


def read_history(value: Any, name: str) -> tuple[Any, Any]:
    """A history as a frame or an array in memory, and the labels of its rows or None.

    A dict holds a column for each asset. Polars has no index, so a column of dates stands for one.
    """
    value = in_memory(value)
    if isinstance(value, Mapping):
        value = _from_columns(value, name)
    if hasattr(value, "get_column"):
        dated = [label for label, kind in value.schema.items() if kind.is_temporal()]
        if len(dated) == 1:
            dates = value.get_column(dated[0])
            if getattr(dates.dtype, "time_zone", None):
                dates = dates.dt.replace_time_zone(None)
            return value.drop(dated[0]), dates.to_numpy()
    return value, value.index if isinstance(value, Table) else row_index(value)


def _from_columns(columns: Mapping[Any, Any], name: str) -> Any:
    try:
        if pandas := _pandas():
            return pandas.DataFrame(dict(columns))
        return Table(as_floats(list(columns.values()), name).T, list(columns))
    except ValueError as error:
        raise InputError(f"{name} must hold a column of numbers for each asset: {error}") from None


def frame_like(frame: Any, values: Array, rows: Any, columns: Any = slice(None)) -> Any:
    """`values` as a frame of the same kind, with the labels of the chosen rows and columns."""
    if not hasattr(frame, "columns"):
        return values
    if hasattr(frame, "iloc"):
        return require("pandas").DataFrame(values, frame.index[rows], frame.columns[columns])
    names = [frame.columns[j] for j in np.arange(len(frame.columns))[columns]]
    if isinstance(frame, Table):
        return Table(values, names, None if frame.index is None else frame.index[rows])
    return type(frame)(values, schema=names, orient="row")


def labelled_table(
    values: Array, columns: Sequence[Hashable] | None, rows: Sequence[Hashable] | None = None
) -> Any:
    """A DataFrame if there are labels and pandas is installed; else the array."""
    if columns is None or not (pandas := _pandas()):
        return values
    index = None if rows is None else list(rows)
    return pandas.DataFrame(values, index=index, columns=list(columns), copy=False)


def plain_vector(values: Any) -> Array:
    """The numbers of what `labelled_vector` made."""
    return np.asarray(list(values.values()) if isinstance(values, dict) else values, dtype=float)
