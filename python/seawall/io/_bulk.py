"""Long text at a library's speed: find the layout from the file's ends, then parse in blocks.

This only ever gives up, and never refuses. A file with anything irregular between its ends is
read cell by cell instead, so both ways give the same table and the same errors.
"""

import importlib.util
import io
import os
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain, islice
from typing import IO, Any

import numpy as np

from seawall._base.checks import Array
from seawall._base.extras import require
from seawall.io._dates import is_date
from seawall.io._headings import is_identifier
from seawall.io._labels import may_label
from seawall.io._layout import find_table
from seawall.io._numbers import LETTER_CODES, is_missing, is_number, survey_marks
from seawall.io._reading import Coded, Column, Grid, Reading, Row, coded
from seawall.io._text import MAX_TEXT_CELLS, clean, marked_encoding, text_rows, visible

MIN_BYTES = 100_000
# Arrow sets up each column afresh for each block, so small blocks are slow.
BLOCK_BYTES = 2**22
# The sample: so many lines from each end, or as few as a third of that if they are very long.
_HEAD_LINES, _TAIL_LINES, _SAMPLE_BYTES = 42, 12, 60_000
_USUAL_MARKS = ("", "NA", "N/A", "#N/A", "NaN", "nan", "null", "NULL", "-", ".")

# A block's numbers, column by column, and each text column's distinct cells and their codes.
_Parsed = tuple[Any, list[tuple[list[bytes], Any]]]


class _IrregularError(ValueError):
    """The file needs a look at every cell."""


@dataclass(frozen=True)
class _Format:
    separator: str
    decimal: str
    seen_marks: list[str]  # the marks of missing values in the sample
    marks: list[str]  # and all that may turn up
    numeric: list[int]
    textual: list[int]


def read_in_bulk(file: IO[bytes], reading: Reading) -> Grid | None:
    size = file.seek(0, os.SEEK_END)
    if size < MIN_BYTES or reading.options["table"] or reading.options["skip_lines"]:
        return None
    trial = replace(reading, notes=[], proofs={})
    try:
        grid = _read(file, size, trial)
    except ValueError:  # ours, the libraries' and the decoder's
        return None
    vars(reading).update(vars(trial), notes=reading.notes + trial.notes)
    return grid


def _expect(regular: object) -> None:
    if not regular:
        raise _IrregularError


