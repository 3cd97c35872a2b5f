"""Row labels to dates. One order of day, month and year must fit the whole column."""

import contextlib
import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

import numpy as np

from seawall.io._options import either, spell
from seawall.io._reading import Reading, coded

# English, German, French, Spanish, Italian, Dutch and Portuguese. Any three letters or more that
# begin the names of just one month stand for it.
_MONTH_NAMES = (
    "january januar janvier enero gennaio januari janeiro jänner",
    "february februar février fevrier febrero febbraio februari fevereiro",
    "march märz mrz mär mars marzo maart mrt março",
    "april avril abril aprile",
    "may mai mayo maggio mei maio",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august août aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember décembre diciembre dicembre dezembro",
)
_MONTHS = {
    name[:length]: month
    for month, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for length in range(3, len(name) + 1)
    if name[:length] != "jui"
}
_TIME = re.compile(
    r"(?:t|,?\s+)([01]?\d|2[0-4]):([0-5]\d)(?::(\d\d(?:[.,]\d+)?))?\s*([ap]m)?\s*"
    r"(?:z|utc|gmt)?(?:([-+])(\d\d):?(\d\d)?)?$"
)
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+")
_NUMERIC = re.compile(r"(\d{1,4})([-/. ]) ?(\d\d?)\2 ?(\d{4}|\d\d?)\.?")
_YEAR = r"(?P<y>(?:1[6-9]|2[01])\d\d)"
_NAME = r"(?P<name>[^\W\d_]{3,9})\.?"
_DAY = r"(?P<d>\d\d?)(?:st|nd|rd|th|\.)?"
_SPELLINGS = tuple(
    re.compile(pattern)
    for pattern in (
        rf"{_YEAR}[-/m](?P<m>\d\d?)",
        rf"(?P<m>\d\d?)[-/]{_YEAR}",
        rf"{_YEAR}[- ]?q(?P<q>[1-4])",
        rf"q(?P<q>[1-4])[- /]?{_YEAR}",
        rf"{_YEAR}-?w(?P<w>\d\d)",
        rf"{_YEAR}[年년] ?(?P<m>\d\d?)[月월] ?(?:(?P<d>\d\d?)[日일])?",
        rf"{_YEAR}[-/ ]{_NAME}(?:[-/ ]{_DAY})?",
        rf"(?:{_DAY}[-/ ]?)?{_NAME},?[-/ ]?(?P<y>\d{{4}}|\d\d)",
        rf"{_NAME}[-/ ]{_DAY}(?:, ?|[-/ ])(?P<y>\d{{4}}|\d\d)",
    )
)
_COMPACT = re.compile(rf"{_YEAR}(?:\.?(?P<m>\d\d)(?P<d>\d\d)?)?")
# YYYYMMDD from a program that took it for an amount: 20240131.0 or 20,240,131.
_DAY_AS_AMOUNT = re.compile(r"(\d\d)([,.'\s]?)(\d{3})\2(\d{3})(?:[.,]0+)?")
_DATE_NAME = re.compile(
    r"(?:.*[ _])?(?:dates?|datum|data|fecha|datetime|timestamp|time|day|month|year|jahr|caldt"
    r"|yyyymm(?:dd)?|period|week|quarter|(?:data|trade|trading|price|asof)date|trddt|yearmonth)",
    re.IGNORECASE,
)
_ISO = re.compile(r"[12]\d{3}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d)?)?", re.ASCII)
# Dates saved as a count: its spelling, its origin, the seconds in one step, and its name.
_COUNTS = (
    (r"[1-7]\d{4}(?:[.,]\d+)?", datetime(1899, 12, 30), 86_400, "a spreadsheet's day numbers"),
    (r"\d{9,10}", datetime(1970, 1, 1), 1, "Unix time in seconds"),
    (r"\d{12,13}", datetime(1970, 1, 1), 0.001, "Unix time in milliseconds"),
)
_ORDER_NAMES = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}


class _Parts(NamedTuple):
    numbers: tuple[int, int, int]
    orders: tuple[str, ...]  # those in which the numbers might stand
    time: timedelta
    offset: timedelta


def is_date(cell: str) -> bool:
    """Whether the cell is spelled as a date, and could not be a number."""
    return 5 <= len(cell) <= 50 and _split(cell, compact=False) is not None


def is_date_name(name: str) -> bool:
    return bool(_DATE_NAME.fullmatch(name))


