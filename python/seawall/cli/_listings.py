"""A backtest's history, in which an asset has no return before it lists or after it delists."""

from dataclasses import replace
from typing import Any

import numpy as np

from seawall._base.errors import InputError
from seawall._base.labels import listing
from seawall._base.table import Table
from seawall.cli._inputs import Inputs
from seawall.io._options import check_options
from seawall.io._reading import reading_of
from seawall.io._returns import load_returns
from seawall.io._table import load_table


def read_with_listings(inputs: Inputs, path: Any, options: dict[str, Any]) -> Table:
    """Gaps within an asset's life still need `--missing`, and only those are ever filled."""
    filling = options | {"missing": "fill"}
    if options["missing"] == "fill":
        returns = inputs.read(path, inputs.kind, options)
        unlisted = _gaps(path, inputs.kind, filling)[0]
    else:
        try:
            return inputs.read(path, inputs.kind, options)
        except InputError as refusal:
            if options["missing"] is not None:
                raise
            try:
                unlisted, is_interrupted = _gaps(path, inputs.kind, filling)
            except InputError:
                raise refusal from None
            if is_interrupted:
                raise
        # The refused reading has already printed its notes.
        silent = replace(inputs, quiet=True, notes=[])
        returns = silent.read(path, inputs.kind, filling)
        inputs.notes += [note for note in silent.notes if "stood still" not in note]
    if not unlisted.any():
        return returns
    names = listing(returns.select(unlisted.any(axis=0)).columns)
    inputs.note(f"held only between the first price and the last: {names}")
    return replace(returns, values=np.where(unlisted, np.nan, returns.values))


def _gaps(path: Any, kind: str, options: dict[str, Any]) -> tuple[Any, bool]:
    """Which returns lie outside their asset's life, and whether any is missing within one."""
    with reading_of(path, check_options(options | {"quiet": True}, returns=True)) as reading:
        load_returns(reading, kind)  # settles which of the file's columns are meant
        known = ~np.isnan(load_table(reading).values)
    listed = np.logical_or.accumulate(known) & np.logical_or.accumulate(known[::-1])[::-1]
    has_return = listed[1:] & listed[:-1] if kind == "prices" else listed
    return ~has_return, bool((listed & ~known).any())
