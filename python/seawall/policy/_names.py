"""Inputs with an entry for each state or control, matched by name where they have names."""

from collections.abc import Mapping, Sequence
from typing import Any

from seawall._base.errors import InputError
from seawall._base.keys import Keys
from seawall._base.labels import Matcher, column_labels, is_default_index, row_labels


class Names:
    """The names of the states or of the controls. Without any, a frame goes by position."""

    def __init__(self, names: Sequence[str] | None, kind: str, size: int) -> None:
        self._given = names is not None
        if names is None:
            names = [f"{kind} {i}" for i in range(size)]
        if isinstance(names, str) or not hasattr(names, "__len__") or len(names) != size:
            raise InputError(f"{kind}_names must be a sequence of {size} names")
        self.labels = tuple(map(str, names))
        self._keys = Keys(tuple(names), "dict")

    def rows(self, value: Any, name: str) -> Any:
        """With its entries or rows in our order. Those that a vector leaves out are zero."""
        if isinstance(value, Mapping):
            return self._keys.ordered(value, name, 0.0)
        if not self._given or (labels := row_labels(value, name)) is None:
            return value
        if value.ndim == 1:
            return self._keys.ordered(value, name, 0.0)
        return value.iloc[Matcher(self._keys.labels).arrangement(labels, name)]

    def columns(self, value: Any, name: str) -> Any:
        labels = column_labels(value, name) if self._given else None
        if labels is None or is_default_index(value.columns):
            return value
        return self._keys.table(value, name)

    def square(self, value: Any, name: str) -> Any:
        """A matrix, or a vector that stands for its diagonal."""
        return self.columns(self.rows(value, name), name)
