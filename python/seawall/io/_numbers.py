"""Cells to floats: decimal marks, thousands separators, percent signs and missing values."""

import contextlib
import math
import re
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from seawall._base.checks import Array
from seawall.io._dates import is_date
from seawall.io._options import UNITS, either, spell
from seawall.io._reading import Column, Grid, Reading, counted, distinct, listing, quote

_MISSING = re.compile(
    r"|[-\u2013\u2014\u2212.?:*]+|[-+]?nan%?|n[./]? ?[adcmv]\.?|nat|null|none|nil|missing|<na>"
    r"|\\n|k\.a\.|#(?:n/a.*|na|nv|div/0!|value!|ref!|num!|null!|name\?|wert!|zahl!)",
    re.IGNORECASE,
)
_MIXED = ".,"
_GAP = "an empty or marked cell"
_FULL_WIDTH = {code + 0xFEE0: code for code in b"0123456789.,+-%"}
# CRSP and SAS say why a value is missing with a letter.
LETTER_CODES = frozenset(dot + letter for dot in ("", ".") for letter in "ABCDEPST")
_CURRENCY = r"(?:[A-Z]{0,2}\$|[€£¥₹₩₽]|(?:USD|EUR|GBP|CHF|JPY)\s)"
_UNIT = r"(?:[$€£¥₹₩₽]|USD|EUR|GBP|CHF|JPY)"
_SIGN = r"[-+\u2212\u2013]"
_PLAIN = {mark: re.compile(rf"-?\d+(?:[{mark}]\d*)?(?:[eE][-+]?\d+)?") for mark in ".,"}
_PLAIN[_MIXED] = re.compile(r"-?\d+")


def _grammar(decimal: str, grouping: str) -> re.Pattern[str]:
    gap = rf"[{grouping} '\u2019\u00a0\u202f\u2009]"
    grouped = rf"[1-9]\d{{0,2}}(?:{gap}\d{{3}})+|[1-9]\d?(?:{gap}\d\d)+{gap}\d{{3}}"
    return re.compile(
        rf"(?P<open>\()?(?P<sign>{_SIGN})?(?:{_CURRENCY}\s?(?P<inner>{_SIGN})?)?"
        rf"(?=[{decimal}]?\d)(?P<whole>{grouped}|\d*)(?:[{decimal}](?P<part>\d*))?"
        rf"(?:[eE](?P<power>{_SIGN}?\d{{1,4}}))?(?P<after>-)?\s?(?:(?P<percent>%)|{_UNIT})?"
        r"(?(open)\))"
    )


_NUMBER = {".": _grammar(".", ","), ",": _grammar(",", ".")}


class Stored(str):
    """A number that the file stores as a number, so that no decimal mark applies to it."""


def is_number(cell: str) -> bool:
    return bool(_NUMBER["."].fullmatch(cell) or _NUMBER[","].fullmatch(cell))


def is_missing(cell: str) -> bool:
    return bool(_MISSING.fullmatch(cell))


def parse_columns(
    columns: Sequence[Column],
    names: Sequence[str],
    lines: Sequence[int],
    whole: Grid,
    reading: Reading,
) -> Array:
    """Columns taken from the `whole` grid as a matrix, with NaN where a value is missing."""
    decimal = reading.options["decimal"] or _decimal_mark(columns, lines, whole, reading)
    divisor = UNITS[reading.options["units"] or "fraction"]
    parser = _Parser(reading, decimal, lines, several=len(columns) > 1)
    values = whole.matrix
    typed = [id(column) for column in whole.columns if isinstance(column, np.ndarray)]
    if values is None or typed != list(map(id, columns)) or len(typed) != values.shape[1]:
        values = np.empty((len(lines), len(columns)), order="F")
    elif not parser.marks and np.fmin.reduce(values, None) > max(reading.sentinels):
        parser.count(_GAP, np.isnan(values))
        parser.report()
        return values if divisor == 1 else values / divisor
    for place, (column, name) in enumerate(zip(columns, names, strict=True)):
        values[:, place] = parser.parse(column, name, divisor)
    parser.report()
    return values