def is_compact_date(cell: str) -> bool:
    """Whether the cell could be YYYYMM or YYYYMMDD."""
    digits = (cell.isdigit() and len(cell) in (6, 8)) or _DAY_AS_AMOUNT.fullmatch(cell)
    parts = _split(cell, compact=True) if digits else None
    return parts is not None and _build(parts, "ymd") is not None


def holds_dates(cells: Sequence[str], name: str, *, numbers: bool) -> bool:
    """Whether most cells are dates. With `numbers`, 202401 and the like count too."""
    sample = [cell for cell in cells[:100] if cell]
    pattern = r"(?:1[89]|20)\d\d"
    if re.search("dat|time", name, re.IGNORECASE) and is_date_name(name):
        pattern += r"(?:\.\d\d)?|" + "|".join(spelling for spelling, *_ in _COUNTS)
    count = sum(
        is_date(cell) or (numbers and (is_compact_date(cell) or bool(re.fullmatch(pattern, cell))))
        for cell in sample
    )
    return 2 * count >= len(sample) > 0


def parse_dates(column: Sequence[str], lines: Sequence[int], reading: Reading) -> Any:
    """An array with the date of each row. Each distinct cell is parsed once."""
    cells = coded(column)
    if all(map(_ISO.fullmatch, cells.words)):
        with contextlib.suppress(ValueError):  # the long way names the line
            return np.array(cells.words, "datetime64[us]")[cells.codes]
    firsts = np.flatnonzero(np.diff(np.maximum.accumulate(cells.codes), prepend=-1))
    dates, short = _parse(cells.words, [lines[row] for row in firsts.tolist()], reading)
    if short:
        years = np.array([date.year for date in dates])[cells.codes]
        if len(leaps := np.flatnonzero(np.abs(np.diff(years)) > 50)):
            if not (dates := _across_centuries([dates[code] for code in cells.codes])):
                raise reading.error(
                    f"{reading.cell(cells[leaps[0] + 1], lines[leaps[0] + 1])} has a year "
                    f"of uncertain century; give years four digits, or sort the rows by date"
                )
            cells = replace(cells, codes=slice(None))
        reading.note(f"took two-digit years to run from {min(dates):%Y} to {max(dates):%Y}")
    return np.array(dates, "datetime64[us]")[cells.codes]


def _across_centuries(dates: list[datetime]) -> list[datetime]:
    """Count centuries back from the newest row, or give nothing if the rows are not in order."""
    leaps = (round((before.year - after.year) / 100) for before, after in pairwise(dates))
    years = [d.year + 100 * n for d, n in zip(dates, accumulate(leaps, initial=0), strict=True)]
    shift = dates[years.index(max(years))].year - max(years)
    # Dates that start again for each asset would pass for further centuries.
    if max(years) - min(years) >= 100 and 3 * len(set(dates)) < 2 * len(dates):
        return []
    with contextlib.suppress(ValueError):
        moved = [date.replace(year=year + shift) for date, year in zip(dates, years, strict=True)]
        if sorted(moved) in (moved, moved[::-1]):
            return moved
    return []


def _parse(
    cells: Sequence[str], lines: Sequence[int], reading: Reading
) -> tuple[list[datetime], bool]:
    """The dates, and whether their years have two digits."""

    def fault(row: int, cause: str) -> Exception:
        remedy = f"correct it, or use {spell('skip_lines', [lines[row]])}"
        return reading.error(f"{reading.cell(cells[row], lines[row])} {cause}; {remedy}")

    if (counts := _from_counts(cells, reading)) is not None:
        return counts, False
    parts = []
    for row, cell in enumerate(cells):
        if (split := _split(cell, compact=True)) is None:
            raise fault(row, "is not a date, but stands in the column of dates")
        parts.append(split)

    given = reading.options["date_order"]
    open_rows = [row for row, part in enumerate(parts) if len(part.orders) > 1]
    orders = [given] if given else parts[open_rows[0]].orders if open_rows else ["ymd"]
    tried = {order: [_build(part, order) for part in parts] for order in orders}
    valid = {o: [d for d in dates if d] for o, dates in tried.items() if None not in dates}
    if not valid:
        order = min(tried, key=lambda order: tried[order].count(None))
        how = f" when read {_ORDER_NAMES[order]}, like the others" if open_rows else ""
        raise fault(tried[order].index(None), f"is not a date of the calendar{how}")
    order = _choose_order(valid, cells, lines, reading)
    dates, short = valid[order], any(max(part.numbers) < 100 for part in parts)
    if open_rows and not given:
        row = open_rows[0]
        meaning = f"{dates[row].day} {dates[row]:%B}" if short else f"{dates[row]:%Y-%m-%d}"
        reading.note(f"dates are {_ORDER_NAMES[order]}: {cells[row]} is {meaning}")
    # Daily data stamped with local midnight keep their calendar days.
    if any(part.offset for part in parts) and any(part.time for part in parts):
        reading.note("converted times to UTC")
        for row, part in enumerate(parts):
            try:
                dates[row] -= part.offset
            except OverflowError:
                raise fault(row, "lies outside the calendar in UTC") from None
    return dates, short


