"""The rows of the sheet to read in an xlsx or .xls workbook."""

import io
import warnings
from collections.abc import Iterable, Iterator
from itertools import islice, tee
from typing import Any

from seawall._base.extras import require
from seawall.io._numbers import Stored, is_number
from seawall.io._options import spell
from seawall.io._reading import Reading, Row, listing, quote
from seawall.io._text import MAX_TEXT_CELLS, clean


def xlsx_rows(data: bytes, reading: Reading) -> list[Row]:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles, which are not read
        book = require("openpyxl").load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # many writers state them wrongly
    sheets = {sheet.title: sheet.iter_rows(values_only=True) for sheet in book.worksheets}
    visible = [sheet.title for sheet in book.worksheets if sheet.sheet_state == "visible"]
    return _chosen_rows(sheets, visible, reading)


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

    sheets = {sheet.name: (map(value, row) for row in sheet.get_rows()) for sheet in book}
    return _chosen_rows(sheets, [sheet.name for sheet in book if sheet.visibility == 0], reading)


def _chosen_rows(sheets: dict[str, Any], visible: list[str], reading: Reading) -> list[Row]:
    reading.line_word = "row"
    wanted = reading.options["sheet"]
    if wanted is not None:
        known = {str(number): sheet for number, sheet in enumerate(sheets.values(), 1)} | sheets
        if wanted not in known:
            raise reading.error(f"there is no sheet {wanted!r}, only {listing(map(quote, sheets))}")
        return list(_rows(known[wanted], reading))
    # One copy of each sheet's rows is for a first look, which seldom needs them all.
    rows = {title: tee(_rows(sheet, reading)) for title, sheet in sheets.items()}
    filled = [title for title in visible if _has_numbers(rows[title][0])] or list(sheets)[:1]
    if len(filled) > 1:
        raise reading.error(
            f"several sheets hold numbers: {listing(map(quote, filled), 30)}; choose one, as with "
            f"{spell('sheet', filled[0])}"
        )
    if len(sheets) > 1:
        reading.note(f"read the sheet {quote(filled[0])}, the only visible one with numbers")
    return list(rows[filled[0]][1])


def _has_numbers(rows: Iterable[Row]) -> bool:
    """Whether two rows hold numbers, as those of a cover sheet seldom do."""
    return len(list(islice((row for row in rows if any(map(is_number, row.cells))), 2))) == 2


def _rows(sheet: Iterable[Iterable[Any]], reading: Reading) -> Iterator[Row]:
    count = 0
    for line, values in enumerate(sheet, 1):
        cells = list(map(as_cell, values))
        count += len(cells) + 1
        reading.limit(count, MAX_TEXT_CELLS, "cells")
        yield Row(line, cells)


def as_cell(value: Any) -> str:
    if isinstance(value, float):
        return Stored(repr(float(value)).removesuffix(".0"))
    return "" if value is None else clean(str(value))
