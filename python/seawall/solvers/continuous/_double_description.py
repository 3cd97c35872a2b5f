"""The vertices of a polytope, by cutting a simplex with one facet at a time (Motzkin et al., 1953).

Its work follows the number of vertices that there are, so it suits a polytope with many facets
but few vertices, and it can give up early on any other.
"""

import numpy as np

from seawall._base.checks import Array

_MOST_VERTICES = 3000
_MOST_COMPARISONS = 2e10
_ON_FACET = 1e-9


def list_vertices(facets: Array, radius: float) -> Array | None:
    """Of ``facets @ w <= 1``, which lies within `radius` of zero. None if there are too many."""
    size = facets.shape[1]
    points = 2 * radius * (np.vstack([2 * size * np.eye(size), np.zeros(size)]) - 1)
    touches = np.zeros((size + 1, size + 1 + len(facets)), np.float32)
    touches[:, : size + 1] = 1 - np.eye(size + 1)
    work = 0.0
    waiting = facets
    for k in range(size + 1, touches.shape[1]):
        # Finishing the vertices already found keeps the polytopes on the way small.
        excesses = waiting @ points.T - 1
        chosen = np.count_nonzero(np.abs(excesses) <= _ON_FACET, axis=1).argmax()
        work += excesses.size * size
        excess, waiting = excesses[chosen], np.delete(waiting, chosen, axis=0)
        touches[np.abs(excess) <= _ON_FACET, k] = 1
        outside, inside = np.flatnonzero(excess > _ON_FACET), np.flatnonzero(excess < -_ON_FACET)
        i, j = np.nonzero(touches[outside] @ touches[inside].T >= size - 1)
        work += (len(outside) * len(inside) + len(i) * len(points)) * touches.shape[1]
        if work > _MOST_COMPARISONS or len(i) > 4 * _MOST_VERTICES:
            return None
        # Two vertices span an edge if no third lies on all the facets that they share.
        shared = touches[outside[i]] * touches[inside[j]]
        is_edge = (shared @ touches.T == shared.sum(axis=1, keepdims=True)).sum(axis=1) == 2
        i, j, shared = outside[i[is_edge]], inside[j[is_edge]], shared[is_edge]
        shared[:, k] = 1
        shares = (excess[j] / (excess[j] - excess[i]))[:, None]
        kept = excess <= _ON_FACET
        points = np.vstack([points[kept], points[j] + shares * (points[i] - points[j])])
        touches = np.vstack([touches[kept], shared])
        if len(points) > _MOST_VERTICES:
            return None
    return np.asarray(points)