def survey_marks(
    columns: Sequence[Column], lines: Sequence[int], reading: Reading
) -> tuple[dict[str, str], dict[str, str]]:
    """For each mark, a cell in which it must be the decimal mark, and one in which it may be."""
    proof: dict[str, str] = {}
    doubt: dict[str, str] = {}
    for mark, other in (".,", ",."):
        for column in columns:
            if mark in proof or mark not in "".join(distinct(column)):
                continue
            for line, cell in zip(lines, column, strict=True):
                if mark in cell and type(cell) is not Stored and _NUMBER[mark].fullmatch(cell):
                    found = doubt if _NUMBER[other].fullmatch(cell) else proof
                    found.setdefault(mark, reading.cell(cell, line))
                    if found is proof:
                        break
    return proof, doubt


def _decimal_mark(
    columns: Sequence[Column], lines: Sequence[int], whole: Grid, reading: Reading
) -> str:
    proof, doubt = survey_marks(columns, lines, reading)
    if any(isinstance(column, np.ndarray) for column in columns):
        proof = reading.proofs | proof
    if doubt and not proof:  # the rows and columns that were left out may settle it
        proof = reading.proofs | survey_marks(whole.columns, whole.lines, reading)[0]
    if len(proof) == 2:
        reading.note(f"the decimal marks are mixed: {proof['.']}, but {proof[',']}")
        return _MIXED
    if "," in proof:
        reading.note(f"the decimal mark is a comma, as in {proof[',']}")
        return ","
    if not proof and ("," in doubt or (doubt and reading.separator == ";")):
        raise reading.error(
            f"the mark in {doubt.get(',') or doubt['.']} may be a decimal mark or a thousands "
            f"separator; give the decimal mark with {either('decimal', '.', ',')}"
        )
    if not proof and doubt and reading.separator != ",":
        reading.note(f"took the point in {doubt['.']} as the decimal mark")
    return "."


