"""Small uncertainty sets, written out in full."""

from itertools import combinations, product

import cvxpy as cp
import numpy as np

from portfolio_oracle import Twin


def vertices(lower, upper, rows, limits):
    """Every vertex of lower <= v <= upper with rows @ v <= limits."""
    loose, found = np.flatnonzero(lower < upper), []
    corners = np.array(list(product(*({a, b} for a, b in zip(lower, upper, strict=True)))))
    for count in range(len(rows) + 1):
        for tight, basic in product(
            map(list, combinations(range(len(rows)), count)), map(list, combinations(loose, count))
        ):
            block, points = rows[tight][:, basic], corners.astype(float)
            if count and abs(np.linalg.det(block)) < 1e-9:
                continue
            if count:
                points[:, basic] += np.linalg.solve(block, (limits - points @ rows.T).T[tight]).T
            found.append(points)
    points = np.concatenate(found)
    inside = ((lower - 1e-13 <= points) & (points <= upper + 1e-13)).all(axis=1)
    return points[inside & (points @ rows.T <= limits + 1e-13).all(axis=1)]


def members(tiers, n):
    return np.array([np.isin(range(n), tier.assets) for tier in tiers], float).reshape(-1, n)


def histogram_drops(nominal, segments, tiers=(), deviations=None):
    """The vertices of the set of drops, for every placing of the assets."""
    n, units = len(nominal), np.abs(nominal) if deviations is None else deviations
    segments = sorted(segments, key=lambda segment: segment.drop)
    edges = np.array([0, 0, *(segment.drop for segment in segments)])
    rows = members(tiers, n)
    limits = np.abs(rows @ nominal) * [1 - tier.keep for tier in tiers]
    found = [np.empty((0, n))]
    for placing in map(np.array, product(range(len(segments) + 1), repeat=n)):
        if all(s.least <= (placing == i + 1).sum() <= s.most for i, s in enumerate(segments)):
            found.append(vertices(edges[placing] * units, edges[placing + 1] * units, rows, limits))
    return np.unique(np.concatenate(found).round(15), axis=0)


def mean_twin(model, nominal, drops, two_sided=True):
    return Twin(model, lambda x, _: nominal @ x - cp.max(drops @ (cp.abs(x) if two_sided else x)))
