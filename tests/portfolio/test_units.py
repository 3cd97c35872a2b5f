"""Positions in currency or in shares give the portfolio that fractions do."""

import numpy as np
import pytest
from scipy.optimize import LinearConstraint

import market_data
from public_data import public_file
from seawall import portfolio as pf

N = 10
RETURNS = np.random.default_rng(0).standard_t(5, (200, N)) * np.linspace(0.01, 0.04, N) + 0.003
PRICES = np.geomspace(0.5, 3000, N)[np.random.default_rng(1).permutation(N)]
RISKS = {
    "variance": (lambda returns: np.cov(returns.T), 2),
    "CVaR": (pf.CVaR, 1),
    "semivariance": (pf.Semivariance, 2),
    "mean shortfall": (lambda returns: pf.DownsideRisk(returns, order=1), 1),
}


def neutral(wealth):
    trading = pf.Trading(wealth * np.repeat([0.2, -0.2], N // 2), max_turnover=0.3 * wealth)
    limits = pf.Constraints(-0.3 * wealth, 0.3 * wealth, budget=0, gross=2 * wealth)
    return {"constraints": limits, "trading": trading}


BOOKS = {
    "a budget": lambda wealth: {"constraints": pf.Constraints(budget=wealth)},
    "a range": lambda wealth: {"constraints": pf.Constraints(budget=(0.9 * wealth, wealth))},
    "a row": lambda wealth: {
        "constraints": pf.Constraints(
            None, budget=None, linear=LinearConstraint(np.ones(N), wealth, wealth)
        )
    },
    "neutral": neutral,
}


@pytest.mark.parametrize("wealth", [1e-3, 1e6, 1e12])
@pytest.mark.parametrize("book", BOOKS)
@pytest.mark.parametrize("risk", RISKS)
def test_currency(risk, book, wealth):
    make, degree = RISKS[risk]
    plain, scaled = (pf.optimize(risk=make(RETURNS), **BOOKS[book](w)) for w in (1, wealth))
    assert scaled.risk / wealth**degree == pytest.approx(plain.risk, rel=1e-7)
    np.testing.assert_allclose(scaled.weights / wealth, plain.weights, atol=1e-5)


@pytest.mark.parametrize("wealth", [1, 1e5, 1e12])
@pytest.mark.parametrize("risk", RISKS)
def test_shares(risk, wealth):
    make, mean = RISKS[risk][0], RETURNS.mean(axis=0)
    target = np.quantile(mean, 0.7)
    plain = pf.optimize(mean, make(RETURNS), min_return=target)
    limits = pf.Constraints(budget=None, linear=LinearConstraint(PRICES, wealth, wealth))
    shares = pf.optimize(
        mean * PRICES, make(RETURNS * PRICES), min_return=target * wealth, constraints=limits
    )
    np.testing.assert_allclose(shares.weights * PRICES / wealth, plain.weights, atol=1e-5)


def test_a_neutral_book_of_real_shares_worth_100_million():
    public_file(market_data.FILES["index tracking 1"])
    returns = market_data.returns("index tracking 1")[26:130, 1:11]
    result = pf.optimize(risk=pf.Semivariance(returns), **neutral(1e8))
    assert result.risk == pytest.approx(1.555689519e12, rel=1e-6)
