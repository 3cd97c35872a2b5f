"""A report as HTML that fetches nothing and runs nothing."""

import html
import io
import re
import warnings
from importlib import resources

from seawall._base.extras import require
from seawall._base.wording import printable
from seawall.report._document import Chart, Document, Grid, Section

_POLICY = "default-src 'none'; style-src 'unsafe-inline'"
# Text stays text, for the browser to draw in its own fonts. The salt makes a page repeatable.
_CHART_STYLE = {
    "svg.fonttype": "none",
    "svg.hashsalt": "seawall",
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
}
_NO_METADATA = dict.fromkeys(("Creator", "Date", "Format", "Type"))
_CHART_WIDTH = 8.0
# A section of more rows than this may be split between printed pages.
_BRIEF = 15


def as_page(document: Document) -> str:
    return (
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"{_element('title', document.title)}\n<style>@page {{ margin: 16mm; }}</style>\n"
        f"</head>\n<body>\n{as_fragment(document)}</body>\n</html>\n"
    )


def as_fragment(document: Document) -> str:
    """For a notebook, on whose other cells the style has no effect."""
    style = resources.files(__package__).joinpath("page.css").read_text("utf-8")
    facts = "".join(_element("dt", k) + _element("dd", v) for k, v in document.facts.items())
    sections = "".join(map(_section, document.sections))
    return (
        f'<div class="seawall">\n<style>\n{style}</style>\n{_element("h1", document.title)}\n'
        f"<dl>{facts}</dl>\n{sections}</div>\n"
    )


def _element(tag: str, text: str) -> str:
    return f"<{tag}>{html.escape(printable(text))}</{tag}>"


def _section(section: Section) -> str:
    parts = [_part(part) for part in section.parts]
    rows = sum(len(part.rows) for part in section.parts if isinstance(part, Grid))
    is_brief = rows <= _BRIEF and sum(isinstance(part, Chart) for part in section.parts) < 2
    opening = '<section class="brief">' if is_brief else "<section>"
    return "\n".join([opening, _element("h2", section.title), *parts, "</section>\n"])


def _part(part: str | Grid | Chart) -> str:
    if isinstance(part, str):
        return _element("p", part)
    return _table(part.without_empty_columns()) if isinstance(part, Grid) else _figure(part)


def _table(grid: Grid) -> str:
    head = "".join(_element("th", cell) for cell in grid.header) + "<th></th>" * bool(grid.bars)
    rows = [
        _element("th", name) + "".join(_element("td", cell) for cell in cells)
        for name, *cells in grid.rows
    ]
    longest = max(map(abs, grid.bars or [0])) or 1
    for k, length in enumerate(grid.bars or ()):
        side, share = "short" if length < 0 else "long", abs(length) / longest
        rows[k] += f'<td class="bar"><div class="{side}" style="width:{share:.1%}"></div></td>'
    heading = f"<thead><tr>{head}</tr></thead>\n" if any(grid.header) else ""
    body = "".join(f"<tr>{row}</tr>\n" for row in rows)
    return f"<table>\n{heading}<tbody>\n{body}</tbody>\n</table>"


def _figure(chart: Chart) -> str:
    drawing = io.StringIO()
    with require("matplotlib").rc_context(_CHART_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        size = _CHART_WIDTH, chart.height
        figure = require("matplotlib.figure").Figure(size, layout="constrained")
        chart.draw(ax=figure.add_subplot())
        figure.savefig(drawing, format="svg", metadata=_NO_METADATA)
    # Within a page, SVG needs no prologue or namespaces. Its style sheet would apply to the page.
    svg = re.sub(r"<style.*?</style>", "", drawing.getvalue(), count=1, flags=re.DOTALL)
    opening, _, rest = svg[svg.index("<svg") :].partition(">")
    opening = re.sub(r' xmlns(:\w+)?="[^"]*"', "", opening)
    caption = _element("figcaption", chart.title) if chart.title else ""
    return f'<figure>{caption}{opening} role="img" stroke-linejoin="round">{rest}</figure>'
