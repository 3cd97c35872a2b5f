"""The rows of a table: which column labels them, their order, and the window to keep."""

import re
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from seawall._checks import Indices
from seawall._extras import require
from seawall.io._dates import is_compact_date, is_date, parse_dates
from seawall.io._numbers import is_missing, is_number
from seawall.io._options import either
from seawall.io._reading import Column, Grid, Reading, counted, quote

_DATE_NAME = re.compile(
    r"(?:.*[ _])?(?:dates?|datum|data|fecha|datetime|timestamp|time|day|month|year|jahr|caldt"
    r"|yyyymm(?:dd)?|period|week|quarter)",
    re.IGNORECASE,
)
_COUNTER_NAME = re.compile(
    r"|t|n|#|id|no\.?|nr\.?|row|obs|index|scenario|unnamed: 0", re.IGNORECASE
)


def take_labels(grid: Grid, reading: Reading) -> Any:
    """Remove the column of row labels from the grid, and return it as a pandas index."""
    pd = require("pandas")
    names = [next(filter(None, cells[::-1]), "") for cells in zip(*grid.headers, strict=True)]
    names = names or [""] * len(grid.columns)
    wanted = reading.options["index"]
    place = None if wanted is False else 0 if wanted else _label_place(grid, names, reading)
    if place is None:
        reading.note("no column labels the rows; they keep the order of the file")
        return pd.RangeIndex(len(grid.lines))
    if place > 0 and _is_counter(grid.columns[0]):
        reading.note("left out the first column, which counts the rows")
        _remove(grid, 0)
        del names[0]
        place -= 1
    cells, name = list(_remove(grid, place)), names[place] or None
    if _holds_dates(cells, names[place], numbers=True):
        return pd.DatetimeIndex(parse_dates(cells, grid.lines, reading), name=name).as_unit("us")
    reading.note(f"the row labels, such as {quote(cells[0])}, are not dates")
    return pd.Index(cells, name=name)


def _remove(grid: Grid, place: int) -> Column:
    for header in grid.headers:
        del header[place]
    return grid.columns.pop(place)


def _label_place(grid: Grid, names: list[str], reading: Reading) -> int | None:
    for place, column in enumerate(grid.columns):
        if isinstance(column, np.ndarray):
            continue
        named = bool(_DATE_NAME.fullmatch(names[place]))
        if _holds_dates(column, names[place], numbers=named):
            return place
    first = grid.columns[0]
    if isinstance(first, np.ndarray) or len(grid.columns) == 1:
        return None
    marks = reading.options["missing_marks"] or ()
    filled = [cell for cell in first[:1000] if not is_missing(cell) and cell not in marks]
    if 2 * sum(map(is_number, filled)) < len(filled):
        return 0
    whole = all(cell.isdecimal() and len(cell) < 19 for cell in first)
    if grid.headers and (names[0] == "" or (whole and _DATE_NAME.fullmatch(names[0]))):
        return 0
    if not whole:
        return None
    steps = {int(after) - int(before) for before, after in pairwise(first)}
    counts = steps in ({1}, {-1})
    if (counts and grid.headers and _COUNTER_NAME.fullmatch(names[0])) or _is_counter(first):
        return 0
    if all(map(is_compact_date, first)) and len(first) > 2:
        return 0
    if counts and (len(first) > 5 or _holds_dates(first, "", numbers=True)):
        raise reading.error(
            f"the first column, {first[0]} to {first[-1]} from {reading.at(grid.lines[0])}, may "
            f"hold labels or values; use {either('index', True, False)}"
        )
    return None


def _is_counter(column: Column) -> bool:
    if isinstance(column, np.ndarray) or len(column) < 3 or column[0] not in ("0", "1"):
        return False
    return all(cell == str(count) for count, cell in enumerate(column, int(column[0])))


