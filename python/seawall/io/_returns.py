"""The reader of asset returns: units, missing data, and prices mistaken for returns."""

import re
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from seawall._base.checks import Array, as_choice
from seawall._base.table import Table, show_label
from seawall.io._options import UNITS, check_options, either, spell
from seawall.io._reading import FilePaths, Reading, counted, listing, quote, reading_of
from seawall.io._table import as_frame, load_table

if TYPE_CHECKING:
    from pandas import DataFrame

_AS_PRICES = 'kind="prices" (--prices)'
_AS_RETURNS = 'kind="returns" (--returns)'
_FRENCH = re.compile(r"^This file was created .*(?:CRSP|Bloomberg|-99\.99|Mkt-RF)")


def read_returns(
    path: FilePaths, *, kind: Literal["returns", "prices"] = "returns", **options: Any
) -> "DataFrame":
    """Read simple returns as fractions, from a file of returns or of prices.

    Args:
        path: A file, a folder or a list of files, as for `read_table`.
        kind: What the file holds. Prices give one row fewer, each labelled by its period's end.
        **options: Any of `seawall.io.OPTIONS`. Nothing is dropped or filled unless `missing` is
            "trim" (keep the span that all assets share), "drop-rows", "drop-assets" or "fill"
            (a return of zero, or the last price). `check=False` accepts implausible returns.

    Returns:
        A finite float64 frame of shape (periods, assets), oldest first.
        `frame.attrs["notes"]` lists what was inferred, dropped or filled.

    Raises:
        InputError: The file is faulty or ambiguous, lacks values, or holds the other `kind`.

    Example:
        >>> returns = read_returns("prices.csv", kind="prices", missing="trim")  # doctest: +SKIP
    """
    as_choice(kind, "kind", ("returns", "prices"))
    with reading_of(path, check_options(options, returns=True)) as reading:
        return as_frame(load_returns(reading, kind), reading)


def load_returns(reading: Reading, kind: str) -> Table:
    reading.kind = kind
    table = load_table(reading)
    if kind == "prices":
        return _from_prices(table, reading)
    table = _complete(_as_fractions(table, reading), reading)
    if reading.options["missing"] == "fill":
        table.values[np.isnan(table.values)] = 0
    return table


def _first(table: Table, where: Any) -> str:
    row, column = divmod(int(where.argmax()), table.shape[1])
    value = table.values[row, column]
    return f"{quote(table.columns[column])} is {value:g} at {show_label(table.index[row])}"


