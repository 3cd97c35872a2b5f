"""What the stages of one read share: the options, the notes and the raw table."""

import os
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from seawall._base.checks import Array
from seawall._base.errors import InputError

FilePath = str | os.PathLike[str]
Column = Sequence[str] | Array


class Row(NamedTuple):
    line: int
    cells: list[str]


@dataclass
class Grid:
    """One table, cut out of its file but not yet understood. Typed formats give some arrays."""

    headers: list[list[str]]
    columns: list[Column]
    lines: Sequence[int]


@dataclass
class Reading:
    path: Path
    options: dict[str, Any]
    notes: list[str] = field(default_factory=list)
    line_word: str = "line"
    separator: str | None = None
    prose: str = ""  # the text around the table, which may name a missing-value mark
    percent_signs: bool = False
    index_name: str | None = None

    def note(self, text: str) -> None:
        self.notes.append(text)

    def error(self, text: str) -> InputError:
        return InputError(f"{self.path}: {text}")

    def at(self, *lines: int) -> str:
        return f"{self.line_word}{'s' * (len(lines) > 1)} {listing(lines)}"


@contextmanager
def reading_of(path: FilePath, options: dict[str, Any]) -> Iterator[Reading]:
    """Print the notes at the end, also after an error, which they may explain."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be the name of a file, not a {type(path).__name__}")
    if "\0" in str(path):
        raise InputError("path has a NUL character")
    reading = Reading(Path(os.path.expanduser(path)), options)
    try:
        yield reading
    finally:
        if not options["quiet"] and sys.stderr:
            sys.stderr.write("".join(f"{reading.path.name}: {note}\n" for note in reading.notes))


def listing(items: Iterable[object], most: int = 6) -> str:
    words = [str(item) for item in items]
    rest = f" and {len(words) - most:,} more" if len(words) > most else ""
    return ", ".join(words[:most]) + rest


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def quote(piece: object) -> str:
    """A piece of the file, short and with its control characters escaped."""
    text = str(piece)
    return repr(text if len(text) <= 60 else text[:57] + "...")
