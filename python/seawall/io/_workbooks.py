"""The rows of the sheet to read in an xlsx or .xls workbook."""

import io
import warnings
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any, NamedTuple

from seawall._base.extras import require
from seawall.io._layout import has_numbers
from seawall.io._numbers import Stored
from seawall.io._options import spell
from seawall.io._reading import Reading, Row, listing, quote
from seawall.io._text import MAX_TEXT_CELLS, clean


class _Sheet(NamedTuple):
    visible: bool
    values: Callable[[], Iterable[Iterable[Any]]]


def xlsx_rows(data: bytes, reading: Reading) -> list[Row]:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles, which are not read
        book = require("openpyxl").load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    sheets = {}
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # many writers state them wrongly
        values = partial(sheet.iter_rows, values_only=True)
        sheets[sheet.title] = _Sheet(sheet.sheet_state == "visible", values)
    return _chosen_rows(sheets, reading)


def xls_rows(data: bytes, reading: Reading) -> list[Row]:
    xlrd = require("xlrd")
    book = xlrd.open_workbook(file_contents=data, logfile=io.StringIO(), ragged_rows=True)

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE:
            moment = xlrd.xldate_as_datetime(cell.value, book.datemode)
            return moment.time() if cell.value < 1 else moment
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value

    def values(sheet: Any) -> Iterable[Iterable[Any]]:
        return (map(value, row) for row in sheet.get_rows())

    sheets = {s.name: _Sheet(s.visibility == 0, partial(values, s)) for s in book.sheets()}
    return _chosen_rows(sheets, reading)


def _chosen_rows(sheets: dict[str, _Sheet], reading: Reading) -> list[Row]:
    reading.line_word = "row"
    wanted = reading.options["sheet"]
    if wanted is not None:
        known = {str(number): sheet for number, sheet in enumerate(sheets.values(), 1)} | sheets
        if wanted not in known:
            raise reading.error(f"there is no sheet {wanted!r}, only {listing(map(quote, sheets))}")
        return list(_rows(known[wanted], reading))
    filled = [
        title
        for title, sheet in sheets.items()
        if sheet.visible and has_numbers(_rows(sheet, reading))
    ] or list(sheets)[:1]
    if len(filled) > 1:
        raise reading.error(
            f"several sheets hold numbers: {listing(map(quote, filled), 30)}; choose one, as with "
            f"{spell('sheet', filled[0])}"
        )
    if len(sheets) > 1:
        reading.note(f"read the sheet {quote(filled[0])}, the only visible one with numbers")
    return list(_rows(sheets[filled[0]], reading))


def _rows(sheet: _Sheet, reading: Reading) -> Iterator[Row]:
    count = 0
    for line, values in enumerate(sheet.values(), 1):
        cells = list(map(as_cell, values))
        count += len(cells) + 1
        if count > MAX_TEXT_CELLS:
            raise reading.error(f"the file has more than the limit of {MAX_TEXT_CELLS:,} cells")
        yield Row(line, cells)


def as_cell(value: Any) -> str:
    if isinstance(value, float):
        return Stored(repr(float(value)).removesuffix(".0"))
    return "" if value is None else clean(str(value))
