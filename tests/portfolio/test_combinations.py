import numpy as np
import pytest

from portfolio_oracle import (
    CONIC_RISKS,
    MEANS,
    SEMIDEFINITE_RISKS,
    Market,
    assert_agrees,
    binding_mode,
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
