"""Downside risk with enough scenarios that they are merged, or guessed to fall short."""

import cvxpy as cp
import numpy as np
import pytest

import seawall as sw
from portfolio_oracle import Twin, assert_agrees, binding_mode, nominal_twin, rivals_twin
from seawall import portfolio as pf


def downside_twin(returns, threshold, chances, order):
    def expression(x, _):
        misses = cp.pos(threshold - returns @ x)
        return chances @ misses if order == 1 else cp.sum_squares(cp.multiply(chances**0.5, misses))

    return Twin(pf.DownsideRisk(returns, threshold, chances, order=order), expression)


def check_random_problem(seed):
    rng = np.random.default_rng(seed)
    m, n = rng.choice([400, 900]), rng.choice([3, 12, 50])
    returns = rng.standard_t(5, (m, n)) * rng.uniform(0.5, 2, n) + rng.normal(0.2, 0.2, n)
    if seed % 5 == 0:
        returns = returns.round()
    chances = rng.random(m) * (rng.random(m) < 0.9)
    twins = [
        downside_twin(table, rng.choice([-1.5, 0, 0.5]), chances / chances.sum(), 1 + seed % 2)
        for table in (returns, returns[:, ::-1])
    ]
    risk = rivals_twin(twins, cp.max) if seed % 3 == 0 else twins[0]
    mean, constraints = nominal_twin(returns.mean(axis=0)), pf.Constraints(rng.choice([0, -0.2]))
    trading = pf.Trading(np.full(n, 1 / n), 0.01) if seed % 7 == 0 else None
    mode = rng.choice(["risk_aversion", "min_return", "max_risk", "max_risk"])
    target = binding_mode(mode, mean, risk, constraints, trading)
    assert_agrees(n, mean, risk, constraints, trading, **target)


@pytest.mark.parametrize("seed", range(30))
def test_agrees_with_clarabel(seed):
    check_random_problem(seed)


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("seed", range(4))
def test_a_cap_just_above_the_least_risk_is_met_and_one_just_below_is_refused(seed, order):
    returns = np.random.default_rng(seed).standard_t(5, (1500, 45)) + 0.1
    mean, risk = returns.mean(axis=0), pf.DownsideRisk(returns, order=order)
    safest = pf.optimize(risk=risk)
    capped = pf.optimize(mean, risk, max_risk=1.0001 * safest.risk)
    assert capped.risk == pytest.approx(1.0001 * safest.risk, rel=1e-7)
    assert capped.expected_return > mean @ safest.weights
    with pytest.raises(sw.InfeasibleError, match="max_risk"):
        pf.optimize(mean, risk, max_risk=0.9999 * safest.risk)
