"""The largest value of a quadratic over the vertices of a box."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from seawall._base.checks import Array, as_count, as_number, as_seconds, as_vector
from seawall._base.errors import InputError
from seawall.kernels._dispatch import native
from seawall.kernels._matrices import as_symmetric

_MAX_DIMENSION = 1000
_MAX_LISTED_ENTRIES = 50_000_000


@dataclass(frozen=True, slots=True)
class VertexResult:
    """The outcome of `maximize_over_vertices`.

    Attributes:
        value: The largest value found.
        vertices: (k, n), the vertices within the tolerance of `value`, best first.
        values: (k,), the value of each.
        upper_bound: No vertex exceeds this. It equals `value` when certified.
        certified: Whether every vertex was visited or ruled out.
        truncated: Whether more than `max_vertices` vertices were within the tolerance.
        nodes: Nodes of the search tree. A leaf holds 1,024 vertices.
    """

    value: float
    vertices: Array
    values: Array
    upper_bound: float
    certified: bool
    truncated: bool
    nodes: int


def maximize_over_vertices(
    H: ArrayLike,
    g: ArrayLike,
    lower: ArrayLike,
    upper: ArrayLike,
    *,
    tol: float = 1e-9,
    max_vertices: int = 1024,
    max_nodes: int = 100_000_000,
    time_limit: float | None = None,
) -> VertexResult:
    """Maximise ``y'Hy/2 + g'y`` over the vertices of the box ``lower <= y <= upper``.

    If no diagonal entry of H is negative, as when H is positive semidefinite, this is also the
    maximum over the whole box.

    Args:
        H: (n, n), symmetric, with n at most 1,000.
        g, lower, upper: (n,) or scalars.
        tol: List vertices this close to the maximum, relative to the most that flipping one
            coordinate could change the value.
        max_vertices: List at most this many.
        max_nodes, time_limit: The budget, in nodes and seconds. When it runs out the result holds
            the best vertex found and an upper bound, and is not certified. If time is left,
            annealing first improves that vertex. The default is always enough for n up to 35.

    Example:
        >>> found = maximize_over_vertices([[2, 1], [1, 2]], 0, -1, 1)
        >>> found.value, len(found.vertices)
        (3.0, 2)
    """
    hessian = as_symmetric(H, "H")
    n = as_count(len(hessian), "the order of H", most=_MAX_DIMENSION)
    slope, low, high = (
        as_vector(g, "g", n),
        as_vector(lower, "lower", n),
        as_vector(upper, "upper", n),
    )
    if (low > high).any():
        j = int((low > high).argmax())
        raise InputError(f"lower[{j}] is {low[j]:g}, above upper[{j}] at {high[j]:g}")
    most = as_count(max_vertices, "max_vertices", most=_MAX_LISTED_ENTRIES // max(n, 50))
    budget = as_count(max_nodes, "max_nodes", most=2**60), as_seconds(time_limit)

    # In signs s, with y = center + radius * s, the diagonal adds only a constant.
    center, radius, free = low / 2 + high / 2, high / 2 - low / 2, np.flatnonzero(low < high)
    with np.errstate(all="ignore"):
        pull = hessian @ center
        linear = (radius * (slope + pull))[free]
        couplings = (hessian * np.outer(radius, radius))[np.ix_(free, free)]
        constant = center @ (slope + pull / 2) + couplings.trace() / 2
        np.fill_diagonal(couplings, 0)
        unit = 2 * (np.abs(couplings).sum(axis=1) + np.abs(linear)).max(initial=0) or 1.0
        if not np.isfinite(abs(constant) + n * unit):
            raise InputError("the quadratic overflows on this box; rescale H, g or the limits")
    signs, bound, certified, nodes = native.maximize_over_signs(
        couplings / unit, linear / unit, as_number(tol, "tol", least=0), most + 1, *budget
    )

    vertices = np.tile(low, (min(len(signs), most), 1))
    vertices[:, free] = np.where(signs[:most] > 0, high[free], low[free])
    values = ((vertices @ hessian / 2 + slope) * vertices).sum(axis=1)
    order = np.argsort(-values, kind="stable")
    value = float(values[order[0]])
    bound = value if certified else max(value, float(constant + unit * bound))
    return VertexResult(
        value, vertices[order], values[order], bound, certified, len(signs) > most, nodes
    )
