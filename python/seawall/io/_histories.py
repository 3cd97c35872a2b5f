"""Histories with dates of their own, in separate files or side by side, joined into one table."""

import os
import re
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from seawall._base.table import Table
from seawall.io._columns import wanted_places, without_repeats
from seawall.io._dates import holds_dates, is_date_name
from seawall.io._headings import role
from seawall.io._labels import is_dated, window
from seawall.io._options import spell
from seawall.io._reading import SUFFIXES, Grid, Reading, counted, listing, pick, quote, stem

# A history's own reading, and its grid unless that is still to be loaded from its file.
Part = tuple[Reading, Grid | None]
# Hidden files, a spreadsheet's lock files, and the notes that come with a download.
_NOT_DATA = re.compile(r"[.~]|(?:read_?me|licen[cs]e)\.txt$", re.IGNORECASE)


def files_of(reading: Reading) -> list[Part]:
    """A part for each of several files, or none if the reading is of one file."""
    if len(reading.paths) == 1 and not os.path.isdir(reading.path):
        return []
    reading.paths = [file for path in reading.paths for file in _tables_in(path, reading)]
    return [(_own_reading(reading, file, stem(file)), None) for file in reading.paths]


def _tables_in(path: Path, reading: Reading) -> list[Path]:
    # Unlike Path.is_dir, this never raises, and so leaves a bad name for `load_grid` to report.
    if not os.path.isdir(path):
        return [path]
    try:
        files = [file for file in sorted(path.iterdir()) if file.suffix.lower() in SUFFIXES]
    except OSError as error:
        raise reading.error(f"cannot be read as a folder: {error.strerror}") from error
    if files := [file for file in files if file.is_file() and not _NOT_DATA.match(file.name)]:
        return files
    raise reading.error(f"cannot be read: the folder has no file ending in {', '.join(SUFFIXES)}")


def side_by_side(grid: Grid, reading: Reading) -> list[Part]:
    """A part for each column of dates, if the table repeats "date, values" across the page."""
    if not grid.headers or reading.options["index"] is False:
        return []
    last = [re.sub(r"[._ ]\d+$", "", name) for name in grid.headers[-1]]
    starts = [
        place
        for place, column in enumerate(grid.columns)
        if not isinstance(column, np.ndarray)
        and holds_dates(column[:5], last[place], numbers=is_date_name(last[place]))
    ]
    steps = {after - before for before, after in pairwise(starts)}
    if len(steps) != 1 or starts[0] != 0 or steps == {1} or starts[-1] == len(last) - 1:
        return []
    # "Trade date" beside "Settlement date" describes one row, not two histories.
    headings = {last[start].casefold() for start in starts}
    if len(headings) > 1 and any(map(is_date_name, headings)):
        return []
    reading.note(f"joined {len(starts)} histories that stood side by side, each with its own dates")
    return [_block(grid, start, stop, reading) for start, stop in pairwise([*starts, len(last)])]


def _block(grid: Grid, start: int, stop: int, reading: Reading) -> Part:
    cells = (cell for header in grid.headers for cell in header[start:stop] if cell)
    titles = (cell for cell in cells if not (is_date_name(cell.split(".")[0]) or role(cell)))
    own = _own_reading(reading, reading.path, next(titles, f"column_{start + 1}"))
    columns = grid.columns[start:stop]
    filled = np.array([[cell == cell and cell != "" for cell in column] for column in columns])
    lines, *columns = pick(np.flatnonzero(filled.any(axis=0)), grid.lines, *columns)
    header = ["Date", grid.headers[-1][start + 1] or "value", *grid.headers[-1][start + 2 : stop]]
    return own, Grid([header], columns, lines)


def _own_reading(whole: Reading, path: Path, asset: str) -> Reading:
    options = whole.options | dict.fromkeys(("columns", "exclude", "since", "until"))
    return replace(whole, path=path, paths=[path], asset=asset, options=options, notes=[])


def join(parts: list[Part], read: Callable[..., Table], reading: Reading) -> Table:
    """Every date of any history, with NaN where another has no value."""
    assets = [own.asset for own, _ in parts]
    wanted, excluded = reading.options["columns"], reading.options["exclude"] or ()
    needed = set(wanted if wanted and set(wanted) <= set(assets) else assets) - set(excluded)
    if not (owns := [own for own, _ in parts if own.asset in needed]):
        raise reading.error("no column of numbers is left")
    try:
        tables = [read(own, grid) for own, grid in parts if own.asset in needed]
    finally:
        _gather_notes(owns, reading)
    for own, table in zip(owns, tables, strict=True):
        if not is_dated(table.index):
            raise own.error(
                f"files are joined by date, but this one has no dates; add them, or use "
                f"{spell('exclude', [own.asset])}"
            )
    reading.index_name = owns[0].index_name
    reading.percent_signs = all(own.percent_signs for own in owns)
    reading.prose = min((own.prose for own in owns), key=len)

    names = _names(owns, tables, wanted or [])
    dates = np.unique(np.concatenate([table.index for table in tables]))
    values = np.full((len(dates), len(names)), np.nan, order="F")
    edges = np.cumsum([0, *(table.shape[1] for table in tables)])
    for table, (start, stop) in zip(tables, pairwise(edges), strict=True):
        values[np.searchsorted(dates, table.index), start:stop] = table.values
    if len(reading.paths) > 1:
        reading.note(f"joined {counted(len(tables), 'file')} by date: {listing(map(quote, names))}")
    places = without_repeats(names, wanted_places(names, reading, assets), reading)
    return Table(values[:, places], [names[i] for i in places], dates)[window(dates, reading)]


def _names(owns: list[Reading], tables: list[Table], wanted: list[str]) -> list[str]:
    """A lone column takes the name of its file, unless its heading is a name of its own."""
    counts = Counter(name for table in tables for name in table.columns)
    names = []
    for own, table in zip(owns, tables, strict=True):
        first, *rest = map(str, table.columns)
        generic = counts[first] > 1 or role(first) or re.fullmatch(r"(?i)value|column_\d+", first)
        names += [own.asset] if not rest and (generic or own.asset in wanted) else [first, *rest]
    return names


def _gather_notes(owns: list[Reading], reading: Reading) -> None:
    """Say once what holds for many files."""
    sources: dict[str, list[str]] = {}
    for own in owns:
        for note in own.notes:
            sources.setdefault(note, []).append(own.asset)
    for note, assets in sources.items():
        reading.note(note if len(assets) == len(owns) else f"{listing(assets, 3)}: {note}")
