"""Where to look for a lower value when the slope is zero but nothing shows that x is a minimum."""

from collections.abc import Iterator

import numpy as np

from seawall._base.checks import Array
from seawall.solvers._shared.differences import generic_direction, typical_sizes
from seawall.solvers._shared.region import Region

# In units of each variable's size. Short moves leave a maximum, and long ones a plateau.
_LENGTHS = (1e-3, 0.03, 0.3, 0.9, 2.7)
_MOST_AXES = 10


def directions(x: Array, suspects: Array, downhill: Array | None) -> list[Array]:
    """Along negative curvature, and through the suspect variables: together, then a few alone."""
    sizes = np.maximum(np.abs(x), 1)
    found = [] if downhill is None else [downhill / np.abs(downhill / sizes).max()]
    if len(axes := np.flatnonzero(suspects)):
        found.append(suspects * sizes * generic_direction(len(x)))
    if len(axes) > 1:
        found.append(suspects * np.maximum(np.abs(x), typical_sizes(x)))
        found.extend(sizes * (np.arange(len(x)) == j) for j in axes[:_MOST_AXES])
    return found


def ray(region: Region, x: Array, direction: Array) -> Iterator[Array]:
    """Ever further points, within the bounds and linear constraints."""
    last = x
    for length in _LENGTHS:
        there = region.stepped(x, length * direction)
        if not np.array_equal(there, last):
            yield (last := there)
