"""Inputs with one entry for each stock or currency, and results in the same form."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Integral
from typing import Any, Self

import numpy as np

from seawall._checks import Array, as_floats, as_vector
from seawall._errors import InputError
from seawall._extras import require
from seawall._labels import Labels, entry_labels, label_order, unknown_label


@dataclass(frozen=True, slots=True)
class Keys:
    """The labels and the form ("number", "array", "dict" or "series") of a leading input."""

    labels: Labels
    form: str

    @classmethod
    def of(cls, value: Any, name: str) -> Self:
        labels = entry_labels(value, name)
        if labels is None:
            array = as_floats(value, name)
            count = len(as_vector(np.atleast_1d(array), name))
            return cls(tuple(range(count)), "array" if array.ndim else "number")
        if not labels:
            raise InputError(f"{name} is empty")
        return cls(labels, "dict" if isinstance(value, Mapping) else "series")

    def __len__(self) -> int:
        return len(self.labels)

    @property
    def labeled(self) -> bool:
        return self.form in ("dict", "series")

    def place(self, key: Any, name: str) -> int:
        """The position of a label. Without labels, the keys are the positions."""
        if (self.labeled or isinstance(key, Integral)) and key in self.labels:
            return self.labels.index(key)
        raise unknown_label(key, self.labels, name)

    def ordered(self, value: Any, name: str) -> Any:
        """A dict or a Series as a list in our order; anything else as it is."""
        labels = entry_labels(value, name)
        if labels is None:
            return value
        if not self.labeled and not isinstance(value, Mapping):
            return value.to_numpy()
        entries = [entry for _, entry in value.items()]
        return [entries[place] for place in label_order(labels, self.labels, name)]

    def vector(self, value: Any, name: str, *, allow_infinite: bool = False) -> Array:
        """A fresh vector from a number, a sequence, a dict or a Series."""
        ordered = self.ordered(value, name)
        return as_vector(ordered, name, len(self), allow_infinite=allow_infinite).copy()

    def positive(self, value: Any, name: str, reason: str = "", *, or_zero: bool = False) -> Array:
        vector = self.vector(value, name)
        place = int(vector.argmin())
        if vector[place] < 0 or (vector[place] == 0 and not or_zero):
            wanted = f"{'at least' if or_zero else 'above'} 0, not {vector[place]:g}"
            raise InputError(f"{self.entry(name, place)} must be {wanted}{reason}")
        return vector

    def limits(
        self, lower: Any, upper: Any, defaults: tuple[float, float] | None = None
    ) -> tuple[Array, Array]:
        """The arguments `lower` and `upper`, in which None means no limit.

        Given `defaults`, a dict or a Series may leave labels out.
        """
        if defaults is not None:
            lower = self._completed(lower, "lower", defaults[0])
            upper = self._completed(upper, "upper", defaults[1])
        least = self.vector(-np.inf if lower is None else lower, "lower", allow_infinite=True)
        most = self.vector(np.inf if upper is None else upper, "upper", allow_infinite=True)
        empty = (least > most) | (least == np.inf) | (most == -np.inf)
        if empty.any():
            i = int(empty.argmax())
            ends = f"{self.entry('lower', i)} is {least[i]:g} and upper is {most[i]:g}"
            raise InputError(f"the range is empty: {ends}")
        return least, most

    def table(self, value: Any, name: str, *, square: bool = False) -> Any:
        """A DataFrame with its columns, and if `square` its rows, in our order."""
        if not (self.labeled and hasattr(value, "loc") and hasattr(value, "columns")):
            return value
        columns = label_order(value.columns, self.labels, name)
        return value.iloc[
            label_order(value.index, self.labels, name) if square else slice(None), columns
        ]

    def wrap(self, values: Array) -> Any:
        if self.form == "number":
            return float(values[0])
        if self.form == "dict":
            return dict(zip(self.labels, values.tolist(), strict=True))
        if self.form == "series":
            return require("pandas").Series(values, index=list(self.labels), copy=True)
        return values.copy()

    def entry(self, name: str, place: int) -> str:
        """How a message refers to one entry of an input."""
        return name if self.form == "number" else f"{name}[{self.labels[place]!r}]"

    def _completed(self, value: Any, name: str, default: float) -> Any:
        if entry_labels(value, name) is None or not (self.labeled or isinstance(value, Mapping)):
            return value
        return dict.fromkeys(self.labels, default) | dict(value.items())


def as_pair(value: Any, name: str, parts: str = "(lower, upper)") -> tuple[Any, Any]:
    if isinstance(value, tuple | list) or getattr(value, "ndim", None):
        entries = value if isinstance(value, tuple | list) else np.asarray(value)
        if len(entries) == 2:
            return entries[0], entries[1]
    raise InputError(f"{name} must be a {parts} pair")
