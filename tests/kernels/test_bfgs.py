import numpy as np
import pytest

import seawall as sw


def dense_update(H, s, y):
    expected = H @ s
    if s @ y < 0.2 * s @ expected:
        share = 0.8 * (s @ expected) / (s @ expected - s @ y)
        y = share * y + (1 - share) * expected
    return H - np.outer(expected, expected) / (s @ expected) + np.outer(y, y) / (s @ y)


@pytest.mark.parametrize("n", [1, 2, 7, 40])
@pytest.mark.parametrize("curvature", [-3, 0, 0.1, 5])
def test_matches_the_dense_formula(n, curvature):
    rng = np.random.default_rng(n)
    root, s = rng.normal(size=(n, 2 * n)), rng.normal(size=n)
    H = root @ root.T
    factor, y = np.linalg.cholesky(H), curvature * H @ s + rng.normal(size=n)
    before = factor.copy()
    updated = sw.kernels.bfgs_update(factor, s, y)
    np.testing.assert_allclose(updated, np.linalg.cholesky(dense_update(H, s, y)), atol=1e-10)
    np.testing.assert_array_equal(factor, before)


def test_a_zero_step_changes_nothing():
    np.testing.assert_array_equal(sw.kernels.bfgs_update(np.eye(2), [0, 0], [1, 1]), np.eye(2))


@pytest.mark.parametrize(
    ("factor", "step", "change", "words"),
    [
        (np.ones((2, 2)), [1, 0], [1, 0], "lower triangular"),
        (np.eye(3), [1, 0], [1, 0], "factor must have 2 rows"),
        (np.eye(2), [1, np.nan], [1, 0], r"step\[1\] is NaN"),
        (np.eye(2), [1e-150, 0], [1e300, 0], "overflows"),
    ],
)
def test_bad_input(factor, step, change, words):
    with pytest.raises(sw.InputError, match=words):
        sw.kernels.bfgs_update(factor, step, change)
