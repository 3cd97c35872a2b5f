"""The same call gives the same digits, wherever its arrays happen to lie in memory."""

import numpy as np
import pytest

import seawall as sw
from seawall import portfolio as pf
from seawall.kernels._scenarios import open_scenarios

RETURNS = np.random.default_rng(0).normal(0.002, 0.03, (4000, 21))
MEAN, COVARIANCE = RETURNS.mean(axis=0), np.cov(RETURNS.T)


def quartic_and_bowl(x):
    return np.array([np.sum((x - 1) ** 4), np.arange(7) @ x**2])


CALLS = {
    "losses by column": lambda: open_scenarios(RETURNS[:200].copy("F"), "returns").losses(MEAN),
    "Fortran order": lambda: pf.optimize(risk=pf.CVaR(RETURNS.copy("F"))).weights,
    "C order": lambda: pf.optimize(MEAN, pf.CVaR(RETURNS.copy()), risk_aversion=1).weights,
    "Hessian": lambda: sw.kernels.smoothed_cvar(RETURNS.copy(), MEAN, epsilon=1e-4).hessian,
    "QP": lambda: sw.kernels.solve_qp(COVARIANCE.copy(), MEAN, RETURNS[:40].copy(), -0.01, 0.01).x,
    "minimax": lambda: sw.minimax(quartic_and_bowl, np.arange(7.0)).x,
}


@pytest.mark.parametrize("name", CALLS)
def test_addresses_change_no_digit(name):
    rng, clutter, first = np.random.default_rng(0), [], CALLS[name]()
    for _ in range(16):
        clutter = clutter[::2] + [np.empty(size) for size in rng.integers(1, 200, 600)]
        np.testing.assert_array_equal(CALLS[name](), first)