def _choose_order(
    valid: dict[str, list[datetime]], cells: Sequence[str], lines: Sequence[int], reading: Reading
) -> str:
    # Year-first dates with two-digit years are rare: doubt only if they would lie closer together.
    span = {order: max(dates) - min(dates) for order, dates in valid.items()}
    rivals = [order for order in valid if order != "ymd"]
    if "ymd" in valid and all(span["ymd"] < span[order] for order in rivals):
        rivals.append("ymd")
    for row, dates in enumerate(zip(*(valid[order] for order in rivals), strict=True)):
        if len(set(dates)) > 1:
            raise reading.error(
                f"the date {reading.cell(cells[row], lines[row])} may be "
                f"{' or '.join(f'{date:%Y-%m-%d}' for date in dates)}, and no other row settles "
                f"it; use {either('date_order', *rivals)}"
            )
    return rivals[0]


def _from_counts(cells: Sequence[str], reading: Reading) -> list[datetime] | None:
    """Dates saved as a spreadsheet's day numbers or as Unix time."""
    for pattern, origin, seconds, name in _COUNTS:
        if all(re.fullmatch(pattern, cell) for cell in cells):
            counts = (round(float(cell.replace(",", ".")) * seconds, 3) for cell in cells)
            dates = [origin + timedelta(seconds=count) for count in counts]
            reading.note(f"read the dates as {name}: {cells[0]} is {dates[0]:%Y-%m-%d}")
            return dates
    return None


def _split(cell: str, *, compact: bool) -> _Parts | None:
    text = _WEEKDAY.sub("", " ".join(cell.lower().split()))
    if compact and (amount := _DAY_AS_AMOUNT.fullmatch(text)):
        text = "".join(amount.group(1, 3, 4))
    time = offset = timedelta()
    if ":" in text and (clock := _TIME.search(text)):
        hour, minute, second, half, sign, zone_hour, zone_minute = clock.groups("0")
        hours = int(hour) if half == "0" else int(hour) % 12 + 12 * (half == "pm")
        time = timedelta(hours=hours, minutes=int(minute), seconds=float(second.replace(",", ".")))
        offset = timedelta(hours=int(zone_hour), minutes=int(zone_minute))
        offset *= -1 if sign == "-" else 1
        text, compact = text[: clock.start()], True
    if match := _NUMERIC.fullmatch(text):
        first, _, middle, last = match.groups()
        orders = {(4, 1): "ymd", (4, 2): "ymd", (2, 2): "dmy mdy ymd"}.get(
            (len(first), len(last)), "dmy mdy" if len(first) < 3 and len(last) > 1 else ""
        )
        numbers = (int(first), int(middle), int(last))
        return _Parts(numbers, tuple(orders.split()), time, offset) if orders else None
    for spelling in (*_SPELLINGS, _COMPACT) if compact else _SPELLINGS:
        if match := spelling.fullmatch(text):
            found = {key: value for key, value in match.groupdict().items() if value}
            year, day = int(found["y"]), int(found.get("d", 1))
            month = 3 * int(found["q"]) - 2 if "q" in found else int(found.get("m", 1))
            if "name" in found and not (month := _MONTHS.get(found["name"], 0)):
                return None
            if "w" in found:
                monday = 3 - datetime(year, 1, 4).weekday()  # the first ISO week holds 4 January
                time = timedelta(days=monday, weeks=int(found["w"]) - 1)
            return _Parts((year, month, day), ("ymd",), time, offset)
    return None


def _build(parts: _Parts, order: str) -> datetime | None:
    order = order if len(parts.orders) > 1 else parts.orders[0]
    year, month, day = (parts.numbers[order.index(letter)] for letter in "ymd")
    if year < 100:
        year += 1900 if year >= 69 else 2000
    try:
        return datetime(year, month, day) + parts.time
    except (ValueError, OverflowError):
        return None
