"""The reader of labelled tables of numbers."""

from typing import TYPE_CHECKING, Any

import numpy as np

from seawall._base.extras import require
from seawall._base.table import Table
from seawall.io._bars import refuse_bars
from seawall.io._columns import choose_columns
from seawall.io._dates import is_date
from seawall.io._histories import files_of, join, side_by_side
from seawall.io._labels import order_rows, take_labels
from seawall.io._long import read_long
from seawall.io._numbers import parse_columns
from seawall.io._options import check_options
from seawall.io._reading import FilePaths, Grid, Reading, pick, reading_of
from seawall.io._sources import load_grid

if TYPE_CHECKING:
    from pandas import DataFrame


def read_table(path: FilePaths, **options: Any) -> "DataFrame":
    """Read prices, rates or any other table of numbers from text, Excel, Parquet or `.npy`.

    The encoding, separator, number and date spellings and the table's place in the file are
    inferred. Each inference is printed to standard error, unless `quiet=True`.

    Args:
        path: The file. Its content, not its extension, tells the format. A folder or a list of
            files, such as one for each ticker, is joined by date.
        **options: Any of `seawall.io.OPTIONS`, such as `decimal=","`, `table=2`,
            `columns=["USD", "JPY"]` or `since="2010"`.

    Returns:
        A float64 frame of shape (rows, columns), with NaN for missing values. Dated rows have a
        `DatetimeIndex`, oldest first. `frame.attrs["notes"]` lists what was inferred.

    Raises:
        InputError: The file is faulty or ambiguous. The message names the option that settles it.

    Example:
        >>> rates = read_table("rates.csv", columns=["USD", "JPY"], since="2010")  # doctest: +SKIP
    """
    with reading_of(path, check_options(options, returns=False)) as reading:
        return as_frame(load_table(reading), reading)


def as_frame(table: Table, reading: Reading) -> "DataFrame":
    pd, labels = require("pandas"), table.index
    if labels.dtype.kind == "i" and np.array_equal(labels - labels[0], np.arange(len(labels))):
        labels = range(labels[0], labels[-1] + 1)
    index = pd.Index(labels.tolist() if table.index.dtype == object else labels)
    frame: DataFrame = pd.DataFrame(table.values, index, table.columns, copy=False)
    frame.index.name, frame.attrs["notes"] = reading.index_name, reading.notes
    return frame


def load_table(reading: Reading, grid: Grid | None = None) -> Table:
    if grid is None:
        if parts := files_of(reading):
            return join(parts, load_table, reading)
        grid = _with_dates_down(load_grid(reading), reading)
        if parts := side_by_side(grid, reading):
            return join(parts, load_table, reading)
    labels = take_labels(grid, reading)
    if (table := read_long(grid, labels, reading)) is not None:
        return table
    names, columns = choose_columns(grid, reading)
    rows = order_rows(labels, grid.lines, reading)
    lines, *columns = pick(rows, grid.lines, *columns)
    labels = np.arange(len(rows)) if labels.dtype.kind == "i" else labels[rows]
    table = Table(parse_columns(columns, names, lines, grid, reading), names, labels)
    if reading.options["columns"] is None:
        refuse_bars(table, reading)
    return table


def _with_dates_down(grid: Grid, reading: Reading) -> Grid:
    """Turn a table that has an asset in each row and a date atop each column."""
    if len(grid.headers) != 1 or len({isinstance(c, np.ndarray) for c in grid.columns[1:]}) != 1:
        return grid
    (_, *dates), (names, *columns) = grid.headers[0], grid.columns
    if isinstance(names, np.ndarray) or is_date(names[0]) or not all(map(is_date, dates)):
        return grid
    reading.note("the dates ran across the header; turned the table so that they run down")
    reading.line_word = "column"
    rows = np.array(columns).T if isinstance(columns[0], np.ndarray) else zip(*columns, strict=True)
    return Grid([["", *names]], [dates, *rows], range(2, len(dates) + 2))
