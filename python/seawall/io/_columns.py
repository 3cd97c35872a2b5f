"""The columns of a wide table: their names, the field to take, and those to keep."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import accumulate, chain

import numpy as np

from seawall.io._headings import choose_field, count_fields, is_identifier, key, role, split_field
from seawall.io._numbers import is_missing, is_number
from seawall.io._options import either, suggest
from seawall.io._reading import Column, Grid, Reading, distinct, listing, quote

# An asset's name and, if it has several columns, which field this one holds.
_Heading = tuple[str, str | None]


def is_text(heading: str, column: Column, reading: Reading) -> bool:
    if not (cells := distinct(column)):
        return False
    if any(map(str.isdigit, chain.from_iterable(cells))):
        return is_identifier(heading) and not any(map(is_number, cells))
    marks = reading.options["missing_marks"] or ()
    flags = heading.casefold().endswith(("_flag", "_flags"))
    return flags or not all(is_missing(cell) or cell in marks for cell in set(cells))


def wanted_places(names: Sequence[str], reading: Reading, others: Iterable[str] = ()) -> list[int]:
    """Apply `columns`, and `exclude`, which may also name the `others`."""
    wanted, excluded = reading.options["columns"], set(reading.options["exclude"] or ())
    for name in sorted({*(wanted or ()), *excluded.difference(others)} - set(names)):
        raise reading.error(
            f"there is no column {name!r}{suggest(name, names)}; the columns are "
            f"{listing(map(quote, names), 12)}"
        )
    places = [place for place, name in enumerate(names) if name not in excluded]
    if wanted is not None:
        rank = {name: place for place, name in enumerate(dict.fromkeys(wanted))}
        places = sorted((i for i in places if names[i] in rank), key=lambda i: rank[names[i]])
    if not places:
        raise reading.error("no column of numbers is left")
    return places


def without_repeats(names: Sequence[str], places: list[int], reading: Reading) -> list[int]:
    counts = Counter(names[place] for place in places)
    if not (repeated := listing(quote(name) for name, count in counts.items() if count > 1)):
        return places
    keep = reading.options["repeats"]
    if keep is None:
        raise reading.error(
            f"the header repeats {repeated}; rename the columns, or keep one of each name with "
            f"{either('repeats', 'first', 'last')}"
        )
    reading.note(f"kept the {keep} of the columns named {repeated}")
    kept = {names[place]: place for place in (places if keep == "last" else places[::-1])}
    return [kept[name] for name in counts]


def choose_columns(grid: Grid, reading: Reading) -> tuple[list[str], list[Column]]:
    names, columns = _named_columns(grid, reading)
    places = wanted_places(names, reading, chain.from_iterable(grid.headers))
    if reading.options["columns"] is None:
        if texts := [place for place in places if is_text(names[place], columns[place], reading)]:
            reading.note(f"left out columns of text: {listing(quote(names[i]) for i in texts)}")
        if not (places := [place for place in places if place not in texts]):
            raise reading.error("no column of numbers is left")
        places = _without_volumes(names, places, reading)
    places = without_repeats(names, places, reading)
    return [names[place] for place in places], [columns[place] for place in places]


def _without_volumes(names: list[str], places: list[int], reading: Reading) -> list[int]:
    """A volume is no asset, even beside a price whose heading is unknown. VOL may be a ticker."""
    parts = {place: split_field(names[place]) for place in places}
    volumes = [i for i, part in parts.items() if part and role(part[1]) == "volume"]
    volumes = [i for i in volumes if "vol" not in re.split(r"[\W_]", names[i].casefold())]
    if not volumes or 2 * len(volumes) > len(places):
        return places
    reading.note(f"left out columns of volume: {listing(quote(names[i]) for i in volumes)}")
    return [place for place in places if place not in volumes]


def _named_columns(grid: Grid, reading: Reading) -> tuple[list[str], list[Column]]:
    headers = [[" ".join(name.split()) for name in header] for header in grid.headers]
    places = [
        place
        for place, column in enumerate(grid.columns)
        if isinstance(column, np.ndarray) or any(row[place] for row in headers) or any(column)
    ]
    if not headers:
        places = list(range(len(grid.columns)))
        reading.note("there is no header; named the columns column_1, column_2 and so on")
        headers = [[f"column_{place + 1}" for place in places]]
    headings = _headings([[row[place] for place in places] for row in headers], reading)
    excluded = reading.options["exclude"] or ()
    fields = {
        place: field
        for place, (_, field) in zip(places, headings, strict=True)
        if field is not None and field not in excluded
    }
    offered = [field for i, field in fields.items() if not is_text(field, grid.columns[i], reading)]
    if not offered and reading.options["field"] is not None:
        raise reading.error("field was given, but each asset has just one column; use columns")
    chosen = choose_field(offered, reading) if offered else None
    names, columns = [], []
    for place, (name, field) in zip(places, headings, strict=True):
        if field is None or (chosen is not None and key(field) == key(chosen)):
            if not name:
                name = f"column_{place + 1}"
                reading.note(f"a column has no name; called it {name}")
            names.append(name)
            columns.append(grid.columns[place])
    lacking = {name for name, _ in headings if name} - {*names, *excluded}
    if lacking and chosen is not None and reading.options["columns"] is None:
        reading.note(f"left out, having no {quote(chosen)}: {listing(map(quote, sorted(lacking)))}")
    return names, columns


def _headings(headers: list[list[str]], reading: Reading) -> list[_Heading]:
    def spread(row: list[str]) -> list[str]:
        """A merged cell names the columns to its right."""
        return list(accumulate(row, lambda left, cell: str(cell or left)))

    filled = [row for row in headers if any(row)] or headers[:1]
    if len(filled) == 1:
        return _split_headings(filled[0], reading)
    asked = reading.options["field"]
    fields = max(filled, key=lambda row: (asked in row and count_fields(row), count_fields(row)))
    others = [row for row in filled if row is not fields]
    others = [row for row in others if not count_fields(row)] or others
    complete = [row for row in filled if all(row) and len(set(row)) == len(row)]
    if count_fields(fields) or not complete:
        pairs: list[_Heading] = list(zip(spread(others[-1]), spread(fields), strict=True))
        if len(set(pairs)) == len(pairs):
            return pairs
    names = (complete or filled)[-1]
    reading.note(f"of {len(headers)} header rows, took the names from that with {quote(names[0])}")
    return _split_headings(names, reading)


def _split_headings(row: list[str], reading: Reading) -> list[_Heading]:
    """One row may name assets, the fields of one asset, or both, as "AAA.Close" does."""
    plain: list[_Heading] = [(name, None) for name in row]
    if (wanted := reading.options["columns"]) is not None and set(wanted) <= set(row):
        return plain
    field = reading.options["field"]
    if count_fields(row) >= 2 or (field is not None and key(field) in map(key, row)):
        return [(reading.asset, name) for name in row]
    parts = [split_field(name) for name in row]
    groups: dict[str, list[str]] = {}
    for part in filter(None, parts):
        groups.setdefault(part[0], []).append(part[1])
    assets = [asset for asset, fields in groups.items() if asset and count_fields(fields) >= 2]
    if not assets:
        return plain

    def heading(name: str, part: tuple[str, str] | None) -> _Heading:
        if part and part[0] in assets:
            return part
        for asset in assets:  # further fields, such as "AAA.Dividend"
            rest = name.removeprefix(asset) if name.startswith(asset) else name.removesuffix(asset)
            if rest not in ("", name) and (rest[0] in " ._-:" or rest[-1] in " ._-:"):
                return asset, rest.strip(" ._-:")
        return part if part and part[0] else (name, None)

    return list(map(heading, row, parts))
