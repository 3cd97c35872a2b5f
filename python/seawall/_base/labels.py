"""The one converter for labelled inputs: it reads labels, matches them and puts them back.

Dicts, and the series and frames of pandas, polars and Dask, are told apart here and nowhere else.
"""

import difflib
import importlib.util
from collections import Counter
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from seawall._base.checks import Array, Indices
from seawall._base.errors import InputError
from seawall._base.extras import require

Labels = tuple[Hashable, ...]


def listing(labels: Iterable[Hashable]) -> str:
    names = [repr(label) for label in labels]
    return ", ".join(names[:5]) + (f" and {len(names) - 5} more" if len(names) > 5 else "")


def suggestion(label: Hashable, known: Iterable[Hashable]) -> str:
    """The end of a message about an unknown label, if a known one is spelt much like it."""
    close = difflib.get_close_matches(str(label), list(map(str, known)), 1)
    return f"; did you mean {close[0]!r}?" if close else ""


def unique_labels(labels: Any, name: str) -> Labels:
    result = tuple(labels.tolist() if hasattr(labels, "tolist") else labels)
    if len(set(result)) < len(result):
        repeated = [label for label, count in Counter(result).items() if count > 1]
        raise InputError(f"{name} repeats the label {listing(repeated)}")
    return result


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
        return unique_labels(value.index, name), value.to_numpy()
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
        if unknown := [label for label in found if label not in known]:
            raise self._unknown(unknown, name)
        return np.array([known[label] for label in found], dtype=np.intp)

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


def labelled_vector(values: Array, labels: Sequence[Hashable] | None) -> Any:
    """An array if there are no labels; else a Series, or a dict where pandas is not installed."""
    if labels is None:
        return values
    if pandas := _pandas():
        return pandas.Series(values, index=list(labels))
    return dict(zip(labels, values.tolist(), strict=True))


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
