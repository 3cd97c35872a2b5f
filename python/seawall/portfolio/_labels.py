"""Reads per-asset inputs with their labels, and puts labels back on results."""

from __future__ import annotations

import importlib.util
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from seawall._checks import Array, Indices, as_floats, describe_nonfinite
from seawall._errors import InputError
from seawall._extras import require
from seawall._labels import Labels, listing, suggestion, unique_labels


def row_index(value: Any) -> Any:
    """The index of a pandas object, or None."""
    return value.index if hasattr(value, "iloc") else None


def is_default_index(index: Any) -> bool:
    return type(index).__name__ == "RangeIndex" and index.start == 0 and index.step == 1


@dataclass(frozen=True, slots=True)
class Axis:
    """The assets along one axis of an input."""

    name: str
    size: int
    labels: Labels | None


@dataclass(frozen=True, slots=True)
class PerAsset:
    """A scalar, a sequence, a dict or a Series, not yet matched to the assets."""

    name: str
    values: Array
    labels: Labels | None

    @classmethod
    def read(cls, value: Any, name: str, *, allow_infinite: bool = False) -> PerAsset:
        labels = None
        if isinstance(value, Mapping):
            labels, value = tuple(value), list(value.values())
        elif (index := row_index(value)) is not None:
            labels = unique_labels(index, name)
        values = np.array(as_floats(value, name))
        if values.ndim > 1:
            raise InputError(f"{name} needs one number an asset, but its shape is {values.shape}")
        good = ~np.isnan(values) if allow_infinite else np.isfinite(values)
        if not good.all():
            j = int(good.argmin())
            place = f" for asset {j if labels is None else labels[j]!r}" if values.ndim else ""
            raise InputError(f"{name} is {describe_nonfinite(values.flat[j])}{place}")
        return cls(name, values, labels)

    def axes(self) -> list[Axis]:
        return [Axis(self.name, len(self.values), self.labels)] if self.values.ndim else []


class Assets:
    """The assets of one problem, in the order of its first labelled input."""

    def __init__(self, axes: Sequence[Axis]) -> None:
        if not axes:
            raise InputError("no input shows how many assets there are")
        labelled = [axis for axis in axes if axis.labels is not None]
        first = (labelled or axes)[0]
        if first.size == 0:
            raise InputError(f"{first.name} has no assets")
        self.size, self.labels, self._source = first.size, first.labels, first.name
        self._positions = {label: j for j, label in enumerate(self.labels or ())}
        self._reordered = next((a.name for a in labelled if a.labels != self.labels), None)
        for axis in labelled:
            self.order(axis)
        for axis in axes:
            self.order(axis)

    def name(self, position: int) -> str:
        return f"asset {position if self.labels is None else self.labels[position]!r}"

    def locate(self, labels: Iterable[Hashable], name: str) -> Indices:
        """The positions of these labels. Unlabelled assets go by their position."""
        known = self._positions or {j: j for j in range(self.size)}
        wanted = list(labels)
        if unknown := [label for label in wanted if label not in known]:
            if self.labels is None:
                hint = f"{self._source} has no labels, so its assets are 0 to {self.size - 1}"
            else:
                hint = f"not in {self._source}{suggestion(unknown[0], known)}"
            raise InputError(f"{name} names the unknown asset {listing(unknown)} ({hint})")
        return np.array([known[label] for label in wanted], dtype=np.intp)

    def order(self, axis: Axis) -> Indices | None:
        """What to take from a complete input to put it in order, or None if it already is."""
        if axis.labels is None:
            if axis.size != self.size:
                raise InputError(
                    f"{axis.name} has {axis.size} assets, but {self._source} has {self.size}"
                )
            if self._reordered:
                raise InputError(
                    f"{axis.name} has no labels, and its order is ambiguous because "
                    f"{self._source} and {self._reordered} list the assets in different orders"
                )
            return None
        if axis.labels == self.labels:
            return None
        positions = self.locate(axis.labels, axis.name)
        if len(positions) < self.size:
            missing = sorted(set(range(self.size)) - set(positions.tolist()))
            names = missing if self.labels is None else [self.labels[j] for j in missing]
            raise InputError(f"{axis.name} lacks the asset {listing(names)} of {self._source}")
        return np.argsort(positions)

    def align(self, given: PerAsset, default: float | None = None) -> Array:
        """One value for each asset. With a `default`, a labelled input may leave some out."""
        if given.values.ndim == 0:
            return np.full(self.size, given.values)
        if given.labels is not None and default is not None:
            values = np.full(self.size, default, dtype=float)
            values[self.locate(given.labels, given.name)] = given.values
            return values
        order = self.order(given.axes()[0])
        return given.values if order is None else given.values[order]

    def align_square(self, matrix: Array, axis: Axis) -> Array:
        order = self.order(axis)
        return matrix if order is None else matrix[np.ix_(order, order)]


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
