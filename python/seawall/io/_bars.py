"""Recognise one asset's open, high, low and close by their values, whatever they are called."""

import numpy as np

from seawall._base.checks import Array
from seawall._base.table import Table
from seawall.io._headings import role
from seawall.io._options import spell
from seawall.io._reading import Reading, listing, quote

_ROWS = 120
# Published bars have the odd close outside the day's range.
_SHARE_INSIDE = 0.95
# A price moves about 0.4 of its range in a period. Separate assets that merely keep their order,
# such as the points of a yield curve, lie much further apart than they move.
_LEAST_MOVE = 0.25
_WIDEST_RANGE = 0.3


def refuse_bars(table: Table, reading: Reading) -> None:
    """Raise if neighbouring columns are a high, a low and the prices between them."""
    values, names = table.values[-_ROWS:], [str(name) for name in table.columns]
    found = []
    for pair in _enclosing_pairs(values):
        near = [place for place in range(pair - 2, pair + 4) if 0 <= place < len(names)]
        inner = [i for i in near if i not in (pair, pair + 1) and _lies_inside(values, pair, i)]
        # Short runs keep an order by chance, the more so among many columns.
        if inner and len(values) >= (20 if len(inner) == 1 else 4 if len(names) < 8 else 12):
            unopened = [place for place in inner if role(names[place]) != "open"]
            found.append((sorted([pair, pair + 1, *inner]), _close(values, unopened or inner)))
    if not found:
        return
    closes = [names[close] for _, close in found]
    remedy = spell("field", closes[0]) if len(found) == 1 else spell("columns", closes)
    raise reading.error(
        f"the columns {listing(quote(names[place]) for place in found[0][0])} look like fields of "
        f"one asset: a high, a low and prices between them. Take the close, as with {remedy}, or, "
        f"if they are separate assets, list them all in columns (--columns)"
    )


def _enclosing_pairs(values: Array) -> list[int]:
    """The places of columns that keep close to their right neighbour, and on one side of it."""
    left, right = values[:, :-1], values[:, 1:]
    known = ((left > 0) & (right > 0)).sum(axis=0)
    near = (left > 0) & (np.abs(left / 2 - right / 2) < _WIDEST_RANGE / 2 * left)
    ordered = np.maximum((left >= right).sum(axis=0), (left <= right).sum(axis=0))
    fits = (ordered >= _SHARE_INSIDE * known) & (2 * near.sum(axis=0) > len(values))
    return [int(place) for place in np.flatnonzero(fits)]


def _lies_inside(values: Array, pair: int, place: int) -> bool:
    bars = values[:, [pair, pair + 1, place]]
    bars = bars[(bars > 0).all(axis=1)]
    low, high, price = bars[:, :2].min(axis=1), bars[:, :2].max(axis=1), bars[:, 2]
    if len(bars) < 4 or ((low <= price) & (price <= high)).mean() < _SHARE_INSIDE:
        return False
    return bool(np.median(np.abs(np.diff(price))) > _LEAST_MOVE * np.median(high - low) > 0)


def _close(values: Array, inner: list[int]) -> int:
    """The close is the price that the next row's open starts from."""
    first, last = values[:, inner[0]], values[:, inner[-1]]
    leads = np.nansum(np.abs(last[1:] - first[:-1])) < np.nansum(np.abs(first[1:] - last[:-1])) / 2
    return inner[0] if leads else inner[-1]
