"""Gram matrices, Cholesky factors and triangular solves, on each side of every block size."""

import numpy as np
import pytest

import seawall as sw
from seawall.kernels import smoothed_cvar, solve_qp

SIZES = [*range(1, 34), 47, 48, 49, 191, 192, 193, 200, 239, 241, 385, 500]


@pytest.mark.parametrize("n", SIZES)
def test_a_wide_smoothing_has_the_covariance_for_its_hessian(n):
    rng = np.random.default_rng(n)
    returns, chances = rng.normal(size=(190 + n, n)), rng.dirichlet(np.ones(190 + n))
    hessian = smoothed_cvar(returns, np.ones(n), 0.5, chances, epsilon=1e4).hessian
    covariance = np.cov(returns.T, aweights=chances, bias=True).reshape(n, n)
    np.testing.assert_allclose(1e4 * hessian, covariance, atol=1e-12)


@pytest.mark.parametrize("n", SIZES)
def test_a_qp_without_constraints_is_a_linear_solve(n):
    rng = np.random.default_rng(n)
    root, q = rng.normal(size=(2 * n, n)), rng.normal(size=n)
    P = root.T @ root
    np.testing.assert_allclose(solve_qp(P, q).x, np.linalg.solve(P, -q), atol=1e-11)


@pytest.mark.parametrize("n", SIZES)
def test_a_qp_with_equalities_solves_its_optimality_conditions(n):
    rng = np.random.default_rng(n)
    root, A = rng.normal(size=(2 * n + 6, n + 3)), rng.normal(size=(n, n + 3))
    P, q, b = root.T @ root, rng.normal(size=n + 3), rng.normal(size=n)
    expected = np.linalg.solve(np.block([[P, A.T], [A, np.zeros((n, n))]]), np.append(-q, b))
    result = solve_qp(P, q, A, b, b)
    assert result.nit == 0
    np.testing.assert_allclose(np.append(result.x, result.row_multipliers), expected, rtol=1e-7)


@pytest.mark.parametrize("n", SIZES[1:])
def test_one_small_negative_eigenvalue_is_found(n):
    vectors = np.linalg.qr(np.random.default_rng(n).normal(size=(n, n)))[0]
    with pytest.raises(sw.InputError, match="-1e-06"):
        solve_qp(vectors * np.append(np.ones(n - 1), -1e-6) @ vectors.T, np.ones(n))


@pytest.mark.parametrize("n", range(2, 12))
def test_a_fault_in_any_entry_of_a_symmetric_matrix_is_found(n):
    for i, j in np.ndindex(n, n):
        faults = {"NaN": np.nan, "infinite": np.inf} | ({"not symmetric": 0.01} if i != j else {})
        for message, entry in faults.items():
            P = np.eye(n)
            P[i, j] = entry
            with pytest.raises(sw.InputError, match=message):
                solve_qp(P, np.ones(n))


def test_threads_change_no_digit():
    returns = np.random.default_rng(0).normal(size=(900, 700))
    threads, results = sw.kernels.get_num_threads(), []
    try:
        for count in (1, 3):
            sw.kernels.set_num_threads(count)
            hessian = smoothed_cvar(returns, np.ones(700), 0.5, epsilon=1e4).hessian
            results.append(np.append(hessian, solve_qp(hessian, returns[0]).x))
    finally:
        sw.kernels.set_num_threads(threads)
    np.testing.assert_array_equal(*results)
