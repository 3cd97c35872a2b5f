"""Find the table among a file's rows: titles, headers, footers and stacked tables."""

import re
from collections import Counter
from dataclasses import dataclass, field

from seawall.io._dates import is_compact_date, is_date, is_date_name
from seawall.io._headings import is_identifier
from seawall.io._numbers import is_missing, is_number
from seawall.io._options import either, spell
from seawall.io._reading import Column, Grid, Reading, Row, counted, listing, quote
from seawall.io._text import MAX_TEXT_CELLS

_SUMMARY = re.compile(
    r"(?:grand |sub-?)?(?:totals?|sum|summe|gesamt|average|avg|mean|mittelwert|moyenne|median"
    r"|min(?:imum)?|max(?:imum)?|count|st(?:andar)?d?\.? ?dev(?:iation)?|std|volatility)\b\D*",
    re.IGNORECASE,
)


@dataclass
class _Block:
    """A run of rows with numbers, and the rows of text just above it."""

    above: list[Row]
    body: list[Row] = field(default_factory=list)
    headers: list[Row] = field(default_factory=list)

    @property
    def width(self) -> int:
        """The usual count of cells, up to the last that any such row fills."""
        usual = Counter(len(row.cells) for row in self.body).most_common(1)[0][0]
        return max(_filled_width(row) for row in self.body if len(row.cells) == usual)

    @property
    def dated(self) -> bool:
        sample = self.body[:50]
        return 2 * sum(map(_starts_with_date, sample)) >= len(sample)

    @property
    def title(self) -> str:
        titles = [row for row in self.above if row not in self.headers]
        return _text(titles[-1]) if titles else ""


def find_table(rows: list[Row], reading: Reading) -> Grid:
    skipped = reading.options["skip_lines"] or []
    if not all(line.isdecimal() and len(line) < 19 for line in skipped):
        raise reading.error(f"skip_lines must be line numbers, not {listing(skipped)}")
    unwanted = set(map(int, skipped))
    empty = [row.line for row in rows if not any(row.cells)]
    rows = _without_margin([row for row in rows if any(row.cells) and row.line not in unwanted])
    blocks = _blocks(_without_metadata(rows), reading)
    if not blocks:
        start = f"; it starts with {quote(_text(rows[0]))}" if rows else ": it is empty"
        raise reading.error(f"the file has no rows of numbers{start}")
    tables = _without_asides(blocks)
    block = _choose(tables, reading)

    used = {row.line for table in tables for row in table.headers + table.body}
    prose = [row for row in rows if row.line not in used]
    reading.prose = " ".join(map(_text, prose + block.headers[:-1]))
    if prose:
        lines = (f"{row.line} ({quote(_text(row))})" for row in prose)
        reading.note(
            f"skipped as titles, remarks or footers: {reading.line_word} {listing(lines, 4)}"
        )
    if gaps := [line for line in empty if block.body[0].line < line < block.body[-1].line]:
        reading.note(f"skipped as empty: {reading.at(*gaps)}")
    return _cut(block, reading)


def _text(row: Row) -> str:
    return " ".join(filter(None, row.cells))


def _filled_width(row: Row) -> int:
    width = len(row.cells)
    while width and not row.cells[width - 1]:
        width -= 1
    return width


def _starts_with_date(row: Row) -> bool:
    return is_date(row.cells[0]) or is_compact_date(row.cells[0])


def _is_word(cell: str) -> bool:
    return not (is_number(cell) or is_missing(cell) or is_date(cell))


def _shape(cell: str) -> str:
    return re.sub(r"\d+", "0", cell)


def _without_margin(rows: list[Row]) -> list[Row]:
    """Remove the empty columns to the left of a table that does not start in the first."""
    starts = (
        next(i for i, cell in enumerate(row.cells) if cell) for row in rows if any(row.cells[1:])
    )
    margin = min(starts, default=0)
    if margin == 0 or any(row.cells[0] and not _is_word(row.cells[0]) for row in rows):
        return rows
    return [
        Row(row.line, row.cells[margin:] if any(row.cells[margin:]) else row.cells) for row in rows
    ]


