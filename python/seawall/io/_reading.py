"""What the stages of one read share: the options, the notes and the raw table."""

import os
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from io import IOBase
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from seawall._base.checks import Array, Indices
from seawall._base.errors import InputError

FilePath = str | os.PathLike[str]
FilePaths = FilePath | Iterable[FilePath]
Column = Sequence[str] | Array
SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".xlsx", ".xlsm", ".xls", ".parquet", ".gz", ".zip")


@dataclass(frozen=True, eq=False)
class Coded(Sequence[str]):
    """A column of text as its distinct cells, in order of appearance, and an index for each row."""

    words: list[str]
    codes: Any

    def __len__(self) -> int:
        return len(self.codes)

    def __getitem__(self, rows: Any) -> Any:
        codes = self.codes[rows].tolist()
        return self.words[codes] if isinstance(codes, int) else [self.words[i] for i in codes]

    def __iter__(self) -> Iterator[str]:
        return map(self.words.__getitem__, self.codes)

    def merged(self) -> "Coded":
        """With one code for words that tidying has made the same."""
        words = coded(self.words)
        return Coded(words.words, words.codes[self.codes])


def coded(column: Column) -> Coded:
    if isinstance(column, Coded):
        return column
    known: dict[Any, int] = {}
    cells = column.tolist() if isinstance(column, np.ndarray) else column
    codes = np.array([known.setdefault(cell, len(known)) for cell in cells], np.int32)
    return Coded([word if isinstance(word, str) else f"{word:.0f}" for word in known], codes)


def distinct(column: Column) -> Sequence[str]:
    """Every cell of text at least once. An array of numbers has none."""
    if isinstance(column, Coded):
        return column.words
    return () if isinstance(column, np.ndarray) else column


def pick(rows: Indices, *columns: Any) -> Sequence[Any]:
    """Those rows of each column. An array that is wanted whole, or reversed, is not copied."""
    if np.array_equal(rows, every := np.arange(len(columns[0]))):
        return columns
    if np.array_equal(rows, every[::-1]):
        return [column[::-1] for column in columns]
    places = rows.tolist()
    return [
        column[rows] if isinstance(column, np.ndarray | Coded) else [column[row] for row in places]
        for column in columns
    ]


class Row(NamedTuple):
    line: int
    cells: list[str]


@dataclass
class Grid:
    """One table, cut out of its file but not yet understood. Typed formats give some arrays."""

    headers: list[list[str]]
    columns: list[Column]
    lines: Sequence[int]
    matrix: Array | None = None  # the arrays side by side, never infinite, and free to overwrite


@dataclass
class Reading:
    path: Path
    options: dict[str, Any]
    paths: list[Path]
    asset: str  # the name for a history that gives none
    kind: str | None = None
    notes: list[str] = field(default_factory=list)
    line_word: str = "line"
    separator: str | None = None
    prose: str = ""  # the text around the table, which may name a missing-value mark
    encoding: str = "utf-8"
    proofs: dict[str, str] = field(default_factory=dict)  # a cell that shows each decimal mark
    codes: frozenset[str] = frozenset()  # further marks of a missing value, known from the layout
    sentinels: tuple[float, ...] = (-99.99, -999.0, -999.99, -9999.0)
    percent_signs: bool = False
    index_name: str | None = None

    def note(self, text: str) -> None:
        self.notes.append(text)

    def error(self, text: str) -> InputError:
        return InputError(f"{self.path}: {text}")

    def limit(self, size: int, most: int, what: str) -> None:
        if size > most:
            raise self.error(f"the file has more than the limit of {most:,} {what}")

    def cell(self, text: object, line: int) -> str:
        return f"{quote(text)} on {self.at(line)}"

    def at(self, *lines: int) -> str:
        return f"{self.line_word}{'s' * (len(lines) > 1)} {listing(lines)}"


@contextmanager
def reading_of(path: FilePaths, options: dict[str, Any]) -> Iterator[Reading]:
    """Print the notes at the end, also after an error, which they may explain."""
    several = isinstance(path, Iterable) and not isinstance(path, str | bytes | IOBase)
    given: Any = path if several and not hasattr(path, "shape") else [path]
    paths = list(map(as_path, given))
    if not paths:
        raise InputError("path is an empty list")
    place = paths[0] if len(paths) == 1 else Path(f"{paths[0]} and {len(paths) - 1:,} more")
    reading = Reading(place, options, paths, stem(paths[0]))
    try:
        # The guesses at a table's kind survive an overflow, and what is returned is checked.
        with np.errstate(over="ignore", invalid="ignore"):
            yield reading
    finally:
        if not options["quiet"] and sys.stderr:
            sys.stderr.write("".join(f"{reading.path.name}: {note}\n" for note in reading.notes))


def as_path(path: object) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be the name of a file, not a {type(path).__name__}")
    if "\0" in str(path):
        raise InputError("path has a NUL character")
    try:
        os.fsencode(path)
    except UnicodeEncodeError:
        raise InputError(f"path has a character that no file name can hold: {path!a}") from None
    return Path(os.path.expanduser(path))


def stem(path: Path) -> str:
    """The name without its format: that of BRK.B.csv.gz is BRK.B."""
    while path.suffix.lower() in (*SUFFIXES, ".npy"):
        path = Path(path.stem)
    return path.name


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