def _holds_dates(cells: Sequence[str], name: str, *, numbers: bool) -> bool:
    """Whether most cells are dates. With `numbers`, 202401 and the like count too."""
    sample = [cell for cell in cells[:100] if cell]
    pattern = r"(?:1[89]|20)\d\d"
    if re.search("dat|time", name, re.IGNORECASE) and _DATE_NAME.fullmatch(name):
        pattern += r"(?:\.\d\d)?|[1-7]\d{4}(?:[.,]\d+)?|\d{9,10}|\d{12,13}"
    count = sum(
        is_date(cell) or (numbers and (is_compact_date(cell) or bool(re.fullmatch(pattern, cell))))
        for cell in sample
    )
    return 2 * count > len(sample)


def is_dated(labels: Any) -> bool:
    return isinstance(labels, require("pandas").DatetimeIndex)


def show(label: Any) -> str:
    return f"row {label + 1}" if isinstance(label, int) else str(label).removesuffix(" 00:00:00")


def order_rows(labels: Any, lines: Sequence[int], reading: Reading) -> Indices:
    """The places of the rows to keep, oldest first."""
    rows: Any = np.arange(len(labels))
    if not is_dated(labels):
        reverse = reading.options["newest_first"]
        if reverse is None and (reverse := _counts_down(labels)):
            reading.note("the labels count down, so reversed the rows to put the oldest first")
        if labels.has_duplicates:
            reading.note(
                f"kept rows with the same label, such as {labels[labels.duplicated()][0]!r}"
            )
        rows = rows[::-1] if reverse else rows
        return np.asarray(rows[_label_window(labels[rows], reading)])
    rows = rows[_date_window(labels, reading)]
    rows = rows[_without_repeats(labels[rows], [lines[row] for row in rows], reading)]
    if not labels[rows].is_monotonic_increasing:
        was = "newest first" if labels[rows].is_monotonic_decreasing else "out of order"
        reading.note(f"the rows were {was}; sorted them oldest first")
        rows = rows[labels[rows].argsort()]
    return np.asarray(rows)


def _counts_down(labels: Any) -> bool:
    if len(labels) < 3 or not isinstance(labels[0], str):
        return False
    numbers = [re.fullmatch(r"\D*(\d{1,18})", label) for label in labels]
    return all(a and b and int(a[1]) == int(b[1]) + 1 for a, b in pairwise(numbers))


def _without_repeats(dates: Any, lines: list[int], reading: Reading) -> Any:
    keep = reading.options["repeats"]
    repeated = dates.duplicated(keep or "first")
    if repeated.any():
        date = dates[repeated][0]
        if keep is None:
            places = [lines[row] for row in np.flatnonzero(dates == date)]
            raise reading.error(
                f"the date {show(date)} is repeated, on {reading.at(*places)}; keep one row of "
                f"each date with {either('repeats', 'first', 'last')}"
            )
        reading.note(f"dropped {counted(repeated.sum(), 'row')} of repeated dates, as {show(date)}")
    return ~repeated


def _date_window(dates: Any, reading: Reading) -> Any:
    inside = np.ones(len(dates), bool)
    for name in ("since", "until"):
        if (text := reading.options[name]) is None:
            continue
        try:
            if not re.match(r"\d{4}(?!\d)|\d{6}$|\d{8}$", text):
                raise ValueError
            period = require("pandas").Period(re.sub(r"^(\d{4})(\d\d)$", r"\1-\2", text))
            inside &= dates >= period.start_time if name == "since" else dates <= period.end_time
        except (ValueError, OverflowError):
            raise reading.error(
                f"{name} must be a date such as 2010, 2010-06 or 2010-06-30, not {text!r}"
            ) from None
    if not inside.any():
        raise reading.error(
            f"no row lies between since and until: the dates run from {show(dates.min())} to "
            f"{show(dates.max())}"
        )
    return inside


def _label_window(labels: Any, reading: Reading) -> slice:
    ends = []
    for name, default in (("since", 0), ("until", len(labels) - 1)):
        text = reading.options[name]
        places = [default] if text is None else np.flatnonzero(labels == text).tolist()
        if not places:
            raise reading.error(f"{name} is {text!r}, but the rows have no dates and no such label")
        ends.append(places[0])
    if ends[0] > ends[1]:
        raise reading.error("no row lies between since and until: until comes first")
    return slice(ends[0], ends[1] + 1)