def _without_metadata(rows: list[Row]) -> list[Row]:
    """Remove rows such as "Decimals, 4" and "Unit, USD" between a header and the first date."""
    end = next((i for i, row in enumerate(rows[:100]) if _starts_with_date(row)), 0)
    header = end  # none so far
    for place in reversed(range(end)):
        label, *cells = rows[place].cells
        if is_date_name(label) and not any(cells):
            return rows
        if (label == "" or is_date_name(label) or is_identifier(label)) and any(cells):
            names = cells[: _filled_width(rows[end]) - 1]
            if all(names) and len(set(names)) == len(names) == _filled_width(rows[end]) - 1:
                header = place
            if is_date_name(label):
                break
        elif "0" in _shape(label) or any(is_number(c) and not c.isdecimal() for c in cells):
            break  # it may be data, with a faulty date
    between = rows[header + 1 : end]
    numeric = [row for row in between if _is_data(row, None, [])]
    described = (numeric or len(between) > 2) and all(row.cells[0] for row in numeric)
    return rows[: header + 1] + rows[end:] if described else rows


def _is_data(row: Row, previous: Row | None, marks: list[str]) -> bool:
    cells = row.cells
    if cells[0].startswith("#") and not is_missing(cells[0]):
        return False
    if any(map(is_number, reversed(cells))) or is_date(cells[0]):
        return True
    if previous is not None and _dated_alike(row, previous):
        return True
    absent = [is_missing(cell) or cell in marks for cell in cells]
    if set(_text(row)) <= set("-=_+ ") and "---" in _text(row):  # a rule under the header
        return False
    if all(absent) or (any(cells[1:]) and all(absent[1:]) and previous is not None):
        return True
    return previous is not None and _numbered_alike(row, previous)


def _dated_alike(row: Row, other: Row) -> bool:
    """Whether both have a date in the same place, as a long table's rows do, values or none."""
    pairs = zip(row.cells[1:4], other.cells[1:4], strict=False)
    return any(is_date(cell) and is_date(beside) for cell, beside in pairs)


def _numbered_alike(row: Row, other: Row) -> bool:
    """Whether the labels belong to one series, as T1 and T20 do."""
    shape = _shape(row.cells[0])
    return "0" in shape and shape == _shape(other.cells[0])


def _blocks(rows: list[Row], reading: Reading) -> list[_Block]:
    marks = reading.options["missing_marks"] or []
    runs = [_Block([])]
    for row in rows:
        body = runs[-1].body
        if _is_data(row, body[-1] if body else None, marks):
            body.append(row)
        elif body:
            runs.append(_Block([row]))
        else:
            runs[-1].above.append(row)

    blocks: list[_Block] = []
    for run in (run for run in runs if run.body):
        while run.above and _dated_alike(run.above[-1], run.body[0]):
            run.body.insert(0, run.above.pop())
        while run.above and _numbered_alike(run.above[-1], run.body[0]):
            if len(run.above[-1].cells) == 1 or not all(map(is_missing, run.above[-1].cells[1:])):
                break
            run.body.insert(0, run.above.pop())
        if run.above and len(run.body) > 1 and _is_blank_units(*run.body[:2]):
            run.above.append(run.body.pop(0))
        if reading.options["header"] is not False:
            run.headers = _text_headers(run, reading.separator is None)
        if blocks and _continues(blocks[-1], run):
            blocks[-1].body += run.body
        else:
            blocks.append(run)
    for block in blocks:
        if not block.headers and reading.options["header"] is not False:
            _take_numeric_header(block, reading)
        _remove_footer(block)
    return blocks


def _is_blank_units(row: Row, below: Row) -> bool:
    """Dashes under the header, with no label where the rows of data have one."""
    labelled = not is_number(below.cells[0]) or _starts_with_date(below)
    return labelled and not row.cells[0] and all(map(is_missing, row.cells))


