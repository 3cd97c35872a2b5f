"""Open a file, tell its format by its content, and find the table in it."""

import gzip
import io
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any

import numpy as np

from seawall._base.errors import InputError
from seawall._base.extras import require
from seawall.io._bulk import read_in_bulk
from seawall.io._labels import may_label
from seawall.io._layout import find_table
from seawall.io._reading import Coded, Column, Grid, Reading, Row, listing
from seawall.io._text import text_rows
from seawall.io._workbooks import as_cell, xls_rows, xlsx_rows

MAX_TEXT_BYTES = 2**30
MAX_STORED_CELLS = 250_000_000
MAX_COLUMNS = 100_000
# A compound document, or the bare records of the versions before Excel 5.
_XLS = (b"\xd0\xcf\x11\xe0", b"\x09\x00\x04\x00", b"\x09\x02\x06\x00", b"\x09\x04\x06\x00")


def load_grid(reading: Reading) -> Grid:
    with _opened_as("a file", reading, OSError), reading.path.open("rb") as file:
        magic = file.peek(8)[:8]
        if reading.options["sheet"] and not magic.startswith((b"PK", *_XLS)):
            raise reading.error("sheet was given, but the file is not a workbook")
        if magic.startswith(b"\x93NUMPY"):
            return _npy(reading)
        if magic.startswith(b"PAR1"):
            return _parquet(file, reading)
        if magic.startswith(_XLS):
            with _opened_as("an .xls workbook (is it locked?)", reading):
                return _from_rows(xls_rows(file.read(), reading), reading)
        if magic.startswith(b"PK\x03\x04"):
            return _zipped(file, reading)
        if magic.startswith(b"\x1f\x8b"):
            with _opened_as("a gzip file", reading):
                data = gzip.GzipFile(fileobj=file).read(MAX_TEXT_BYTES + 1)
            return _text(io.BytesIO(data), reading)
        pipe = not file.seekable() or not reading.path.is_file()
        return _text(io.BytesIO(file.read(MAX_TEXT_BYTES + 1)) if pipe else file, reading)


def _text(file: IO[bytes], reading: Reading) -> Grid:
    reading.limit(file.seek(0, io.SEEK_END), MAX_TEXT_BYTES, "bytes of text")
    if (grid := read_in_bulk(file, reading)) is not None:
        reading.limit(len(grid.columns), MAX_COLUMNS, "columns")
        return grid
    file.seek(0)
    return _from_rows(text_rows(file.read(), reading), reading)


def _from_rows(rows: list[Row], reading: Reading) -> Grid:
    reading.limit(max((len(row.cells) for row in rows), default=0), MAX_COLUMNS, "columns")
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


def _zipped(file: IO[bytes], reading: Reading) -> Grid:
    with _opened_as("an xlsx or zip file", reading), zipfile.ZipFile(file) as archive:
        size = sum(member.file_size for member in archive.infolist())
        reading.limit(size, MAX_TEXT_BYTES, "bytes when unpacked")
        names = [name for name in archive.namelist() if not name.endswith("/")]
        if "xl/workbook.xml" in names:
            file.seek(0)
            return _from_rows(xlsx_rows(file.read(), reading), reading)
        if len(names) != 1:
            raise reading.error(
                f"this is neither an xlsx workbook nor one zipped file: it holds {listing(names)}"
            )
        return _text(io.BytesIO(archive.read(names[0])), reading)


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
        with _opened_as(".npy records", reading):
            records = np.array(array, array.dtype.newbyteorder("="))
            return _typed_grid(require("pandas").DataFrame(records), reading)
    if array.ndim not in (1, 2) or array.dtype.kind not in "fiu" or array.size == 0:
        raise reading.error(
            f"need a vector or matrix of real numbers, not {array.dtype} of shape {array.shape}"
        )
    _limit_shape(len(array), array.size // len(array), reading)
    reading.line_word = "row"
    columns: list[Any] = list(array.reshape(len(array), -1).T)
    if reading.options["index"]:
        columns[0] = list(map(as_cell, columns[0].tolist()))
    return Grid([], columns, range(1, len(array) + 1))


def _limit_shape(rows: int, columns: int, reading: Reading) -> None:
    reading.limit(columns, MAX_COLUMNS, "columns")
    reading.limit(rows * columns, MAX_STORED_CELLS, "cells")


def _as_text(column: Any) -> Coded:
    try:
        codes, values = column.factorize(use_na_sentinel=False)
    except TypeError:  # lists and records cannot be hashed
        codes, values = column.map(str).factorize()
    cells = zip(values.tolist(), values.isna(), strict=True)
    return Coded(["" if absent else as_cell(value) for value, absent in cells], codes).merged()


def _typed_grid(frame: Any, reading: Reading) -> Grid:
    reading.line_word = "row"
    if frame.size == 0:
        raise reading.error("the table is empty")
    columns: list[Column] = []
    for place, (name, column) in enumerate(frame.items()):
        kind, sample = column.dtype.kind, map(as_cell, column.iloc[:20].tolist())
        labels = place == 0 and (kind != "f" or reading.options["index"])
        if kind not in "fiu" or labels or may_label(str(name), list(sample)):
            columns.append(_as_text(column))
        else:
            columns.append(column.to_numpy(float, na_value=np.nan))
    levels = map(frame.columns.get_level_values, range(frame.columns.nlevels))
    return Grid([list(map(as_cell, level)) for level in levels], columns, range(1, len(frame) + 1))
