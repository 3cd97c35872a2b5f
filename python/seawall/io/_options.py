"""The readers' options, declared once for Python and for the command line."""

import difflib
import json
import numbers
import re
import shlex
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from seawall._base.checks import as_choice
from seawall._base.errors import InputError


@dataclass(frozen=True)
class Option:
    """One keyword of `read_table` and `read_returns`. None always means "not given".

    Attributes:
        name: The keyword.
        type: `str`, `bool` (the flags `--name` and `--no-name`) or `list` (one or more strings).
        help: One line for people.
        choices: The values allowed, if they are few.
        returns_only: Whether only `read_returns` takes it.
    """

    name: str
    type: type
    help: str
    choices: tuple[str, ...] = ()
    returns_only: bool = False

    @property
    def flag(self) -> str:
        """The spelling on the command line."""
        return "--" + self.name.replace("_", "-")


UNITS = {"fraction": 1, "percent": 100, "basis-points": 10_000}

OPTIONS = (
    Option("encoding", str, "the text encoding, such as cp1251"),
    Option("separator", str, "the character between cells, or tab, space or none"),
    Option("decimal", str, "the decimal mark", (".", ",")),
    Option("sheet", str, "the sheet of a workbook, by name or number from 1"),
    Option("table", str, "one of several stacked tables, by number from 1 or part of its title"),
    Option("field", str, "the field to take where each asset has several, such as Close"),
    Option("header", bool, "whether a row of names stands above the numbers"),
    Option("index", bool, "whether the first column labels the rows"),
    Option("skip_lines", list, "lines to ignore, by number from 1"),
    Option("date_order", str, "the order of day, month and year", ("dmy", "mdy", "ymd")),
    Option("newest_first", bool, "whether rows without dates run from newest to oldest"),
    Option("missing_marks", list, "further cells that mean a missing value"),
    Option("units", str, "the units of numbers that have no percent sign", tuple(UNITS)),
    Option("columns", list, "the columns to keep, in this order"),
    Option("exclude", list, "columns to leave out"),
    Option("since", str, "the first date or row label to keep, such as 2010 or 2010-06-30"),
    Option("until", str, "the last date or row label to keep"),
    Option("repeats", str, "which of a repeated name or date to keep", ("first", "last")),
    Option(
        "missing",
        str,
        "what to do about missing values",
        ("error", "trim", "drop-rows", "drop-assets", "fill"),
        returns_only=True,
    ),
    Option("check", bool, "whether to refuse numbers unlike the stated kind", (), True),
    Option("quiet", bool, "do not print what was inferred"),
)
_BY_NAME = {option.name: option for option in OPTIONS}


def spell(name: str, value: Any) -> str:
    """An option in both spellings, such as `decimal="," (--decimal ,)`."""
    flag = _BY_NAME[name].flag
    if isinstance(value, bool):
        return f"{name}={value} ({flag if value else '--no-' + flag[2:]})"
    words = shlex.join(map(str, value if isinstance(value, list) else [value]))
    glue = "=" if re.match(r"'?-(?![\d.]+$)", words) else " "  # lest it pass for another flag
    return f"{name}={json.dumps(value, ensure_ascii=False)} ({flag}{glue}{words})"


def either(name: str, *values: Any) -> str:
    return " or ".join(spell(name, value) for value in values)


def suggest(word: str, known: Iterable[str]) -> str:
    close = difflib.get_close_matches(word, list(known), n=1)
    return f" (did you mean {close[0]!r}?)" if close else ""


def check_options(given: Mapping[str, Any], *, returns: bool) -> dict[str, Any]:
    """Every option by name: None, a bool, a string or a list of strings."""
    allowed = [option.name for option in OPTIONS if returns or not option.returns_only]
    checked: dict[str, Any] = dict.fromkeys(_BY_NAME)
    for name, value in given.items():
        if name not in allowed:
            hint = "; read_returns takes it" if name in _BY_NAME else suggest(name, allowed)
            raise InputError(f"there is no option {name!r}{hint}")
        if value is not None:
            checked[name] = _convert(_BY_NAME[name], value)
    return checked


def _convert(option: Option, value: Any) -> Any:
    if option.choices:
        return as_choice(value, option.name, option.choices)
    if option.type is bool:
        if not isinstance(value, bool | np.bool_):
            raise InputError(f"{option.name} must be True or False, not {value!r}")
        return bool(value)
    several = isinstance(value, Iterable) and not isinstance(value, str)
    if option.type is list:
        return [str(item) for item in (value if several else [value])]
    plain = isinstance(value, str | numbers.Integral | np.datetime64) or hasattr(value, "year")
    if isinstance(value, bool) or not plain:
        raise InputError(f"{option.name} must be a string, not {value!r}")
    return str(value)