def _text_headers(block: _Block, in_sheet: bool) -> list[Row]:
    """The rows above the body that are wide enough to name its columns."""
    if block.dated and is_date_name(block.body[0].cells[0]):
        return []  # the names are numbers, so the header stands in the body
    width = block.width
    headers: list[Row] = []
    for row in reversed(block.above):
        if row.cells[0].startswith("#") and any(map(is_number, row.cells)):
            continue
        cells = [row.cells[0].lstrip("# "), *row.cells[1:]]
        if row.cells[0] in ("#", "%") and len(cells) > width:
            del cells[0]
        named = sum(map(bool, cells[1:])) if width > 1 else 1
        # A sheet's row ends at its last cell, which for merged names is short of the table's edge.
        merged = in_sheet and (not cells[0] or (len(cells) > 2 and not cells[1]))
        if named and (len(cells) >= width or merged or not headers):
            headers.insert(0, row)
            row.cells[:] = cells
        elif headers:
            break
    return headers[-1:] if width == 1 else headers[-3:]


def _continues(last: _Block, run: _Block) -> bool:
    """Whether only remarks, or the same header again, part the two runs."""
    if not run.headers:
        return len(run.body[0].cells) == len(last.body[-1].cells) and last.dated == run.dated
    same = [row.cells for row in run.headers] == [row.cells for row in last.headers]
    return same and run.title in ("", last.title)


def _take_numeric_header(block: _Block, reading: Reading) -> None:
    """Names may be numbers: securities' codes, maturities, or the 0, 1, 2 of a bare frame."""
    if len(block.body) < 2:
        return
    while len(block.body) > 2 and 2 * _filled_width(block.body[0]) <= block.width > 2:
        if not _is_word(block.body[0].cells[0]) or len(block.body[0].cells) == block.width:
            break
        block.above.append(block.body.pop(0))
    first, second = block.body[:2]
    labelled = not is_number(second.cells[0]) or _starts_with_date(second)
    labelled |= first.cells[0] == "" and second.cells[0] in ("0", "1")
    pairs = list(zip(first.cells, second.cells, strict=False))[labelled:]
    names = [name for name, _ in pairs if name]
    codes = all(name.isdecimal() for name in names) and len(set(names)) == len(names) > 0
    unlike = labelled and _shape(first.cells[0]) != _shape(second.cells[0])
    if reading.options["header"] is None:
        if _starts_with_date(first):
            return
        certain = (
            _starts_with_date(second)
            or any(_is_word(name) and is_number(value) for name, value in pairs)
            or (names == list(map(str, range(len(pairs)))) and (unlike or len(names) > 1))
            or (unlike and first.cells[0] == "")
            or (unlike and codes and "0" in _shape(second.cells[0]))
        )
        if not certain:
            if codes and all(_far_apart(name, value) for name, value in pairs):
                raise reading.error(
                    f"{reading.at(first.line)}, {quote(_text(first))}, may hold names or values; "
                    f"use {either('header', True, False)}"
                )
            return
        reading.note(f"took {reading.at(first.line)} as the header, though it holds numbers")
    block.headers = [block.body.pop(0)]


def _far_apart(code: str, value: str) -> bool:
    fraction = re.fullmatch(r"-?(\d{0,15})[.,]\d+%?", value)
    if not fraction or not 0 < len(code) < 15 or int(code) == 0:
        return False
    return not 0.5 < int(fraction[1] or 0) / int(code) < 2


def _remove_footer(block: _Block) -> None:
    """Drop last rows such as "Total, 5.2" or "Rows, 250", but never a row that may be data."""
    body, width = block.body, block.width
    shapes = {_shape(row.cells[0]) for row in body[:2]}
    # Among rows named freely, "average" may be a scenario.
    free = len(shapes) > 1 and all(_is_word(row.cells[0]) for row in body[:2])
    while len(body) > 1 and _is_word(label := body[-1].cells[0]):
        if _shape(label) == _shape(body[0].cells[0]) or _dated_alike(body[-1], body[0]):
            return
        is_total = re.match("total|sum", label, re.IGNORECASE)
        is_summary = _SUMMARY.fullmatch(label) and (is_total or not free)
        is_remark = not free and not label[0].isdigit() and _filled_width(body[-1]) < width
        if not (is_summary or is_remark):
            return
        body.pop()


