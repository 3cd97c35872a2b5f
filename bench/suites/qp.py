"""Strictly convex dense QPs beside DAQP."""

from functools import partial

import daqp
import numpy as np

import harness
import seawall as sw
from workloads import Array


def ours(P: Array, q: Array, A: Array, lower: Array, upper: Array) -> float:
    result = sw.kernels.solve_qp(P, q, A, lower, upper)
    assert result.success
    return result.objective


def peer(P: Array, q: Array, A: Array, lower: Array, upper: Array) -> float:
    return daqp.solve(P, q, A, upper, lower, np.zeros(len(A), dtype=np.intc))[1]


def run() -> None:
    table = harness.Table(
        "Dense QPs with twice as many rows as variables",
        *("variables", "rows", "Seawall", "DAQP", "ratio", "objective", "DAQP's"),
    )
    for n in (50, 200):
        rng = np.random.default_rng(harness.seed)
        root, A = rng.normal(size=(2, 2 * n, n))
        P, q, upper = root.T @ root / n, rng.normal(size=n), rng.uniform(0.1, 1, 2 * n)
        limits = {
            "one-sided, few active": (np.full(2 * n, -1e30), 8 * upper),
            "one-sided": (np.full(2 * n, -1e30), upper),
            "two-sided": (-upper, upper),
        }
        for name, (least, most) in limits.items():
            own, other = harness.measure_in_turns(
                *(partial(f, P, q, A, least, most) for f in (ours, peer))
            )
            table.row(n, name, own, other, harness.ratio(other, own), own.value, other.value)
