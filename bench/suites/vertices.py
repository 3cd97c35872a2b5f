"""The largest value of a convex quadratic over a box, beside NumPy enumerating by halves."""

from functools import partial

import numpy as np

import harness
import seawall as sw
from workloads import Array


def ours(H: Array, g: Array) -> float:
    found = sw.kernels.maximize_over_vertices(H, g, -1, 1)
    assert found.certified
    return found.value


def by_halves(H: Array, g: Array, block: int = 32) -> float:
    """Each vertex joins two half vertices, so all the values are one matrix product."""

    def half(part: slice) -> tuple[Array, Array]:
        size = len(g[part])
        signs = 2.0 * (np.arange(2**size)[:, None] >> np.arange(size) & 1) - 1
        return signs, ((signs @ H[part, part] / 2 + g[part]) * signs).sum(axis=1)

    first, second = slice(len(g) // 2), slice(len(g) // 2, None)
    (a, a_values), (b, b_values) = half(first), half(second)
    left = np.column_stack([a @ H[first, second], a_values, np.ones(len(a))])
    right = np.vstack([b.T, np.ones(len(b)), b_values])
    return float(max((left[k : k + block] @ right).max() for k in range(0, len(a), block)))


def run() -> None:
    table = harness.Table(
        "Vertices of a box, for a random convex quadratic",
        *("dimension", "Seawall", "NumPy", "ratio", "maximum", "NumPy's"),
    )
    for n in (16, 20, 24, 28, 40, 60, 80):
        rng = np.random.default_rng(harness.seed)
        root, g = rng.normal(size=(n, n)), rng.normal(size=n)
        own = harness.measure(partial(ours, root @ root.T, g))
        if n > 28:
            table.row(n, own, None, None, own.value, None)
            continue
        other = harness.measure(partial(by_halves, root @ root.T, g))
        table.row(n, own, other, harness.ratio(other, own), own.value, other.value)