def _typical_size(values: Array) -> float:
    sizes = np.abs(values[:: 1 + values.size // 50_000])
    sizes = sizes[sizes > 0]
    return float(np.median(sizes)) if len(sizes) else 0.0


def _from_prices(prices: Table, reading: Reading) -> Table:
    values = prices.values
    if (values <= 0).any():
        raise reading.error(
            f"prices must be positive, but {_first(prices, values <= 0)}; if the file holds "
            f"returns, use {_AS_RETURNS}, and if zero marks a gap, {spell('missing_marks', ['0'])}"
        )
    if reading.options["check"] is not False and (cause := _unlike_prices(values, reading)):
        raise reading.error(
            f"these look like returns, not prices: {cause}; use {_AS_RETURNS} for simple returns, "
            f"or {spell('check', False)} if they really are prices"
        )
    prices = _complete(prices, reading)
    if len(prices) < 2:
        raise reading.error("a return needs two rows of prices, but there is only one")
    values = _standing_still(prices.values)
    growth = values[1:] / values[:-1]
    growth -= 1
    returns = replace(prices[1:], values=growth)
    if np.isinf(growth).any():
        raise reading.error(f"the return of {_first(returns, np.isinf(growth))}")
    if (jumps := (growth > 4) | (growth < -0.8)).any():
        reading.note(
            f"prices move more than fivefold {counted(jumps.sum(), 'time')}, which may be a split "
            f"or a slip: the return of {_first(returns, jumps)}"
        )
    return returns


def _standing_still(prices: Array) -> Array:
    """Each gap takes the price before it or, at the start, the first price."""
    if (known := ~np.isnan(prices)).all():
        return prices
    rows = np.where(known, np.arange(len(prices))[:, None], known.argmax(axis=0))
    return np.take_along_axis(prices, np.maximum.accumulate(rows), axis=0)


def _unlike_prices(values: Array, reading: Reading) -> str | None:
    if reading.percent_signs:
        return "they have percent signs"
    whole = ~np.isnan(values).any(axis=1)
    if whole.sum() < 5 or ((values > 2).any(axis=1) & whole).any():
        return None
    values = values[whole]
    steps = np.diff(values, axis=0)
    if _typical_size(steps) > 0.3 * _typical_size(values):
        return "they are small, and leap from row to row"
    # Steps between independent draws spread √2 times as widely as the draws; a price's, far less.
    independent = len(values) >= 20 and (steps.std(axis=0) > values.std(axis=0)).all()
    if independent and (np.abs(values.mean(axis=0) - 1) < 0.1).all():
        return "they scatter around 1, like gross returns, from which 1 must be subtracted"
    return None


def _as_fractions(table: Table, reading: Reading) -> Table:
    if reading.options["check"] is False:
        return table
    stated = reading.options["units"] or reading.percent_signs
    lowest = np.fmin.reduce(table.values, initial=0)  # One pass serves most of the checks.
    if not stated and _in_percent(table, lowest, reading):
        table = replace(table, values=table.values / UNITS["percent"])
        lowest, stated = lowest / UNITS["percent"], True
    values = table.values
    if (levels := table.select(_levels(values, lowest))).columns:
        raise reading.error(
            f"these look like prices or other levels, not returns: "
            f"{listing(map(quote, levels.columns))} "
            f"{'is' if len(levels.columns) == 1 else 'are'} never negative, and "
            f"{_first(levels, levels.values > 0)}; use {_AS_PRICES}, or "
            f"{spell('check', False)} if they really are returns"
        )
    remedy = f"use {either('units', 'percent', 'basis-points')}, or {spell('check', False)}"
    if lowest.min() < -1:
        raise reading.error(
            f"{_first(table, values < -1)}, a loss of more than everything; {remedy} if that is so"
        )
    size = _typical_size(values)
    if not stated and size > 0.25:
        raise reading.error(
            f"a typical return is {size:.3g} ({_first(table, np.abs(values) >= size)}), which may "
            f"be in percent; use {either('units', 'percent', 'fraction')}"
        )
    if not stated and size > 0.1:
        reading.note(
            f"took the returns as fractions, though a typical one is {size:.0%}; if they are in "
            f"percent, use {spell('units', 'percent')}"
        )
    if np.fmax.reduce(values, None) > 10:
        reading.note(f"{_first(table, values > 10)}, a gain of more than 1,000%")
    return table


def _in_percent(table: Table, lowest: Array, reading: Reading) -> bool:
    values = table.values
    if _FRENCH.search(" ".join([reading.prose, *map(str, table.columns)])):
        reading.note("the layout is that of Kenneth French's library, so took returns as percent")
        return True
    said = re.search(r"(?<![\d.])%|per ?cent\b", reading.prose, re.IGNORECASE)
    if (said or all("%" in str(name) for name in table.columns)) and _typical_size(values) > 0.05:
        reading.note("the headings speak of percent, so divided the returns by 100")
        return True
    if not -100 <= lowest.min() < -1 or np.count_nonzero(losses := values < -1) < 2:
        return False
    # Every asset must be on that scale, bar those like cash, which never lose.
    sizes = [_typical_size(column) for column in values.T if (column < 0).any()]
    if min(sizes) < 0.1 or _typical_size(values) >= 25:
        return False
    reading.note(
        f"took the returns to be in percent and divided them by 100, as {_first(table, losses)}"
    )
    return True


def _levels(values: Array, lowest: Array) -> Any:
    """Whether each column behaves like a price. Cash never loses either, but it earns little."""
    positive: Any = lowest == 0
    if not positive.any():
        return positive
    positive &= (values > 0).any(axis=0)
    sizes = np.array(
        [_typical_size(column) if up else 0 for column, up in zip(values.T, positive, strict=True)]
    )
    # Small prices show by moving little from row to row, in a table with no loss at all.
    if len(values) >= 10 and not lowest.any():
        steps = np.array([_typical_size(np.diff(column)) for column in values.T])
        if (steps < 0.1 * sizes)[positive].all() and steps.any():
            return positive
    return (sizes > 0.5) & (len(values) > 1 or positive.all())


def _complete(table: Table, reading: Reading) -> Table:
    """Apply the choice for missing data. Gaps remain only if the caller is to fill them."""
    choice = reading.options["missing"] or "error"
    absent: Any = np.isnan(table.values)
    if not absent.any():
        return table
    gaps, rows = _describe_gaps(table), absent.any(axis=1)
    start, stop = (int(ends.argmin(axis=0).max()) for ends in (absent, absent[::-1]))
    shared = slice(start, len(table) - stop)
    whole_rows, whole_assets = np.flatnonzero(~rows), ~absent.any(axis=0)
    ways = {}  # the choices that would work, and what each does
    if len(whole_rows) >= (2 if reading.kind == "prices" else 1):
        if not rows[shared].any():
            ways["trim"] = "keeps the span that all assets share"
        ways["drop-rows"] = f"keeps {len(whole_rows):,} of {counted(len(rows), 'row')}"
    if whole_assets.any():
        ways["drop-assets"] = f"keeps {whole_assets.sum():,} of {counted(table.shape[1], 'asset')}"
    if not absent.all(axis=0).any():
        ways["fill"] = "takes a missing return as zero, a missing price as unchanged"
    if choice not in ways:
        cause = f"missing={choice!r} cannot mend these gaps: {gaps}"
        if choice == "error":
            cause = f"values are missing: {gaps}"
        elif choice == "trim" and "drop-rows" in ways:
            inside = _describe_gaps(table[shared])
            cause = f"values are missing inside the span that all assets share: {inside}"
        menu = "".join(f"\n  {spell('missing', way)} {effect}" for way, effect in ways.items())
        raise reading.error(
            f"{cause}. Narrow the table with columns, exclude, since or until (--columns, "
            f"--exclude, --since, --until){menu and ', or choose:'}{menu}"
        )
    if choice == "drop-assets":
        dropped = table.select(~whole_assets).columns
        reading.note(f"dropped {counted(len(dropped), 'asset')} with gaps: {listing(dropped, 50)}")
        return table.select(whole_assets)
    if choice == "fill":
        reading.note(f"filled {counted(absent.sum(), 'value')} as if prices stood still: {gaps}")
        return table
    kept = table[whole_rows]
    reading.note(
        f"dropped {counted(rows.sum(), 'row')} with missing values, which leaves {len(kept):,} "
        f"from {show_label(kept.index[0])} to {show_label(kept.index[-1])}: {gaps}"
    )
    return kept


def _describe_gaps(table: Table) -> str:
    gaps = []
    for name, absent in zip(table.columns, np.isnan(table.values).T, strict=True):
        if len(rows := table.index[absent]):
            span = " to ".join(dict.fromkeys(map(show_label, rows[[0, -1]].tolist())))
            gaps.append(f"{quote(name)} lacks {counted(len(rows), 'row')} ({span})")
    return listing(gaps)