class _Parser:
    """Parses column after column, and gathers what it met for one set of notes."""

    def __init__(self, reading: Reading, decimal: str, lines: Sequence[int], several: bool) -> None:
        self.reading, self.decimal, self.lines, self.several = reading, decimal, lines, several
        self.marks = set(reading.options["missing_marks"] or ())
        self.missing: Counter[str] = Counter()
        self.examples: dict[str, str] = {}

    def parse(self, column: Column, name: str, divisor: int) -> Array:
        signed = None
        if isinstance(column, np.ndarray):
            values: Array = np.array(column, float)
            self.count(_GAP, np.isnan(values))
        elif (bare := self._bare_numbers(column)) is not None:
            values = bare
        else:
            values = np.array([self._cell(cell, row, name) for row, cell in enumerate(column)])
            signed = np.array(["%" in cell for cell in column]) & ~np.isnan(values)
        if np.isinf(values).any():
            line = self.lines[int(np.isinf(values).argmax())]
            raise self.reading.error(
                f"{quote(name)} is infinite on {self.reading.at(line)}; {self._remedy(name, line)}"
            )
        self._blank_sentinels(values, name)
        if signed is not None and signed.any():
            self.reading.percent_signs = True
            unsigned = np.flatnonzero(~signed & (np.abs(values) > 0))
            if len(unsigned) and not self.reading.options["units"]:
                raise self.reading.error(
                    f"{quote(name)} has percent signs, but {quote(column[unsigned[0]])} on "
                    f"{self.reading.at(self.lines[unsigned[0]])} has none; give the units of such "
                    f"cells with {either('units', 'percent', 'fraction')}"
                )
            return np.where(signed, values, values / divisor)
        return values / divisor

    def _remedy(self, name: str, line: int, *others: str) -> str:
        choices = [*others, *[spell("exclude", [name])] * self.several, spell("skip_lines", [line])]
        return f"correct it, or use {' or '.join(choices)}"

    def count(self, mark: str, found: Any) -> None:
        self.missing += Counter({mark: int(np.count_nonzero(found))})  # which drops a zero

    def report(self) -> None:
        for what, cell in self.examples.items():
            self.reading.note(f"{what}, as in {quote(cell)}")
        if self.missing:
            marks = (f"{mark} ({counted(n, 'cell')})" for mark, n in self.missing.items())
            self.reading.note(f"read as missing: {listing(marks)}")

    def _bare_numbers(self, column: Sequence[str]) -> Array | None:
        """The quick way for the usual column, which needs no look at each cell."""
        text = ";".join(column).encode(errors="replace")
        allowed = b"0123456789+-eE;" + self.decimal.encode()
        if self.marks or self.decimal == _MIXED or text.translate(None, allowed):
            return None
        cells = text.replace(b",", b".").split(b";")
        try:
            return np.array(list(map(float, cells))) if len(cells) == len(column) else None
        except ValueError:
            return None

    def _cell(self, cell: str, row: int, name: str) -> float:
        if type(cell) is Stored or (
            cell not in self.marks and _PLAIN[self.decimal].fullmatch(cell)
        ):
            return float(cell.replace(",", "."))
        if cell in self.marks or cell in self.reading.codes or is_missing(cell):
            self.missing[quote(cell) if cell else "an empty cell"] += 1
            return math.nan
        text = cell.translate(_FULL_WIDTH)
        matches = [match for mark in self.decimal if (match := _NUMBER[mark].fullmatch(text))]
        if len({match["whole"] for match in matches}) != 1:
            line = self.lines[row]
            cause = "has an uncertain decimal mark" if matches else "is not a number"
            if is_date(cell):
                cause = "is a date, but all assets must share one column of dates"
            elif not matches and is_number(cell):
                cause += f" with the decimal mark {self.decimal!r}"
            raise self.reading.error(
                f"{self.reading.cell(cell, line)}, under {quote(name)}, {cause}; "
                f"{self._remedy(name, line, spell('missing_marks', [cell]))}"
            )
        match = matches[0]
        whole, power = match["whole"], int(re.sub("[\u2212\u2013]", "-", match["power"] or "0"))
        if whole and not whole.isdigit():
            whole = re.sub(r"\D", "", whole)
            self.examples.setdefault("removed thousands separators", cell)
        if match["percent"]:
            power -= 2  # exact, where a division would round twice
            self.examples.setdefault("divided numbers with a percent sign by 100", cell)
        if match["open"]:
            self.examples.setdefault("read numbers in brackets as negative", cell)
        signs = match.group("open", "sign", "inner", "after")
        negative = any(sign not in (None, "+") for sign in signs)
        return float(f"{'-' * negative}{whole}.{match['part'] or 0}e{power}")

    def _blank_sentinels(self, values: Array, name: str) -> None:
        if self.reading.options["missing_marks"] is not None:
            for mark in self.marks:
                with contextlib.suppress(ValueError):
                    self._blank(values, float(mark))
            return
        sentinels = self.reading.sentinels
        if not (values <= max(sentinels)).any():
            return
        for mark in (mark for mark in sentinels if mark in values):
            lowest = np.nanmin(values[~np.isin(values, sentinels)], initial=0)
            if f"{mark:g}" in self.reading.prose or lowest > max(mark, -100):
                self._blank(values, mark)
            else:
                self.reading.note(
                    f"kept {mark:g} under {quote(name)} as a number; if it means a missing "
                    f"value, use {spell('missing_marks', [f'{mark:g}'])}"
                )

    def _blank(self, values: Array, mark: float) -> None:
        self.count(f"{mark:g}", found := values == mark)
        values[found] = math.nan
