"""The one entry point, and the choice of sections."""

from dataclasses import replace
from typing import Any

from seawall import io
from seawall import portfolio as pf
from seawall._base.dates import periods_in_a_year
from seawall._base.errors import InputError
from seawall._base.labels import read_history
from seawall._base.table import show_label
from seawall._base.wording import period_name
from seawall.io._reading import FilePath
from seawall.portfolio._inputs import ScenarioTable
from seawall.portfolio.studies._measures import measure_in, measure_of
from seawall.report._backtest import backtest_sections
from seawall.report._document import Context, Document, Section
from seawall.report._frontier import frontier_sections
from seawall.report._page import as_fragment, as_page
from seawall.report._portfolio import portfolio_sections
from seawall.report._text import as_text


class Report:
    """A result, a frontier or a backtest, for people. Print it, save it, or show it in a notebook.

    The page has charts, for which it needs the `plot` extra.

    Args:
        subject: A `Result` or an `Evaluation`, a `Frontier`, or a `Backtest`.
        risk: The risk that was optimised, which gives the figures their name and their unit.
        returns: The history behind a result or a frontier. It adds the mean, the volatility and
            the losses, and its dates show how long a period is.
        periods_per_year: For the annual figures, where no dates show it.
        title: The heading of the page.

    Example:
        >>> from seawall import portfolio as pf
        >>> covariance = [[0.04, 0.0], [0.0, 0.01]]
        >>> "8.94%" in str(Report(pf.optimize(risk=covariance), risk=covariance))
        True
    """

    def __init__(
        self,
        subject: "pf.Evaluation | pf.Frontier[Any] | pf.Backtest",
        *,
        risk: Any = None,
        returns: Any = None,
        periods_per_year: float | None = None,
        title: str | None = None,
    ) -> None:
        if not isinstance(subject, pf.Evaluation | pf.Frontier | pf.Backtest):
            kind = type(subject).__name__
            raise InputError(f"subject must be a Result, a Frontier or a Backtest, not {kind}")
        if isinstance(subject, pf.Frontier) and not subject:
            raise InputError("the frontier is empty")
        returns, periods = (None, None) if returns is None else read_history(returns, "returns")
        per_year, measure = periods_in_a_year(periods, periods_per_year), measure_of(risk)
        if isinstance(subject, pf.Backtest):
            per_year = per_year or subject.periods_per_year
            subject = replace(subject, periods_per_year=per_year)
        elif risk is None:
            first = subject[0] if isinstance(subject, pf.Frontier) else subject
            measure = measure_in(first.risk_case)
        context = Context(measure, per_year)
        if returns is not None:
            facts = {"Data": describe_history(returns, periods, per_year)}
            tails = [(returns, getattr(risk, "beta", 0.95), "")]
            context = replace(context, returns=returns, facts=facts, tails=tails)
        document = compose(subject, context)
        self._document = document if title is None else document._replace(title=str(title))

    def to_html(self) -> str:
        """One page, which needs no other file and no network."""
        return as_page(self._document)

    def save(self, path: FilePath) -> None:
        """Write the page, whole or not at all."""
        page = self.to_html()
        with io.atomic_write(path) as file:
            file.write(page)

    def _repr_html_(self) -> str:
        return as_fragment(self._document)

    def __repr__(self) -> str:
        return as_text(self._document).rstrip("\n")


def describe_history(returns: Any, periods: Any, periods_per_year: float | None) -> str:
    count, assets = ScenarioTable.read(returns, "returns").matrix.shape
    span = "" if periods is None else f", {show_label(periods[0])} to {show_label(periods[-1])}"
    year = f" ({periods_per_year:g} a year)" if periods_per_year else ""
    return f"{count:,} {period_name(periods_per_year)}s{year} of {assets:,} assets{span}"


def compose(subject: Any, context: Context) -> Document:
    if isinstance(subject, pf.Backtest):
        title, sections = "Backtest", backtest_sections(subject, context)
    elif isinstance(subject, pf.Frontier):
        title, sections = "Efficient frontier", frontier_sections(subject, context)
    else:
        title, sections = "Portfolio", portfolio_sections(subject, context)
    sections.append(Section("Notes", context.notes))
    return Document(title, context.facts, [section for section in sections if section.parts])
