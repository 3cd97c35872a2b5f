"""The rows of a table: which column labels them, their order, and the window to keep."""

import contextlib
import re
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from seawall._base.errors import InputError
from seawall._base.table import show_label
from seawall.io._dates import holds_dates, is_compact_date, is_date_name, parse_dates
from seawall.io._headings import is_identifier
from seawall.io._numbers import is_missing, is_number
from seawall.io._options import either, spell
from seawall.io._reading import Coded, Column, Grid, Reading, counted, distinct, quote

_COUNTER_NAME = re.compile(
    r"|t|n|#|id|no\.?|nr\.?|row|obs|index|scenario|unnamed: 0", re.IGNORECASE
)


def take_labels(grid: Grid, reading: Reading) -> Any:
    """Remove the column of row labels from the grid, and return it as an array."""
    if len(grid.headers) == 1 and reading.options["index"] is not False:
        _join_date_parts(grid, reading)
    wanted = reading.options["index"]
    place = None if wanted is False else 0 if wanted else _label_place(grid, reading)
    if wanted is None:
        _refuse_unread_dates(grid, place, reading)
    if place is None:
        reading.note("no column labels the rows; they keep the order of the file")
        return np.arange(len(grid.lines))
    first = grid.columns[0]
    if place > 0 and _is_whole(first) and len(first) == len(distinct(first)) and _is_counter(grid):
        reading.note("left out the first column, which counts the rows")
        _remove(grid, 0)
        place -= 1
    name = _name(grid, place)
    reading.index_name = name or None
    _drop_units_rows(grid, place, reading)
    cells: Any = _remove(grid, place)
    if holds_dates(cells, name, numbers=True):
        return parse_dates(cells, grid.lines, reading)
    unread = re.search("date|datum", name, re.IGNORECASE) and is_date_name(name)
    if unread and not _is_whole(cells) and reading.options["newest_first"] is None:
        raise reading.error(
            f"{reading.cell(cells[0], grid.lines[0])} is no known spelling of a date, so the order "
            f"of the rows is unknown; use {either('newest_first', False, True)}"
        )
    for line, cell in zip(grid.lines, cells, strict=True):
        if not wanted and re.fullmatch(r"|(?:sub-?)?total|sum", cell, re.IGNORECASE):
            raise reading.error(
                f"{reading.at(line)} has the label {quote(cell)}, so it may not be data; use "
                f"{spell('skip_lines', [line])}, or {spell('index', True)} to keep it"
            )
    reading.note(f"the row labels, such as {quote(cells[0])}, are not dates")
    return np.array(list(map(str, cells)), object)


def _name(grid: Grid, place: int) -> str:
    return next((header[place] for header in reversed(grid.headers) if header[place]), "")


def _refuse_unread_dates(grid: Grid, place: int | None, reading: Reading) -> None:
    """A column of numbers headed Date is no asset, even if it cannot be read as dates."""
    labels: Any = () if place is None else grid.columns[place]
    if reading.options["columns"] or holds_dates(labels, "date", numbers=True):
        return
    for other, column in enumerate(grid.columns):
        name = _name(grid, other)
        named = re.search("date$|datum", name, re.IGNORECASE) and is_date_name(name)
        excluded = name in (reading.options["exclude"] or ())
        if named and other != place and not excluded and is_number(str(column[0])):
            raise reading.error(
                f"{reading.cell(column[0], grid.lines[0])}, under {quote(name)}, is no "
                f"known spelling of a date; correct it, or use {spell('exclude', [name])}"
            )


def _join_date_parts(grid: Grid, reading: Reading) -> None:
    """Make one column of Date and Time, or of Year, Month and Day."""
    header = grid.headers[0]
    for parts, glue in (("date time", " "), ("year month day", "-"), ("year month", "-")):
        count = len(parts.split())
        columns, named = grid.columns[:count], " ".join(header[:count]).lower() == parts
        if named and all(isinstance(column[0], str) for column in columns):
            reading.note(f"joined the columns {', '.join(header[:count])} into one date")
            grid.columns[:count] = [[glue.join(cells) for cells in zip(*columns, strict=True)]]
            header[:count] = ["Date"]


