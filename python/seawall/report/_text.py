"""A report as text for a terminal."""

import textwrap
from collections.abc import Callable

from seawall._base.wording import printable, width
from seawall.report._document import Document, Grid

_LINE = 88


def as_text(document: Document) -> str:
    blocks = [_table(Grid(["", ""], list(document.facts.items())), str.ljust)]
    for section in document.sections:
        parts = [
            _table(part.without_empty_columns(), str.rjust)
            if isinstance(part, Grid)
            else textwrap.fill(printable(part), _LINE, break_on_hyphens=False)
            for part in section.parts
            if isinstance(part, Grid | str)
        ]
        if parts:
            blocks.append(f"{section.title}\n{'-' * len(section.title)}\n" + "\n\n".join(parts))
    return "\n\n".join(filter(None, blocks)) + "\n"


def _table(grid: Grid, justify: Callable[[str, int], str]) -> str:
    rows = [list(map(printable, row)) for row in (grid.header, *grid.rows) if any(row)]
    widths = [max(map(width, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join(
            (justify if j else str.ljust)(cell, widths[j] + len(cell) - width(cell))
            for j, cell in enumerate(row)
        ).rstrip()
        for row in rows
    )
