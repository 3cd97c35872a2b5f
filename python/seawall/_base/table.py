"""A labelled matrix that needs no pandas. The models read it as they read a frame."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from seawall._base.checks import Array


@dataclass(frozen=True, eq=False)
class Table:
    """`index` is an array of dates, of strings or of positions, where the rows have labels."""

    values: Array
    columns: Sequence[Hashable]
    index: Any = None

    @property
    def shape(self) -> tuple[int, ...]:
        return self.values.shape

    def __len__(self) -> int:
        return len(self.values)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self.values, dtype, copy=copy)

    def __getitem__(self, rows: Any) -> Self:
        index = None if self.index is None else self.index[rows]
        return replace(self, values=self.values[rows], index=index)

    def select(self, wanted: Any) -> Self:
        """The columns for which `wanted` is true."""
        places = np.flatnonzero(wanted).tolist()
        columns = [self.columns[place] for place in places]
        return replace(self, values=self.values[:, places], columns=columns)


def show_label(label: Any) -> str:
    """A row's label for people: a date without midnight, or a position counted from 1."""
    label = label.item() if isinstance(label, np.generic) else label
    return f"row {label + 1}" if isinstance(label, int) else str(label).removesuffix(" 00:00:00")
