"""Names and numbers as people read them, in tables, pictures and reports."""

import math
import unicodedata
from typing import Any

from seawall._base.dates import PERIOD_NAMES

# Controls, lone surrogates and line separators; and what reverses or that XML forbids.
_UNPRINTABLE_CATEGORIES = ("Cc", "Cs", "Zl", "Zp")
_UNPRINTABLE = frozenset("\u202a\u202b\u202c\u202d\u202e\u2066\u2067\u2068\u2069\ufffe\uffff")


def printable(name: Any) -> str:
    """The text, with an escape for each character that would act on a terminal or a page."""
    text = str(name)
    if text.isprintable():
        return text
    return "".join(
        ascii(letter)[1:-1]
        if letter in _UNPRINTABLE or unicodedata.category(letter) in _UNPRINTABLE_CATEGORIES
        else letter
        for letter in text
    )


def width(text: str) -> int:
    """The columns that it takes in a terminal: two for a Japanese letter, none for an accent."""
    return sum(
        0 if unicodedata.combining(letter) else 1 + (unicodedata.east_asian_width(letter) in "WF")
        for letter in text
    )


def percent(value: float | None, *, signed: bool = False, places: int = 2) -> str:
    """A fraction in percent. Nothing that is not zero is rounded to look like it."""
    if value is None or not math.isfinite(value):
        return ""
    value = 0.0 if abs(value) < 1e-9 else 100 * value
    if 0 < abs(value) < 10 ** (1 - places):
        places = 1 - math.floor(math.log10(abs(value)))
    return f"{value:{'+' if signed and value else ''},.{places}f}%"


def period_name(periods_per_year: float | None) -> str:
    return PERIOD_NAMES.get(periods_per_year or 0, "period")