def _without_asides(blocks: list[_Block]) -> list[_Block]:
    """Leave out scraps such as "Rows, 250" above the table proper."""
    main = max(blocks, key=lambda block: (block.dated and bool(block.headers), len(block.body)))
    width = main.width

    def is_aside(block: _Block) -> bool:
        if block is main or len(block.body) > 20:
            return False
        if block.dated:
            return block.width == 1 or (block.width < width and len(block.body) == 1)
        cells = (cell for row in block.body for cell in row.cells[1:] if is_number(cell))
        if main.dated and block.body[0].line < main.body[0].line and all(map(str.isdecimal, cells)):
            return True  # "Multiplier, 1, 1" and the like
        return not block.headers or (block.width < width and (main.dated or len(block.body) < 4))

    return [block for block in blocks if not is_aside(block)]


def _choose(tables: list[_Block], reading: Reading) -> _Block:
    wanted = reading.options["table"]
    numbers = list(range(1, len(tables) + 1))
    if wanted is not None and wanted.isdecimal():
        numbers = [number for number in numbers if str(number) == wanted]
    elif wanted is not None:
        numbers = [n for n in numbers if wanted.casefold() in tables[n - 1].title.casefold()]

    def describe(number: int) -> str:
        table = tables[number - 1]
        place = f"{counted(len(table.body), 'row')} from {reading.at(table.body[0].line)}"
        return f"{number}: {quote(table.title or _text((table.headers or table.body)[0]))}, {place}"

    if len(numbers) != 1:
        cause = f"{wanted!r} matches {len(numbers)} of" if wanted else "the file has"
        menu = "".join(f"\n  {describe(n)}" for n in range(1, min(len(tables), 30) + 1))
        raise reading.error(
            f"{cause} {counted(len(tables), 'table')}; choose one, as with "
            f"{spell('table', 1)}:{menu}"
        )
    if len(tables) > 1:
        reading.note(f"of {len(tables)} tables, read table {describe(numbers[0])}")
    return tables[numbers[0] - 1]


def _cut(block: _Block, reading: Reading) -> Grid:
    headers = [row.cells for row in block.headers]
    width = max(map(_filled_width, block.headers or block.body))
    if headers and len(headers[-1]) == width == block.width - 1 and _is_r_style(block):
        headers, width = [["", *header] for header in headers], width + 1
    reading.limit(width * len(block.body), MAX_TEXT_CELLS, "cells")
    for row in block.body:
        short = len(row.cells) < width and reading.separator is not None
        if short or any(row.cells[width:]):
            cause = "is a cell lost?" if short else "is a name missing, or a separator unquoted?"
            raise reading.error(
                f"{reading.at(row.line)}, {quote(_text(row))}, has "
                f"{counted(len(row.cells) if short else _filled_width(row), 'cell')}, but the "
                f"{'header' if headers else 'table'} has {width}: {cause} Correct it, or use "
                f"{spell('skip_lines', [row.line])}"
            )

    def fitted(cells: list[str]) -> list[str]:
        return cells if len(cells) == width else (cells + [""] * width)[:width]

    columns: list[Column] = list(zip(*(fitted(row.cells) for row in block.body), strict=True))
    return Grid(list(map(fitted, headers)), columns, [row.line for row in block.body])


def _is_r_style(block: _Block) -> bool:
    """R's write.table gives the column of row labels no place in the header."""
    labels = [row.cells[0] for row in block.body[:3]]
    named = re.search("date|time", block.headers[-1].cells[0], re.IGNORECASE)
    return labels == ["1", "2", "3"][: len(labels)] or not (named or any(map(is_number, labels)))
