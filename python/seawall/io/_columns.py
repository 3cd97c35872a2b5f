"""The columns of a table: their names, the field to take, and those to keep."""

from collections import Counter
from itertools import accumulate, chain
from typing import Any

import numpy as np

from seawall.io._labels import is_dated, repeats
from seawall.io._numbers import is_missing
from seawall.io._options import either, spell, suggest
from seawall.io._reading import Column, Grid, Reading, listing, quote

# In order of preference.
_CLOSES = ("adjclose", "adjustedclose", "adjusted", "close", "closelast", "pxlast", "price")
_OTHER_FIELDS = ("open", "high", "low", "volume", "vol")


def _key(field: str) -> str:
    return "".join(filter(str.isalnum, field.casefold()))


def _is_text(column: Column, reading: Reading) -> bool:
    if isinstance(column, np.ndarray) or any(map(str.isdigit, chain.from_iterable(column))):
        return False
    marks = reading.options["missing_marks"] or ()
    return not all(is_missing(cell) or cell in marks for cell in set(column))


def widen(grid: Grid, labels: Any, reading: Reading) -> Any:
    """Turn a row for each date and asset into a column for each asset. Returns the new labels."""
    if len(grid.headers) != 1 or not is_dated(labels) or not repeats(labels).any():
        return labels
    header = grid.headers[0]
    for place, assets in enumerate(grid.columns):
        named = _key(header[place]) in ("ticker", "symbol", "asset", "isin", "permno", "code", "id")
        if not (named or _is_text(assets, reading)):
            continue
        if len(set(zip(labels.tolist(), assets, strict=True))) == len(labels):
            break
    else:
        return labels
    dates = labels[~repeats(labels)]
    order = dates.argsort()
    rows = order[np.searchsorted(dates, labels, sorter=order)]
    names = {name: count for count, name in enumerate(dict.fromkeys(map(str, assets)))}
    if len(dates) * len(names) > 100 * len(labels):
        return labels
    others = [other for other in range(len(header)) if other != place]
    others = [other for other in others if not _is_text(grid.columns[other], reading)]
    if not others:
        return labels
    field = _choose_field([header[other] for other in others], reading)
    reading.options["field"] = None  # it has been applied
    source = grid.columns[header.index(field)]
    typed = isinstance(source, np.ndarray)
    wide = np.full((len(names), len(dates)), np.nan if typed else "", float if typed else object)
    wide[[names[str(asset)] for asset in assets], rows] = source
    reading.note(f"each row held one date and one {quote(header[place])}; made a column of each")
    grid.lines = [grid.lines[row] for row in np.unique(rows, return_index=True)[1]]
    grid.headers, grid.columns = [list(names)], list(wide) if typed else wide.tolist()
    return dates


def choose_columns(grid: Grid, reading: Reading) -> tuple[list[str], list[Column]]:
    named = _named_columns(grid, reading)
    known = [name for name, _ in named]
    wanted, excluded = reading.options["columns"], reading.options["exclude"] or []
    for name in sorted({*(wanted or []), *excluded} - set(known)):
        raise reading.error(
            f"there is no column {name!r}{suggest(name, known)}; the columns are "
            f"{listing(map(quote, known), 12)}"
        )
    named = [(name, column) for name, column in named if name not in excluded]
    if wanted is not None:
        rank = {name: place for place, name in enumerate(dict.fromkeys(wanted))}
        named = sorted((pair for pair in named if pair[0] in rank), key=lambda pair: rank[pair[0]])
    elif texts := [place for place, (_, column) in enumerate(named) if _is_text(column, reading)]:
        reading.note(f"left out columns of text: {listing(quote(named[i][0]) for i in texts)}")
        named = [pair for place, pair in enumerate(named) if place not in texts]
    if not named:
        raise reading.error("no column of numbers is left")
    if repeated := [name for name, n in Counter(name for name, _ in named).items() if n > 1]:
        keep = reading.options["repeats"]
        if keep is None:
            raise reading.error(
                f"the header repeats {listing(map(quote, repeated))}; rename the columns, or keep "
                f"one of each name with {either('repeats', 'first', 'last')}"
            )
        reading.note(f"kept the {keep} of the columns named {listing(map(quote, repeated))}")
        source = dict(named if keep == "last" else named[::-1])
        named = [(name, source[name]) for name in dict(named)]
    return [name for name, _ in named], [column for _, column in named]


def _named_columns(grid: Grid, reading: Reading) -> list[tuple[str, Column]]:
    headers = [[" ".join(name.split()) for name in header] for header in grid.headers]
    places = [
        place
        for place, column in enumerate(grid.columns)
        if isinstance(column, np.ndarray) or any(column) or any(row[place] for row in headers)
    ]
    if not headers:
        places = list(range(len(grid.columns)))
        reading.note("there is no header; named the columns column_1, column_2 and so on")
        headers = [[f"column_{place + 1}" for place in places]]
    names, fields = _names_and_fields([[row[i] for i in places] for row in headers], reading)
    if fields is None and reading.options["field"] is not None:
        raise reading.error("field was given, but each asset has just one column; use columns")
    field = fields and _choose_field(fields, reading)
    named = []
    for count, (name, place) in enumerate(zip(names, places, strict=True)):
        if fields is None or fields[count] == field:
            if not name:
                name = f"column_{place + 1}"
                reading.note(f"a column has no name; called it {name}")
            named.append((name, grid.columns[place]))
    return named


def _names_and_fields(
    headers: list[list[str]], reading: Reading
) -> tuple[list[str], list[str] | None]:
    def spread(row: list[str]) -> list[str]:
        """A merged cell names the columns to its right."""
        return list(accumulate(row, lambda left, cell: str(cell or left)))

    def count_fields(row: list[str]) -> int:
        """Zero for a row of tickers, among which LOW or OPEN may stand."""
        keys = {_key(cell) for cell in row if cell}
        count = len(keys & {*_CLOSES, *_OTHER_FIELDS})
        return count if 3 * count > len(keys) and not keys.isdisjoint(_CLOSES) else 0

    def is_complete(row: list[str]) -> bool:
        return all(row) and len(set(row)) == len(row)

    fields = max(headers, key=count_fields)
    others = [row for row in headers if row is not fields and any(row)]
    if not others:
        if count_fields(fields) >= 2 and reading.options["columns"] is None:
            return [reading.path.name.partition(".")[0]] * len(fields), fields
        return fields, None
    complete = [row for row in headers if is_complete(row)]
    if count_fields(fields) or not complete:
        names, fields = spread(others[-1]), spread(fields)
        if len(set(zip(names, fields, strict=True))) == len(names):
            return names, fields
    names = (complete or headers)[-1]
    reading.note(f"of {len(headers)} header rows, took the names from that with {quote(names[0])}")
    return names, None


def _choose_field(fields: list[str], reading: Reading) -> str:
    known = {_key(field): field for field in fields}
    wanted = reading.options["field"]
    keys = [_key(wanted)] if wanted is not None else list(known) if len(known) == 1 else _CLOSES
    field = next((known[key] for key in keys if key in known), None)
    if field is None:
        cause = f"there is no field {wanted!r}" if wanted else "each asset has several fields"
        raise reading.error(
            f"{cause}; choose among {listing(map(quote, known.values()), 12)}, as with "
            f"{spell('field', fields[0])}"
        )
    if wanted is None and len(known) > 1:
        other = next(other for other in fields if other != field)
        reading.note(f"took the field {quote(field)}; for another, use {spell('field', other)}")
    return field