def _read(file: IO[bytes], size: int, reading: Reading) -> Grid:
    file.seek(0)
    head = list(islice(file, _HEAD_LINES))
    brevity = min(3, 1 + sum(map(len, head)) // _SAMPLE_BYTES)
    head, most = head[: _HEAD_LINES // brevity], _TAIL_LINES // brevity
    file.seek(max(sum(map(len, head)), size - 2 * most * max(200, *map(len, head))))
    tail = file.readlines()[1:][-most:]
    sample = b"".join(head + tail)
    _expect(tail and not marked_encoding(sample) and sample.count(b"\r") == sample.count(b"\r\n"))
    unseen = _count_lines(file) + (not tail[-1].endswith(b"\n")) - len(head) - len(tail)
    rows = [
        Row(row.line + unseen * (row.line > len(head)), row.cells)
        for row in text_rows(sample, reading)
    ]
    grid = find_table(rows, reading)
    first, last = grid.lines[0], grid.lines[-1]
    _expect(first <= len(head) < len(head) + unseen < last)
    _expect(len(grid.lines) + unseen == last - first + 1)
    form = _format(grid, next(row.cells for row in rows if row.line == first), reading)
    start = sum(map(len, head[: first - 1]))
    stop = size - sum(map(len, tail[last - len(head) - unseen :]))
    columns, matrix = _parse(_blocks(file, start, stop), last - first + 1, form, reading)
    _expect(not any(any(column) for column in columns[len(grid.columns) :]))
    return Grid(grid.headers, columns[: len(grid.columns)], range(first, last + 1), matrix)


def _blocks(file: IO[bytes], start: int, stop: int) -> Iterator[bytes]:
    file.seek(start)
    while (left := stop - file.tell()) > 0 and (block := file.read(min(left, BLOCK_BYTES))):
        yield block if block.endswith(b"\n") else block + file.readline()


def _count_lines(file: IO[bytes]) -> int:
    file.seek(0)
    pieces = (np.frombuffer(piece, np.uint8) for piece in iter(partial(file.read, 2**16), b""))
    return sum(int(np.count_nonzero(piece == ord("\n"))) for piece in pieces)


def _format(grid: Grid, first_row: list[str], reading: Reading) -> _Format:
    """Which columns hold plain numbers, and how those are written."""
    separator, width = reading.separator or " ", len(grid.columns)
    _expect(separator not in " \0" and separator.isascii())
    _expect([column[0] for column in grid.columns] == first_row[:width])
    header = grid.headers[-1] if grid.headers else [""] * width
    _expect(not is_date(header[-1]))
    proofs, doubts = survey_marks(grid.columns, grid.lines, reading)
    # What the ends leave in doubt, the whole file must settle.
    _expect(reading.options["decimal"] or len(proofs) == 1 or not (proofs or "," in doubts))
    _expect(reading.options["decimal"] or proofs or separator == ",")
    decimal = reading.options["decimal"] or next(iter(proofs), ".")
    _expect(decimal != separator)
    reading.proofs = proofs

    marks = {*_USUAL_MARKS, *(reading.options["missing_marks"] or ())}
    if any(map(is_identifier, header)):
        marks.update(LETTER_CODES)
    numeric = []
    not_plain = re.compile(rf"[^-+\deE{decimal}]|\d-|^\D*$", re.ASCII).search
    for place, column in enumerate(grid.columns):
        cells: list[str] = [cell for cell in column if cell not in marks]
        if not_plain("".join(cells).replace("-", "")) or (cells and not is_number(cells[0])):
            marks.update(filter(is_missing, cells))
            cells = [cell for cell in cells if cell not in marks]
            if any(map(not_plain, cells)) or not all(map(is_number, cells)):
                continue
        first = place == 0 and (reading.options["index"] or all(map(str.isdecimal, cells)))
        lettered = not cells and not LETTER_CODES.isdisjoint(column)
        unnamed = bool(grid.headers) and header[place] == "" and (place == 0 or not cells)
        if not (first or lettered or unnamed or may_label(header[place], cells)):
            numeric.append(place)
    _expect(numeric)
    textual = sorted(set(range(len(first_row))) - set(numeric))
    seen = marks.intersection(chain([""], *grid.columns))
    return _Format(separator, decimal, sorted(seen), sorted(marks), numeric, textual)


def _parse(
    blocks: Iterator[bytes], rows: int, form: _Format, reading: Reading
) -> tuple[list[Column], Array]:
    _expect(rows * (len(form.numeric) + len(form.textual)) <= MAX_TEXT_CELLS)
    parse = _with_arrow(form) if importlib.util.find_spec("pyarrow") else partial(_with_numpy, form)
    numbers = np.empty((len(form.numeric), rows))
    codes = np.empty((len(form.textual), rows), np.int32)
    words: list[dict[str, int]] = [{} for _ in form.textual]
    done = 0
    for block in blocks:
        values, texts = parse(block)
        span = slice(done, done := done + len(values[0]))
        _expect(done <= rows and b"\0" not in block)
        for target, column in zip(numbers, values, strict=True):
            target[span] = column
        for known, target, (cells, local) in zip(words, codes, texts, strict=True):
            tidy = (clean(visible(cell.decode(reading.encoding))) for cell in cells)
            target[span] = np.array([known.setdefault(cell, len(known)) for cell in tidy])[local]
    _expect(done == rows and not any(word[:1] == '"' for known in words for word in known))
    _expect(not np.isinf(numbers).any())
    columns: dict[int, Column] = dict(zip(form.numeric, numbers, strict=True))
    labelled = [Coded(list(known), target) for known, target in zip(words, codes, strict=True)]
    columns.update(zip(form.textual, labelled, strict=True))
    # A remark or a header may have as many cells as a row of data.
    if isinstance(labels := columns[0], Coded):
        _expect(not any(word[:1] == "#" for word in labels.words))
    blank = np.flatnonzero(np.isnan(numbers[0]))
    for column in numbers[1:] if len(blank) else ():
        blank = blank[np.isnan(column[blank])]
    for row in blank.tolist():
        _expect(any(is_number(c[row]) or is_date(c[row]) for c in labelled))
    return [columns[place] for place in range(len(columns))], numbers.T


def _with_arrow(form: _Format) -> Any:
    arrow, csv = require("pyarrow"), require("pyarrow.csv")
    types = {str(place): arrow.float64() for place in form.numeric}
    types |= {str(place): arrow.dictionary(arrow.int32(), arrow.binary()) for place in form.textual}
    names = sorted(types, key=int)
    splitting = csv.ParseOptions(delimiter=form.separator, ignore_empty_lines=False)
    # Each further mark slows every cell, so those not yet seen are kept for a second attempt.
    attempts = [
        csv.ConvertOptions(column_types=types, null_values=marks, decimal_point=form.decimal)
        for marks in (form.seen_marks, form.marks)
    ]
    pool = arrow.system_memory_pool()  # Arrow's own pool keeps what it frees

    def parse(block: bytes) -> _Parsed:
        whole = csv.ReadOptions(column_names=names, use_threads=False, block_size=len(block) + 1)
        try:
            table = csv.read_csv(arrow.BufferReader(block), whole, splitting, attempts[0], pool)
        except ValueError:
            del attempts[0]
            _expect(attempts)
            return parse(block)
        (batch,) = table.combine_chunks(pool).to_batches()
        values = [batch.column(place).to_numpy(zero_copy_only=False) for place in form.numeric]
        texts = map(batch.column, form.textual)
        return values, [(text.dictionary.to_pylist(), text.indices.to_numpy()) for text in texts]

    return parse


def _with_numpy(form: _Format, block: bytes) -> _Parsed:
    gap, text = form.separator, block.decode("latin-1").replace("\r\n", "\n").removesuffix("\n")
    rows = text.count("\n") + 1
    _expect(text.count(gap) == rows * (len(form.numeric) + len(form.textual) - 1))
    load: Any = partial(np.loadtxt, delimiter=gap, comments=None, quotechar='"', ndmin=2)
    texts = []
    for column in load(io.StringIO(text), object, usecols=form.textual).T if form.textual else ():
        cells = coded(column.tolist())
        texts.append(([word.encode("latin-1") for word in cells.words], cells.codes))
    # With a separator on both sides of every cell, a plain replacement finds the missing ones.
    text = gap + text.replace("\n", f"{gap}\n{gap}") + gap
    for mark in (f"{gap}{mark}{gap}" for mark in form.marks):
        while mark in text and mark != f"{gap}nan{gap}":
            text = text.replace(mark, f"{gap}nan{gap}")
    if form.decimal == ",":
        text = text.replace(".", "?").replace(",", ".")
    return load(io.StringIO(text), usecols=[place + 1 for place in form.numeric]).T, texts
