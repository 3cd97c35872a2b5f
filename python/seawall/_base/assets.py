"""The assets of a portfolio problem, and the inputs that have a number for each."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from seawall._base.checks import Array, Indices, as_floats, describe_nonfinite, is_plain_vector
from seawall._base.errors import InputError
from seawall._base.labels import (
    Labels,
    Matcher,
    is_universe_vector,
    listing,
    read_entries,
    suggestion,
)


@dataclass(frozen=True, slots=True)
class Axis:
    """The assets along one axis of an input."""

    name: str
    size: int
    labels: Labels | None


@lru_cache(maxsize=64)
def plain_axis(name: str, size: int) -> Axis:
    """Shared, as are plain assets, since making them is a noticeable share of a small solve."""
    return Axis(name, size, None)


@dataclass(frozen=True, slots=True)
class PerAsset:
    """A scalar, a sequence, a dict or a Series, not yet matched to the assets."""

    name: str
    values: Array
    labels: Labels | None

    @classmethod
    def read(cls, value: Any, name: str, *, allow_infinite: bool = False) -> PerAsset:
        if is_plain_vector(value):
            return cls(name, value.copy(), None)
        labels, value = read_entries(value, name)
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
        if self.labels is not None:
            return [Axis(self.name, len(self.values), self.labels)]
        return [plain_axis(self.name, len(self.values))] if self.values.ndim else []


class _AssetMatcher(Matcher):
    """Unlabelled assets go by their position."""

    def __init__(self, source: Axis) -> None:
        super().__init__(source.labels or range(source.size))
        self._source = source

    def _unknown(self, labels: list[Hashable], name: str) -> InputError:
        source = self._source
        if source.labels is None:
            hint = f"{source.name} has no labels, so its assets are 0 to {source.size - 1}"
        else:
            hint = f"not in {source.name}{suggestion(labels[0], source.labels)}"
        return InputError(f"{name} names the unknown asset {listing(labels)} ({hint})")

    def _missing(self, labels: list[Hashable], name: str) -> InputError:
        return InputError(f"{name} lacks the asset {listing(labels)} of {self._source.name}")


class Assets:
    """The assets of one problem, in the order of its first labelled input."""

    def __init__(self, axes: list[Axis]) -> None:
        if not axes:
            raise InputError("no input shows how many assets there are")
        first = axes[0]
        labelled = [axis for axis in axes if axis.labels is not None]
        if labelled:
            first = labelled[0]
        if first.size == 0:
            raise InputError(f"{first.name} has no assets")
        self.size, self.labels, self._source = first.size, first.labels, first.name
        self._reordered = None
        if labelled:
            self._reordered = next((a.name for a in labelled if a.labels != self.labels), None)
        for axis in labelled + axes:
            if axis.size != self.size or self._reordered:
                self.order(axis)

    def is_like(self, other: Assets) -> bool:
        """Whether whatever was matched to the other assets is matched to these too."""
        return (self.size, self.labels, self._reordered) == (
            other.size,
            other.labels,
            other._reordered,
        )

    def name(self, position: int) -> str:
        return f"asset {position if self.labels is None else self.labels[position]!r}"

    @cached_property
    def _matcher(self) -> Matcher:
        return _AssetMatcher(Axis(self._source, self.size, self.labels))

    def locate(self, labels: Iterable[Hashable], name: str) -> Indices:
        return self._matcher.locate(labels, name)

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
        return self._matcher.arrangement(axis.labels, axis.name)

    def align(self, given: PerAsset, default: float | None = None) -> Array:
        """One value for each asset. With a `default`, a labelled input may leave some out."""
        if given.values.ndim == 0:
            return np.full(self.size, given.values)
        if given.labels is not None and given.labels == self.labels:
            return given.values
        if given.labels is not None and default is not None:
            values = np.full(self.size, default, dtype=float)
            values[self.locate(given.labels, given.name)] = given.values
            return values
        if given.labels is None and len(given.values) == self.size and not self._reordered:
            return given.values
        order = self.order(given.axes()[0])
        return given.values if order is None else given.values[order]

    def takes_as_is(self, value: Any) -> bool:
        return is_plain_vector(value) and len(value) == self.size and not self._reordered

    def read(self, value: Any, name: str, default: float = 0.0) -> Array:
        """A fresh vector of weights or rates. The assets that labels leave out get `default`."""
        if self.takes_as_is(value):
            copied: Array = value.copy()
            return copied
        given = PerAsset.read(value, name)
        if given.labels != self.labels and is_universe_vector(value):
            given = self._own_part(given)
        return self.align(given, default=default)

    def not_negative(self, values: Array, name: str) -> Array:
        if values.item(lowest := int(values.argmin())) < 0:
            raise InputError(f"{name} is negative for {self.name(lowest)}: {values[lowest]:g}")
        return values

    def left_out(self, value: Any) -> float:
        """The size of the holdings of a backtest's window that lie outside these assets."""
        if not is_universe_vector(value):
            return 0.0
        given = PerAsset.read(value, "current")
        return float(np.abs(given.values).sum() - np.abs(self._own_part(given).values).sum())

    def _own_part(self, given: PerAsset) -> PerAsset:
        if self.labels is None or given.labels is None:
            whole = len(given.values) == self.size
            return PerAsset(given.name, given.values, None) if whole else given
        own = set(self.labels)
        places = [j for j, label in enumerate(given.labels) if label in own]
        labels = tuple(given.labels[j] for j in places)
        # With nothing in common the labels are at fault, and matching them will say so.
        return PerAsset(given.name, given.values[places], labels) if places else given

    def align_square(self, matrix: Array, axis: Axis) -> Array:
        order = self.order(axis)
        return matrix if order is None else matrix[np.ix_(order, order)]


@lru_cache(maxsize=64)
def plain_assets(source: str, size: int) -> Assets:
    return Assets([plain_axis(source, size)])
