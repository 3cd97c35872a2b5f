import cvxpy as cp
import numpy as np
import pytest

from portfolio_oracle import (
    CONIC_RISKS,
    MEANS,
    SEMIDEFINITE_RISKS,
    Market,
    assert_agrees,
    binding_mode,
    nominal_twin,
    rivals_twin,
    variance_twin,
)
from seawall import portfolio as pf

MODES = ["risk_aversion", "min_return", "max_risk"]
BOOKS = {"long-only": pf.Constraints(), "long-short": pf.Constraints(lower=-0.3, upper=0.8)}


@pytest.mark.parametrize("book", BOOKS)
@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("risk", CONIC_RISKS + SEMIDEFINITE_RISKS)
@pytest.mark.parametrize("mean", MEANS)
def test_every_mean_with_every_risk_agrees_with_clarabel(mean, risk, mode, book):
    market = Market(assets=6, scenarios=160, seed=len(mean) + len(risk))
    mean, risk = market.mean(mean), market.risk(risk)
    assert_agrees(6, mean, risk, BOOKS[book], **binding_mode(mode, mean, risk, BOOKS[book]))


def check_random_problem(seed):
    rng = np.random.default_rng(seed)
    n, m = [(4, 30), (12, 500), (50, 40), (60, 600)][seed % 4]
    market = Market(n, m, seed)
    mean = market.mean(rng.choice(MEANS))
    risk = market.risk(rng.choice(CONIC_RISKS + SEMIDEFINITE_RISKS * (n < 20)))
    constraints, trading, limits = market.random_mandate()
    mode = binding_mode(rng.choice(MODES), mean, risk, constraints, trading)
    assert_agrees(n, mean, risk, constraints, trading, limits, **mode)


@pytest.mark.parametrize("seed", range(80))
def test_random_constraint_sets_agree_with_clarabel(seed):
    check_random_problem(seed)


@pytest.mark.parametrize("seed", range(24))
def test_many_assets_under_rival_covariances_agree_with_clarabel(seed):
    """Newton's steps solve most of these, and hand the rest over to cones."""
    rng, n = np.random.default_rng(seed), 60
    histories = rng.normal(0, rng.uniform(0.5, 2, (4, 1, n)), (4, [15, 120][seed % 2], n))
    risk = rivals_twin([variance_twin(h.T @ h / len(h)) for h in histories], cp.max)
    mean = rivals_twin([nominal_twin(m) for m in rng.normal(0.1, 0.1, (3, n))], cp.min)
    constraints = pf.Constraints(lower=[0, 0, -0.1][seed % 3], gross=[None, 1.5][seed % 5 == 0])
    trading = pf.Trading(np.full(n, 1 / n), 0.01, 0.8) if seed % 4 == 3 else None
    mode = {"risk_aversion": 10 ** rng.uniform(-1, 2)} if seed < 16 else {"min_return": 0.1}
    assert_agrees(n, mean, risk, constraints, trading, **mode)
