"""The reader of labelled tables of numbers."""

from typing import TYPE_CHECKING, Any

import numpy as np

from seawall._base.extras import require
from seawall._base.table import Table
from seawall.io._columns import choose_columns, widen
from seawall.io._dates import is_date
from seawall.io._labels import order_rows, take_labels
from seawall.io._numbers import parse_columns
from seawall.io._options import check_options
from seawall.io._reading import FilePath, Grid, Reading, reading_of
from seawall.io._sources import load_grid

if TYPE_CHECKING:
    from pandas import DataFrame


def read_table(path: FilePath, **options: Any) -> "DataFrame":
    """Read prices, rates or any other table of numbers from CSV, TSV, xlsx, Parquet or `.npy`.

    The encoding, separator, number and date spellings and the table's place in the file are
    inferred. Each inference is printed to standard error, unless `quiet=True`.

    Args:
        path: The file. Its content, not its extension, tells the format.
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


def load_table(reading: Reading) -> Table:
    grid = _with_dates_down(load_grid(reading), reading)
    labels = widen(grid, take_labels(grid, reading), reading)
    names, columns = choose_columns(grid, reading)
    rows = order_rows(labels, grid.lines, reading)
    lines = grid.lines
    if not np.array_equal(rows, np.arange(len(labels))):
        places = rows.tolist()
        lines = [lines[row] for row in places]
        columns = [
            column[rows] if isinstance(column, np.ndarray) else [column[row] for row in places]
            for column in columns
        ]
        labels = np.arange(len(rows)) if labels.dtype.kind == "i" else labels[rows]
    return Table(parse_columns(columns, names, lines, reading), names, labels)


def _with_dates_down(grid: Grid, reading: Reading) -> Grid:
    """Turn a table that has an asset in each row and a date atop each column."""
    if len(grid.headers) != 1 or len({type(column) for column in grid.columns[1:]}) != 1:
        return grid
    (_, *dates), (names, *columns) = grid.headers[0], grid.columns
    if isinstance(names, np.ndarray) or is_date(names[0]) or not all(map(is_date, dates)):
        return grid
    reading.note("the dates ran across the header; turned the table so that they run down")
    reading.line_word = "column"
    rows = np.array(columns).T if isinstance(columns[0], np.ndarray) else zip(*columns, strict=True)
    return Grid([["", *names]], [dates, *rows], range(2, len(dates) + 2))