def _drop_units_rows(grid: Grid, place: int, reading: Reading) -> None:
    """Header rows below a full one that names the date column only describe the columns."""
    for count, header in enumerate(grid.headers[:-1], 1):
        if is_date_name(header[place]) and all(header) and len(set(header)) == len(header):
            text = " ".join(cell for row in grid.headers[count:] for cell in row if cell)
            reading.note(f"skipped the descriptions under the header: {quote(text)}")
            reading.prose += " " + text
            del grid.headers[count:]
            return


def _remove(grid: Grid, place: int) -> Column:
    for header in grid.headers:
        del header[place]
    return grid.columns.pop(place)


def _label_place(grid: Grid, reading: Reading) -> int | None:
    for place, column in enumerate(grid.columns):
        if isinstance(column, np.ndarray):
            continue
        name = _name(grid, place)
        if holds_dates(column, name, numbers=is_date_name(name)) or _are_days(column[:100]):
            return place
    first = grid.columns[0]
    if isinstance(first, np.ndarray) or len(grid.columns) == 1:
        return None
    marks = reading.options["missing_marks"] or ()
    filled = [cell for cell in first[:1000] if not is_missing(cell) and cell not in marks]
    worded = 2 * sum(map(is_number, filled)) < len(filled)
    nameless = grid.headers and not _name(grid, 0)
    if worded or nameless or (_is_whole(first) and _integers_label(grid, reading)):
        return 0
    return next((i for i, column in enumerate(grid.columns) if _is_numbered_text(column)), None)


def _integers_label(grid: Grid, reading: Reading) -> bool:
    cells = grid.columns[0]
    dated = is_date_name(_name(grid, 0)) or (len(cells) > 2 and all(map(is_compact_date, cells)))
    if dated or _is_counter(grid):
        return True
    steps = {int(after) - int(before) for before, after in pairwise(cells)}
    if steps in ({1}, {-1}) and (len(cells) > 5 or 1800 < int(cells[0]) < 2100):
        raise reading.error(
            f"the first column, {cells[0]} to {cells[-1]} from {reading.at(grid.lines[0])}, may "
            f"hold labels or values; use {either('index', True, False)}"
        )
    return False


def _are_days(cells: Sequence[str]) -> bool:
    """YYYYMMDD, which no column of amounts keeps to for long."""
    return len(cells) > 2 and all(len(cell) >= 8 and is_compact_date(cell) for cell in cells)


def may_label(heading: str, sample: Sequence[str]) -> bool:
    """Whether a column of numbers may be dates or identifiers, and so must be kept as text."""
    if is_date_name(heading) or _are_days(sample):
        return True
    return all(map(str.isdecimal, sample)) and is_identifier(heading)


def _is_whole(column: Column) -> bool:
    cells = distinct(column)
    return bool(cells) and all(cell.isdecimal() and len(cell) < 19 for cell in cells)


def _is_numbered_text(column: Column) -> bool:
    return all(isinstance(cell, str) and re.fullmatch(r"[^\W\d]+[ -]?\d+", cell) for cell in column)


def _is_counter(grid: Grid) -> bool:
    """Whether the whole numbers in the first column count the rows, by name or as 1, 2, 3."""
    numbers, name = list(map(int, grid.columns[0])), _name(grid, 0)
    steps = {after - before for before, after in pairwise(numbers)}
    if grid.headers and _COUNTER_NAME.fullmatch(name):
        return name == "" or steps <= {1} or steps == {-1}
    return steps == {1} and numbers[0] in (0, 1) and len(numbers) > (5 if grid.headers else 2)


def is_dated(labels: Any) -> bool:
    return bool(labels.dtype.kind == "M")


def _repeats(labels: Any, keep: str | None = None) -> Any:
    """Whether each row repeats the label of the one that is kept."""
    step = -1 if keep == "last" else 1
    repeated = np.ones(len(labels), bool)
    repeated[np.unique(labels[::step], return_index=True)[1]] = False
    return repeated[::step]


