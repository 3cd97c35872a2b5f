"""The hull recursion against enumeration, and against the vertex kernel where that is too long."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose

import seawall as sw
from seawall.solvers.stochastic._recursion import best_signs

SIGNS = np.array(list(itertools.product([-1.0, 1.0], repeat=17)))
TRANSITIONS = {
    "stable": lambda A: 0.6 * A,
    "unstable": lambda A: 2.5 * A,
    "rotation": lambda A: np.linalg.qr(A)[0],
    "nilpotent": lambda A: np.triu(A, 1),
    "rank one": lambda A: np.outer(A[0], A[-1]),
    "nearly rank one": lambda A: np.outer(A[0], A[-1]) + 1e-9 * A,
    "tiny": lambda A: 1e-7 * A,
    "zero": lambda A: 0 * A,
    "whole numbers": lambda A: np.sign(A.round()),
}


def chain(kind, seed, count):
    rng = np.random.default_rng(seed)
    states, shocks = 1 + seed % 3, rng.integers(1, 4)
    A = TRANSITIONS[kind](rng.normal(size=(states, states)) / np.sqrt(states))
    G = rng.normal(size=(states, shocks))
    G = G.round() if kind == "whole numbers" else G
    state, rows = np.zeros((states, count + shocks)), []
    for first in range(0, count, shocks):
        state = A @ state
        state[:, first : first + shocks] = G
        rows.append(state[:, :count])
    J = np.concatenate(rows)
    return 2 * J.T @ J, seed % 2 * rng.normal(size=len(J)).round() @ J


def values(H, g, signs):
    return ((signs @ H / 2 + g) * signs).sum(axis=1)


@pytest.mark.parametrize("kind", TRANSITIONS)
@pytest.mark.parametrize("seed", range(6))
def test_lists_the_best_vertices(kind, seed):
    H, g = chain(kind, seed, 17)
    every = np.sort(values(H, g, SIGNS))[::-1]
    for slack in (1.2345e-9 * every[0], 0.0123 * every[0]):
        signs = best_signs(H, g, slack, 200)
        assert len(np.unique(signs, axis=0)) == len(signs)
        assert_allclose(values(H, g, signs), every[every >= every[0] - slack][:200], rtol=1e-12)


@pytest.mark.parametrize("kind", TRANSITIONS)
@pytest.mark.parametrize("seed", range(6))
def test_long_chains_agree_with_the_kernel(kind, seed):
    H, g = chain(kind, seed, 36)
    peer = sw.kernels.maximize_over_vertices(H, g, -1, 1, tol=0, max_vertices=1, max_nodes=50_000)
    value = values(H, g, best_signs(H, g, 0, 1))[0]
    assert peer.value * (1 - 1e-12) <= value <= peer.upper_bound * (1 + 1e-12)


def test_gives_up_on_a_dense_coupling():
    J = np.random.default_rng(0).normal(size=(30, 30))
    assert best_signs(J.T @ J, np.zeros(30), 0, 1) is None
