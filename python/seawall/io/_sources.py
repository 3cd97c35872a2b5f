"""Open a file, tell its format by its content, and find the table in it."""

import gzip
import io
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any

import numpy as np

from seawall._base.errors import InputError
from seawall._base.extras import require
from seawall.io._layout import find_table, has_numbers
from seawall.io._numbers import Stored
from seawall.io._options import spell
from seawall.io._reading import Column, Grid, Reading, Row, listing, quote
from seawall.io._text import MAX_TEXT_CELLS, clean, text_rows

MAX_TEXT_BYTES = 2**30
MAX_STORED_CELLS = 250_000_000
MAX_COLUMNS = 100_000


def load_grid(reading: Reading) -> Grid:
    with _opened_as("a file", reading, OSError), reading.path.open("rb") as file:
        magic = file.peek(8)[:8]
        if reading.options["sheet"] and not magic.startswith(b"PK"):
            raise reading.error("sheet was given, but the file is not a workbook")
        if magic.startswith(b"\x93NUMPY"):
            return _npy(reading)
        if magic.startswith(b"PAR1"):
            return _parquet(file, reading)
        if magic.startswith(b"\xd0\xcf\x11\xe0"):
            raise reading.error("this is an .xls or a locked workbook; save it as xlsx or CSV")
        if magic.startswith(b"PK\x03\x04"):
            rows = _zipped(file, reading)
        elif magic.startswith(b"\x1f\x8b"):
            with _opened_as("a gzip file", reading):
                data = gzip.GzipFile(fileobj=file).read(MAX_TEXT_BYTES + 1)
            _limit(len(data), MAX_TEXT_BYTES, "bytes of text", reading)
            rows = text_rows(data, reading)
        else:
            _limit(reading.path.stat().st_size, MAX_TEXT_BYTES, "bytes of text", reading)
            data = file.read(MAX_TEXT_BYTES + 1)  # a pipe has no size
            _limit(len(data), MAX_TEXT_BYTES, "bytes of text", reading)
            rows = text_rows(data, reading)
    _limit(max((len(row.cells) for row in rows), default=0), MAX_COLUMNS, "columns", reading)
    return find_table(rows, reading)


@contextmanager
def _opened_as(what: str, reading: Reading, fault: type[Exception] = Exception) -> Iterator[None]:
    """The libraries raise errors of many types for a damaged file."""
    try:
        yield
    except (InputError, ImportError, MemoryError):
        raise
    except fault as error:
        cause = getattr(error, "strerror", None) or error
        raise reading.error(f"cannot be read as {what}: {cause}") from error


def _limit(size: int, most: int, what: str, reading: Reading) -> None:
    if size > most:
        raise reading.error(f"the file has more than the limit of {most:,} {what}")


def _zipped(file: IO[bytes], reading: Reading) -> list[Row]:
    with _opened_as("an xlsx or zip file", reading), zipfile.ZipFile(file) as archive:
        size = sum(member.file_size for member in archive.infolist())
        _limit(size, MAX_TEXT_BYTES, "bytes when unpacked", reading)
        names = [name for name in archive.namelist() if not name.endswith("/")]
        if "xl/workbook.xml" in names:
            return _workbook(file, reading)
        if len(names) != 1:
            raise reading.error(
                f"this is neither an xlsx workbook nor one zipped file: it holds {listing(names)}"
            )
        return text_rows(archive.read(names[0]), reading)