def order_rows(labels: Any, lines: Sequence[int], reading: Reading) -> Any:
    """The places of the rows to keep, oldest first."""
    rows: Any = np.arange(len(labels))
    if not is_dated(labels):
        reverse = reading.options["newest_first"]
        if reverse is None and (reverse := _counts_down(labels)):
            reading.note("the labels count down, so reversed the rows to put the oldest first")
        if len(repeated := labels[_repeats(labels)]):
            reading.note(f"kept rows with the same label, such as {repeated[0]!r}")
        rows = rows[::-1] if reverse else rows
        return rows[window(labels[rows], reading)]
    rows = one_of_each(rows[window(labels, reading)], labels, None, lines, reading)
    if (falls := labels[rows][1:] < labels[rows][:-1]).any():
        was = "newest first" if falls.all() else "out of order"
        reading.note(f"the rows were {was}; sorted them oldest first")
        rows = rows[labels[rows].argsort()]
    return rows


def _counts_down(labels: Any) -> bool:
    if len(labels) < 3 or not isinstance(labels[0], str):
        return False
    numbers = [re.fullmatch(r"\D*(\d{1,18})", label) for label in labels]
    return all(a and b and int(a[1]) == int(b[1]) + 1 for a, b in pairwise(numbers))


def one_of_each(
    rows: Any, dates: Any, assets: Coded | None, lines: Sequence[int], reading: Reading
) -> Any:
    """Apply `repeats` to those rows that share a date and, in a long table, an asset."""
    keys, keep, each = dates[rows], reading.options["repeats"], "date"
    if assets:
        days = np.unique(keys, return_inverse=True)[1]
        keys, each = days * len(assets.words) + assets.codes[rows], "asset and date"
    if not (repeated := _repeats(keys, keep)).any():
        return rows
    same = rows[keys == keys[repeated][0]]
    what = f"{quote(assets[same[0]])} at" if assets else "the date"
    places = reading.at(*(lines[row] for row in same))
    cause = f"{what} {show_label(dates[same[0]])} is repeated, on {places}"
    if keep is None:
        remedy = f"keep one row of each {each} with {either('repeats', 'first', 'last')}"
        raise reading.error(f"{cause}; {remedy}")
    reading.note(f"dropped {counted(repeated.sum(), 'row')} to keep one of each {each}: {cause}")
    return rows[~repeated]


def window(labels: Any, reading: Reading) -> Any:
    try:
        return rows_between(labels, reading.options["since"], reading.options["until"])
    except InputError as error:
        raise reading.error(str(error)) from None


def rows_between(labels: Any, since: str | None, until: str | None) -> Any:
    """What to take from the rows to keep those from `since` to `until`, both included."""
    if not is_dated(labels):
        first = 0 if since is None else _place(labels, since, "since")
        last = len(labels) - 1 if until is None else _place(labels, until, "until")
        if first > last:
            raise InputError("no row lies between since and until: until comes first")
        return slice(first, last + 1)
    inside = np.ones(len(labels), bool)
    if since is not None:
        inside &= labels >= _period(since, "since")[0]
    if until is not None:
        inside &= labels < _period(until, "until")[1]
    if not inside.any():
        raise InputError(
            f"no row lies between since and until: the dates run from "
            f"{show_label(labels.min())} to {show_label(labels.max())}"
        )
    return inside


def _place(labels: Any, text: str, name: str) -> int:
    if text not in (known := labels.tolist()):
        raise InputError(f"{name} is {text!r}, but the rows have no dates and no such label")
    return int(known.index(text))


def _period(text: str, name: str) -> tuple[Any, Any]:
    """The start of a year, quarter, month, day or moment, and the start of the next."""
    if quarter := re.fullmatch(r"(\d{4})-?[Qq]([1-4])", text):
        start = np.datetime64(f"{quarter[1]}-{3 * int(quarter[2]) - 2:02}")
        return start, start + np.timedelta64(3, "M")
    spelled = re.fullmatch(r"(\d{4})(\d\d)(\d\d)?()", text) or re.fullmatch(
        r"(\d{4})(?:[-/.](\d\d?)(?:[-/.](\d\d?)([ T]\d\d:[\d:.]{2,12})?)?)?", text
    )
    with contextlib.suppress(ValueError):
        if spelled:
            day = "-".join(part.zfill(2) for part in spelled.groups()[:3] if part)
            start = np.datetime64(day + (spelled[4] or ""))
            unit: Any = np.datetime_data(start.dtype)
            return start, start + np.timedelta64(1, unit)
    raise InputError(f"{name} must be a date such as 2010, 2010-06 or 2010-06-30, not {text!r}")
