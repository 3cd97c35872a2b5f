"""Puts an interior-point solution exactly on the bounds and corners that it is converging to."""

from __future__ import annotations

import numpy as np

from seawall._checks import Array, Indices
from seawall.solvers.convex.problem import Region


def snap(region: Region, kinks: list[Array], x: Array, reach: Array | float) -> Array:
    """x with each weight within `reach` of a bound or a corner put on it, and the rows restored."""
    snapped = np.clip(x, region.lower, region.upper)
    loose = np.ones(len(x), dtype=bool)
    for target in (region.lower, region.upper, *kinks):
        near = loose & (np.abs(snapped - target) <= reach)
        np.copyto(snapped, target, where=near)
        loose &= ~near
    if len(region.rows) and loose.any():
        _restore_rows(region, snapped, loose.nonzero()[0])
    return np.clip(snapped, region.lower, region.upper)


def _restore_rows(region: Region, x: Array, loose: Indices) -> None:
    values = region.rows @ x
    missing = np.clip(values, region.row_lower, region.row_upper) - values
    if not missing.any():
        return
    sizes = np.abs(region.rows).max(axis=1) * region.length
    tight = np.minimum(values - region.row_lower, region.row_upper - values) <= 1e-9 * sizes
    rows = region.rows[tight][:, loose]
    if len(rows) == 1:
        move = rows[0] * (missing[tight] / max(float(rows[0] @ rows[0]), 1e-300))
    else:
        scales = np.maximum(sizes[tight], 1e-300)
        move = np.linalg.lstsq(rows / scales[:, None], missing[tight] / scales, rcond=1e-8)[0]
    if np.abs(move).max() <= 1e-4 * region.length:
        x[loose] += move
