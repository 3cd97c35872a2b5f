"""Long tables, which have a row for each date and asset."""

import re
import unicodedata
from typing import Any

import numpy as np

from seawall._base.table import Table
from seawall.io._columns import is_text, wanted_places
from seawall.io._headings import choose_field, is_identifier, key, role
from seawall.io._labels import is_dated, one_of_each, window
from seawall.io._numbers import LETTER_CODES, is_missing, is_number, parse_columns
from seawall.io._reading import Coded, Column, Grid, Reading, coded, counted, listing, pick, quote

_MAX_CELLS = 250_000_000
# These identify a company, so any identifier of its shares is better.
_COMPANY_KEYS = ("gvkey", "permco", "cik")
_CRSP_CODES = (-66.0, -77.0, -88.0, -99.0)
# A column's place, the assets it names, and the count of rows that repeat an asset and a date.
_Identifier = tuple[int, Coded, int]


def read_long(grid: Grid, labels: Any, reading: Reading) -> Table | None:
    """A column for each asset, or None if the table is not long."""
    if not grid.headers or not is_dated(labels):
        return None
    header = grid.headers[-1]
    dates = np.unique(labels.view(np.int64)).view(labels.dtype)
    days = np.searchsorted(dates.view(np.int64), labels.view(np.int64))
    if (identifier := _find_identifier(grid, days, len(dates), reading)) is None:
        return None
    own_place, assets, clashes = identifier
    fields = [
        name
        for place, (name, column) in enumerate(zip(header, grid.columns, strict=True))
        if place != own_place
        and not (is_identifier(name) or is_text(name, column, reading))
        and (name or isinstance(column, np.ndarray) or any(column))
    ]
    if not fields:
        return None
    fields = [name for name in fields if name not in (reading.options["exclude"] or ())] or fields
    field = choose_field(fields, reading)
    heading = quote(header[own_place])
    reading.note(f"each row held one date and one {heading}; made a column of each")
    reading.codes = LETTER_CODES
    if role(field) == "return" and "permno" in map(key, header):
        reading.sentinels += _CRSP_CODES

    kept = _wanted_assets(assets, heading, grid, reading)
    inside = window(dates, reading)
    dates, names = dates[inside], [assets.words[code] for code in kept]
    if len(dates) * len(names) > _MAX_CELLS:
        raise reading.error(f"the table would have more than the limit of {_MAX_CELLS:,} cells")
    days = _renumbered(np.flatnonzero(inside), len(inside))[days]
    places = _renumbered(kept, len(assets.words))[assets.codes]
    rows = np.flatnonzero((days >= 0) & (places >= 0))
    if clashes:
        rows = one_of_each(rows, labels, assets, grid.lines, reading)
    column = grid.columns[header.index(field)]
    lines, column, cells = pick(rows, grid.lines, column, places * len(dates) + days)
    values = np.full(len(names) * len(dates), np.nan)
    values[cells] = parse_columns([column], [field], lines, grid, reading)[:, 0]
    return Table(values.reshape(len(names), -1).T, names, dates)


def _wanted_assets(assets: Coded, heading: str, grid: Grid, reading: Reading) -> list[int]:
    kept = wanted_places(assets.words, reading, grid.headers[-1])
    if "" in assets.words and len(kept) > 1 and (blank := assets.words.index("")) in kept:
        kept.remove(blank)
        rows = np.flatnonzero(assets.codes == blank)
        start = reading.at(grid.lines[rows[0]])
        reading.note(f"left out {counted(len(rows), 'row')} with no {heading}, from {start}")
    first: dict[str, str] = {}
    if pairs := [
        f"{quote(name)} and {quote(other)}"
        for name in (assets.words[code] for code in kept)
        if (other := first.setdefault(key(name), name)) != name
    ]:
        reading.note(f"kept apart assets whose names differ only in spelling: {listing(pairs)}")
    return kept


def _assets(column: Column) -> Coded:
    """The names in a column, with the spellings of one name merged, and "" where it is missing."""

    def name(cell: str) -> str:
        if is_missing(cell) and not (cell.isalpha() and cell.isupper()):  # NA is a ticker
            return ""
        return re.sub(r"^(\d+)\.0$", r"\1", " ".join(unicodedata.normalize("NFKC", cell).split()))

    cells = coded(column)
    return Coded(list(map(name, cells.words)), cells.codes).merged()


def _renumbered(kept: Any, count: int) -> Any:
    """The new place of each of `count` items, or -1."""
    places = np.full(count, -1)
    places[kept] = np.arange(len(kept))
    return places


def _find_identifier(grid: Grid, days: Any, dates: int, reading: Reading) -> _Identifier | None:
    """The column that best tells apart the rows of one date."""
    header, rows = grid.headers[-1], len(days)
    named = [place for place, name in enumerate(header) if is_identifier(name)]
    if dates == rows:
        # One history may still say whose it is, unless its columns were asked for by heading.
        by_heading = set(reading.options["columns"] or ()) & set(header)
        if not named or by_heading or not any(map(role, header)):
            return None
    reluctances = list(map(_reluctance, header, grid.columns))
    best, fewest = None, 2 * rows
    for place in sorted(range(len(header)), key=reluctances.__getitem__):
        column, is_named, bare = grid.columns[place], place in named, reluctances[place] == 2
        if _has_fractions(column):
            if not is_named:
                continue
            is_named, bare = False, True  # it may hold the prices of the ticker RIC or ID
        if (dates == rows and not is_named) or role(header[place]):
            continue
        assets = _assets(column)
        count = len(assets.words)
        if dates * count > 100 * rows or (dates == rows and count > max(1, rows // 2)):
            continue
        seen = np.zeros((count, dates), bool)
        seen[assets.codes, days] = True
        clashes = rows - int(np.count_nonzero(seen))
        if bare:
            fits = clashes == 0 and 3 * dates <= 2 * rows and 2 * dates * count <= 3 * rows
        else:
            fits = is_named or 2 * clashes < rows - dates
        if fits and any(assets.words):
            nameless = (assets.codes == assets.words.index("")).sum() if "" in assets.words else 0
            if clashes + nameless < fewest:
                best, fewest = (place, assets, clashes), clashes + nameless
            if 100 * clashes <= rows - dates and not nameless:
                break
    return best


def _reluctance(heading: str, column: Column) -> int:
    """Identifiers by heading come first, then any text, and last bare numbers."""
    if is_identifier(heading):
        return int(key(heading) in _COMPANY_KEYS)
    return 2 if isinstance(column, np.ndarray) or all(map(is_number, column[:100])) else 1


def _has_fractions(column: Column) -> bool:
    if isinstance(column, np.ndarray):
        return not (column == np.round(column)).all()
    return any(is_number(cell) and not cell.isdecimal() for cell in column[:100])