def _workbook(file: IO[bytes], reading: Reading) -> list[Row]:
    reading.line_word = "row"
    file.seek(0)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles, which are not read
        book = require("openpyxl").load_workbook(
            io.BytesIO(file.read()), read_only=True, data_only=True
        )
    sheets = {sheet.title: sheet for sheet in book.worksheets}
    wanted = reading.options["sheet"]
    if wanted is not None:
        known = {str(number): sheet for number, sheet in enumerate(sheets.values(), 1)} | sheets
        if wanted not in known:
            raise reading.error(f"there is no sheet {wanted!r}, only {listing(map(quote, sheets))}")
        return list(_sheet_rows(known[wanted], reading))
    filled = [
        title
        for title, sheet in sheets.items()
        if sheet.sheet_state == "visible" and has_numbers(_sheet_rows(sheet, reading))
    ] or list(sheets)[:1]
    if len(filled) > 1:
        raise reading.error(
            f"several sheets hold numbers: {listing(map(quote, filled), 30)}; choose one, as with "
            f"{spell('sheet', filled[0])}"
        )
    if len(sheets) > 1:
        reading.note(f"read the sheet {quote(filled[0])}, the only visible one with numbers")
    return list(_sheet_rows(sheets[filled[0]], reading))


def _sheet_rows(sheet: Any, reading: Reading) -> Iterator[Row]:
    sheet.reset_dimensions()  # many writers state them wrongly
    cells = 0
    for line, values in enumerate(sheet.iter_rows(values_only=True), 1):
        cells += len(values) + 1
        _limit(cells, MAX_TEXT_CELLS, "cells", reading)
        yield Row(line, list(map(_cell, values)))


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return Stored(repr(float(value)).removesuffix(".0"))
    return "" if value is None else clean(str(value))


def _parquet(file: IO[bytes], reading: Reading) -> Grid:
    require("pandas")
    with _opened_as("Parquet", reading):
        source = require("pyarrow.parquet").ParquetFile(file)
        _limit_shape(source.metadata.num_rows, source.metadata.num_columns, reading)
        frame = source.read(use_threads=False).to_pandas(use_threads=False)
    if any(frame.index.names) or frame.index.dtype.kind not in "iu":
        if reading.options["index"] is None and frame.index.nlevels == 1:
            reading.options["index"] = True
        names = [name or "" for name in frame.index.names]
        frame = frame.reset_index(names=names, allow_duplicates=True)
    return _typed_grid(frame, reading)


def _npy(reading: Reading) -> Grid:
    with _opened_as("a .npy array of numbers", reading):
        array = np.load(reading.path, mmap_mode="r", allow_pickle=False)
    if array.dtype.names and array.ndim == 1:
        _limit_shape(len(array), len(array.dtype.names), reading)
        return _typed_grid(require("pandas").DataFrame(np.array(array)), reading)
    if array.ndim not in (1, 2) or array.dtype.kind not in "fiu" or array.size == 0:
        raise reading.error(
            f"need a vector or matrix of real numbers, not {array.dtype} of shape {array.shape}"
        )
    _limit_shape(len(array), array.size // len(array), reading)
    reading.line_word = "row"
    columns: list[Column] = list(array.reshape(len(array), -1).T)
    if reading.options["index"]:
        columns[0] = [_cell(value) for value in array.reshape(len(array), -1)[:, 0].tolist()]
    return Grid([], columns, range(1, len(array) + 1))


def _limit_shape(rows: int, columns: int, reading: Reading) -> None:
    _limit(columns, MAX_COLUMNS, "columns", reading)
    _limit(rows * columns, MAX_STORED_CELLS, "cells", reading)


def _typed_grid(frame: Any, reading: Reading) -> Grid:
    reading.line_word = "row"
    if frame.size == 0:
        raise reading.error("the table is empty")
    columns: list[Column] = []
    for place, (_, column) in enumerate(frame.items()):
        may_label = place == 0 and (column.dtype.kind != "f" or reading.options["index"])
        if column.dtype.kind in "fiu" and not may_label:
            columns.append(column.to_numpy(float, na_value=np.nan))
        else:
            cells = zip(column.tolist(), column.isna(), strict=True)
            columns.append(["" if absent else _cell(value) for value, absent in cells])
    levels = map(frame.columns.get_level_values, range(frame.columns.nlevels))
    return Grid([list(map(_cell, level)) for level in levels], columns, range(1, len(frame) + 1))
