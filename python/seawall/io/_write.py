"""Writing files whole or not at all, and CSV that is safe to open in a spreadsheet."""

import csv
import io
import math
import numbers
import os
import secrets
import shutil
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any, Literal

import numpy as np

from seawall._base.checks import as_choice
from seawall._base.errors import InputError
from seawall._base.extras import require
from seawall._base.labels import in_memory
from seawall.io._reading import FilePath

_FORMULA_STARTS = tuple("=+-@\uff1d\uff0b\uff0d\uff20")


@contextmanager
def atomic_write(path: FilePath, mode: Literal["w", "wb"] = "w") -> Iterator[IO[Any]]:
    """Open a file that replaces `path` only if the block ends without an error.

    Text is UTF-8. A symbolic link is followed, and an existing file keeps its permissions.
    A device or a pipe is written directly.

    Raises:
        InputError: The file cannot be written.

    Example:
        >>> with atomic_write("frontier.png", "wb") as file:  # doctest: +SKIP
        ...     figure.savefig(file, format="png")
    """
    as_choice(mode, "mode", ("w", "wb"))
    text: dict[str, Any] = {"encoding": "utf-8", "newline": ""} if mode == "w" else {}
    named = Path(os.path.expanduser(path))
    try:
        if named.exists() and not named.is_file():
            with named.open(mode, **text) as file:
                yield file
            return
        target = Path(os.path.realpath(named))
        temporary = target.with_name(f".{target.name[:40]}.{secrets.token_hex(6)}.tmp")
        try:
            with temporary.open(mode.replace("w", "x"), **text) as file:
                if target.exists():
                    shutil.copymode(target, temporary)
                yield file
                file.flush()
                os.fsync(file.fileno())
            temporary.replace(target)
        finally:
            temporary.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from error


def format_csv(rows: Iterable[Iterable[Any]]) -> str:
    """Rows of names and numbers as CSV text. A pandas frame gives its header and labels too.

    Floats keep every digit, and None and NaN become empty cells. Text that a spreadsheet would
    run as a formula gets a leading apostrophe, which `read_table` takes off again.

    Example:
        >>> print(format_csv([("asset", "weight"), ("=A1", -0.25)]), end="")
        asset,weight
        '=A1,-0.25
    """
    table: Any = in_memory(rows)
    if isinstance(table, Mapping):
        is_columns = any(np.ndim(entry) for entry in table.values())
        table = require("pandas").DataFrame(dict(table)) if is_columns else table.items()
    elif hasattr(table, "iter_rows"):
        table = [table.columns, *table.iter_rows()]
    elif hasattr(table, "to_frame") and not hasattr(table, "loc"):
        table = [(table.name,), *zip(table)]
    if hasattr(table, "to_frame"):
        table = table.to_frame()
    if hasattr(table, "itertuples"):
        table = [(table.index.name, *table.columns), *table.itertuples(name=None)]
    lines = []
    for row in table:
        cells = list(map(_cell, row))
        # Where the list separator is not a comma, a spreadsheet splits unquoted text at these.
        risky = any(mark in cell for cell in cells for mark in ";\t\r")
        text = io.StringIO()
        quoting: Any = csv.QUOTE_ALL if risky else csv.QUOTE_MINIMAL
        csv.writer(text, lineterminator="\n", quoting=quoting).writerow(cells)
        lines.append(text.getvalue())
    return "".join(lines)


def write_csv(path: FilePath, rows: Iterable[Iterable[Any]]) -> None:
    """Write `format_csv(rows)` to `path` atomically."""
    with atomic_write(path) as file:
        file.write(format_csv(rows))


def _cell(value: Any) -> str:
    if isinstance(value, numbers.Integral):
        return str(value)
    if isinstance(value, numbers.Real):
        return "" if math.isnan(value) else repr(float(value))
    text = "" if value is None or type(value).__name__ == "NAType" else str(value)
    if hasattr(value, "year"):
        return text.removesuffix(" 00:00:00")
    return "'" + text if text.lstrip("'").lstrip().startswith(_FORMULA_STARTS) else text
