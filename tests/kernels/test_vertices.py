import itertools

import numpy as np
import pytest

import seawall as sw
from seawall.kernels import maximize_over_vertices
from suites.vertices import by_halves


def random_quadratic(n, seed=0, convex=True):
    rng = np.random.default_rng(seed)
    root = rng.normal(size=(n, n))
    return root @ root.T if convex else root + root.T, rng.normal(size=n)


@pytest.mark.parametrize("n", [1, 2, 5, 9, 10, 11, 14])
@pytest.mark.parametrize("seed", range(3))
def test_lists_the_same_maximizers_as_brute_force(n, seed):
    rng = np.random.default_rng(seed)
    H, g = rng.integers(-1, 2, (n, n)), rng.integers(-1, 2, n) * (seed > 0)
    H, lower = H + H.T, np.full(n, -1.0)
    upper = rng.choice([-1.0, 1, 1, 2], n) if seed == 2 else -lower
    vertices = np.unique(list(itertools.product(*zip(lower, upper, strict=True))), axis=0)
    values = ((vertices @ H / 2 + g) * vertices).sum(axis=1)
    found = maximize_over_vertices(H, g, lower, upper)
    assert (found.value, found.upper_bound, found.certified) == (values.max(), values.max(), True)
    assert sorted(map(tuple, found.vertices)) == sorted(
        map(tuple, vertices[values == values.max()])
    )


@pytest.mark.parametrize("n", [24, 25, 27])
@pytest.mark.parametrize("convex", [True, False])
def test_agrees_with_enumeration_by_halves(n, convex):
    H, g = random_quadratic(n, n, convex)
    assert maximize_over_vertices(H, g, -1, 1).value == pytest.approx(by_halves(H, g), rel=1e-12)


def test_branch_and_bound_finds_every_tie_of_a_block_diagonal():
    blocks = [random_quadratic(12, seed)[0] for seed in range(4)]
    H, order = np.zeros((48, 48)), np.random.default_rng(0).permutation(48).reshape(4, 12)
    for block, at in zip(blocks, order, strict=True):
        H[np.ix_(at, at)] = block
    found = maximize_over_vertices(H, 0, -1, 1)
    assert found.value == pytest.approx(sum(by_halves(block, np.zeros(12)) for block in blocks))
    assert (found.certified, len(np.unique(found.vertices, axis=0))) == (True, 16)


def test_a_spent_budget_gives_true_bounds():
    H, g = random_quadratic(56)
    exact = maximize_over_vertices(H, g, -1, 1)
    for budget in ({"max_nodes": 1}, {"max_nodes": 300}, {"time_limit": 0}):
        found = maximize_over_vertices(H, g, -1, 1, **budget)
        assert not found.certified
        assert found.value <= exact.value + 1e-9 <= found.upper_bound < np.inf


def test_endless_ties_are_truncated():
    found = maximize_over_vertices(np.eye(60), 0, -1, 1, max_vertices=7)
    assert (found.value, len(found.vertices), found.truncated, found.certified) == (
        30,
        7,
        True,
        True,
    )


def test_threads_do_not_change_the_result():
    H, g = random_quadratic(50)
    threads, results = sw.kernels.get_num_threads(), []
    try:
        for count in (1, 3):
            sw.kernels.set_num_threads(count)
            results.append(maximize_over_vertices(H, g, -1, 1, tol=0.05))
    finally:
        sw.kernels.set_num_threads(threads)
    np.testing.assert_array_equal(results[0].vertices, results[1].vertices)
    assert results[0].nodes == results[1].nodes


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (([[1, 2], [0, 1]], 0, -1, 1), "not symmetric"),
        ((np.eye(2), 0, [0, 2], 1), r"lower\[1\]"),
        ((np.eye(2), 0, -np.inf, 1), "infinite"),
        ((np.eye(2), 0, -1e200, 1e200), "overflows"),
        ((np.eye(1001), 0, -1, 1), "at most 1,000"),
    ],
)
def test_bad_input(arguments, words):
    with pytest.raises(sw.InputError, match=words):
        maximize_over_vertices(*arguments)
