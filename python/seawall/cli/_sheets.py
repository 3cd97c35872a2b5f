"""Files with a row for each name, such as an asset or a factor, and no dates."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from seawall._base.errors import InputError
from seawall._base.labels import unique_labels
from seawall._base.table import Table
from seawall.cli._inputs import Inputs
from seawall.io._columns import wanted_places
from seawall.io._numbers import parse_columns
from seawall.io._options import check_options, suggest
from seawall.io._reading import Column, Grid, Reading, coded, listing, quote, reading_of
from seawall.io._sources import load_grid
from seawall.io._text import text_rows


def _words(column: Column) -> list[str]:
    return [word.strip() for word in coded(column)]


@dataclass
class Sheet:
    """The first column holds the names, even if they look like numbers or dates."""

    grid: Grid
    reading: Reading

    def __post_init__(self) -> None:
        if not self.grid.headers or len(self.grid.columns) < 2:
            raise self.reading.error("it needs a header, a column of names and one of values")
        self._headings = [heading.strip() for heading in self.grid.headers[-1][1:]]
        unique_labels(self._headings, f"the header of {self.reading.path.name}")
        self.names = _words(self.grid.columns[0])
        if "" in self.names:
            line = self.grid.lines[self.names.index("")]
            raise self.reading.error(f"{self.reading.at(line)} has no name")
        unique_labels(self.names, self.reading.path.name)

    def table(self) -> Table:
        return self._numbers(wanted_places(self._headings, self.reading))

    def numbers(self, column: str | None, usual: str) -> dict[str, float]:
        """A name whose cell is empty has NaN."""
        values = self._numbers([self._place(column, usual)]).values[:, 0]
        return dict(zip(self.names, values.tolist(), strict=True))

    def words(self, column: str | None, usual: str) -> dict[str, str]:
        cells = self.grid.columns[1 + self._place(column, usual)]
        return dict(zip(self.names, _words(cells), strict=True))

    def _place(self, column: str | None, usual: str) -> int:
        """Of the column that was asked for, or else of the only one, or else of the usual one."""
        if column is None and len(self._headings) == 1:
            return 0
        if (wanted := column or usual) not in self._headings:
            raise self.reading.error(
                f"there is no column {wanted!r}{suggest(wanted, self._headings)}; choose one of "
                f"{listing(map(quote, self._headings), 12)} with {{ file = ..., column = ... }}"
            )
        return self._headings.index(wanted)

    def _numbers(self, places: list[int]) -> Table:
        grid, headings = self.grid, [self._headings[place] for place in places]
        columns = [grid.columns[1 + place] for place in places]
        values = parse_columns(columns, headings, grid.lines, grid, self.reading)
        return Table(values, headings, np.array(self.names, object))


def _grid(reading: Reading) -> Grid:
    """The readers find a table by its numbers, and a list of sectors may have none."""
    try:
        return load_grid(reading)
    except InputError as error:
        is_text = reading.path.suffix.lower() in (".csv", ".tsv", ".txt")
        if not (is_text and "no rows of numbers" in str(error)):
            raise
        data = reading.path.read_bytes()
        # Nor is the separator inferred without numbers, so the header shows it.
        first_line = data.lstrip().partition(b"\n")[0]
        usual = max(",;\t", key=lambda mark: first_line.count(mark.encode()))
        reading.options["separator"] = reading.options["separator"] or usual
        rows = [row for row in text_rows(data, reading) if any(row.cells)]
        if len(rows) < 2:
            raise
    header, *body = rows
    for row in body:
        if len(row.cells) != len(header.cells):
            raise reading.error(f"{reading.at(row.line)} and the header differ in their cells")
    columns: list[Column] = [*zip(*(row.cells for row in body), strict=True)]
    return Grid([header.cells], columns, [row.line for row in body])


@contextmanager
def open_sheet(inputs: Inputs, source: dict[str, Any]) -> Iterator[Sheet]:
    given = {"header": True, **source.get("read", {}), "quiet": inputs.quiet}
    options = check_options(given, returns=False)
    with reading_of(inputs.beside_config(source["file"]), options) as reading:
        yield Sheet(_grid(reading), reading)
    inputs.record(reading)
