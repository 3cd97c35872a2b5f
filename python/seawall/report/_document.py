"""The parts of a report, whatever it is written in."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from seawall._base.wording import period_name
from seawall.portfolio.studies._measures import Measure


class Grid(NamedTuple):
    """A table of text whose first column holds names. `bars` has a signed length for each row."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    bars: Sequence[float] | None = None

    def without_empty_columns(self) -> "Grid":
        kept = [j for j in range(len(self.header)) if not j or any(row[j] for row in self.rows)]
        header, *rows = ([row[j] for j in kept] for row in (self.header, *self.rows))
        return Grid(header, rows, self.bars)


class Chart(NamedTuple):
    """`draw` takes `ax` and gives it back."""

    draw: Callable[..., Any]
    title: str = ""
    height: float = 2.6


class Section(NamedTuple):
    """Its parts are paragraphs, tables and charts."""

    title: str
    parts: Sequence[str | Grid | Chart]


@dataclass(frozen=True)
class Context:
    """What is known about a result that the result does not say itself.

    Attributes:
        returns: The history behind it, or None.
        facts: Lines for the head of the report, by name.
        tails: The histories and levels of the CVaRs to draw, with a title for each.
    """

    measure: Measure
    periods_per_year: float | None = None
    returns: Any = None
    facts: dict[str, str] = field(default_factory=dict)
    notes: Sequence[str] = ()
    tails: Sequence[tuple[Any, float, str]] = ()

    @property
    def period(self) -> str:
        return period_name(self.periods_per_year)

    def annual(self, value: float | None, power: float = 1.0) -> float | None:
        """A mean grows with time, and a deviation with its root."""
        if value is None or self.periods_per_year in (None, 1):
            return None
        return float(value * (self.periods_per_year or 1) ** power)


class Document(NamedTuple):
    title: str
    facts: dict[str, str]
    sections: Sequence[Section]

    @property
    def charts(self) -> list[Chart]:
        return [part for each in self.sections for part in each.parts if isinstance(part, Chart)]


def sentence_case(text: str) -> str:
    return text[:1].upper() + text[1:]


def asset_names(labels: Sequence[Hashable] | None, count: int) -> list[str]:
    return [f"asset {j}" for j in range(count)] if labels is None else list(map(str, labels))
