"""More assets than scenarios, with and without a factor model beside them."""

import cvxpy as cp
import numpy as np
import pytest

import seawall as sw
from portfolio_oracle import cvar_expression, solve_with_clarabel
from seawall import portfolio as pf

# The engine refuses a dense matrix of this order, so a solve shows that it formed none.
BEYOND_DENSE = 20_500


class Market:
    def __init__(self, assets, rows, seed=0):
        rng = np.random.default_rng(seed)
        self.loadings = rng.normal(0, 0.01, (assets, 4))
        self.deviations = rng.uniform(0.01, 0.03, assets)
        noise = 0.8 * self.deviations * rng.standard_t(5, (rows, assets))
        self.returns = rng.normal(size=(rows, 4)) @ self.loadings.T + noise
        self.mean = rng.normal(0, 1e-3, assets)
        self.variance = pf.FactorVariance(self.loadings, self.deviations**2)
        self.cvar = pf.CVaR(self.returns, 0.8)
        self.bound = 20 / assets

    def solve(self, risk=None, mean=None, limits=(), **options):
        return pf.optimize(
            self.mean if mean is None else mean,
            risk or self.variance,
            constraints=pf.Constraints(-self.bound, self.bound, limits=limits),
            **{"risk_aversion": 0.2 * len(self.mean)} | options,
        )

    def limit(self, risk, share):
        """One that binds, by this share of the risk of the portfolio that is best without it."""
        loose = pf.evaluate(self.solve().weights, risk=risk).risk
        return pf.Limit(risk, loose - share * abs(loose))

    def within(self, limited, share=0.3, **options):
        return self.solve(limits=[self.limit(limited, share)], **options)

    def spread(self, x):
        """A vector whose length is the volatility."""
        return cp.hstack([self.loadings.T @ x, cp.multiply(self.deviations, x)])


PLACES = {
    "under a CVaR limit": lambda m: m.within(m.cvar),
    "under one that costs dearly": lambda m: m.within(m.cvar, 20),
    "pooled with a CVaR": lambda m: m.solve(pf.Pooled([m.variance, m.cvar], [0.999, 0.001])),
    "as a limit on a CVaR's portfolio": lambda m: m.solve(
        m.cvar, limits=[m.limit(m.variance, 0.1)], risk_aversion=5
    ),
    "as a volatility": lambda m: m.within(m.cvar, risk=pf.Volatility(m.variance), risk_aversion=5),
    "as an ellipsoid": lambda m: m.solve(
        m.cvar, pf.MeanEllipsoid(m.mean, m.variance, 0.3), risk_aversion=3
    ),
    "among rivals": lambda m: m.within(
        m.cvar, risk=pf.Rivals([m.variance, pf.FactorVariance(m.loadings, m.deviations[::-1] ** 2)])
    ),
    "beside a smoothed CVaR": lambda m: m.within(m.cvar, method="smoothing", epsilon=1e-4),
    "beside a tail of means": lambda m: m.solve(mean=pf.MeanTail(m.mean + m.returns / 20, 0.8)),
    "beside a histogram": lambda m: m.solve(mean=pf.MeanHistogram(m.mean, [pf.Segment(0.5, 20)])),
    "beside a worst loss": lambda m: m.within(pf.CVaR(m.returns, 1)),
    "beside a semivariance": lambda m: m.within(pf.Semivariance(m.returns)),
    "beside a drawdown": lambda m: m.within(pf.Drawdown(m.returns, 0.8)),
    "beside a Gini difference": lambda m: m.within(pf.Gini(m.returns)),
}


@pytest.fixture(scope="module")
def vast():
    return Market(BEYOND_DENSE, 15)


@pytest.mark.parametrize("place", PLACES)
def test_a_factor_model_needs_no_square_of_the_assets(vast, place):
    result = PLACES[place](vast)
    assert result.status == ("smoothed" if "smoothed" in place else "optimal")


def test_a_conflict_is_named_without_a_square_of_the_assets(vast):
    with pytest.raises(sw.InfeasibleError, match="limit 0"):
        vast.solve(limits=[pf.Limit(vast.cvar, -10)])


@pytest.mark.parametrize("rows", [40, 150, 330])
@pytest.mark.parametrize("share", [0.3, 1.2])
def test_a_cvar_limit_on_a_factor_model_agrees_with_clarabel(rows, share):
    market, x = Market(280, rows, rows), cp.Variable(280)
    limit = market.limit(market.cvar, share)
    rules = [cp.sum(x) == 1, cp.abs(x) <= market.bound]
    rules.append(cvar_expression(-market.returns @ x, 0.8) <= limit.at_most)
    optimum = solve_with_clarabel(56 * cp.sum_squares(market.spread(x)) - market.mean @ x, rules)
    assert market.solve(limits=[limit]).objective == pytest.approx(optimum, abs=1e-9)


def test_a_long_semivariance_beside_a_volatility_agrees_with_clarabel():
    market, x = Market(400, 620), cp.Variable(400)
    limit = market.limit(pf.Semivariance(market.returns), 0.8)
    shortfalls = cp.neg((market.returns - market.returns.mean(0)) @ x)
    rules = [cp.sum(x) == 1, cp.abs(x) <= market.bound]
    rules.append(cp.norm(shortfalls) <= np.sqrt(620 * limit.at_most))
    optimum = solve_with_clarabel(cp.norm(market.spread(x)) - market.mean @ x, rules)
    result = market.solve(pf.Volatility(market.variance), limits=[limit], risk_aversion=1)
    assert result.objective == pytest.approx(optimum, abs=1e-9)


@pytest.mark.parametrize("seed", range(3))
def test_a_short_history_of_many_capped_assets_agrees_with_highs(seed):
    market, x = Market(1_500, 150, seed), cp.Variable(1_500, bounds=[0, 0.002])
    danger = cvar_expression(-market.returns @ x, 0.95)
    twin = cp.Problem(cp.Minimize(5 * danger - market.mean @ x), [cp.sum(x) == 1])
    capped = pf.Constraints(upper=0.002)
    result = pf.optimize(market.mean, pf.CVaR(market.returns), risk_aversion=5, constraints=capped)
    assert result.objective == pytest.approx(twin.solve(cp.HIGHS), abs=1e-9)


@pytest.mark.parametrize("seed", range(3))
def test_impact_beside_little_curvature_takes_few_rounds(seed):
    market, x = Market(300, 90, seed), cp.Variable(300)
    trading = pf.Trading(np.full(300, 1 / 300), 1e-4, impact=1e-3)
    limits = [pf.Limit(pf.Volatility(market.variance), 0.012), pf.Limit(market.cvar, 0.002)]
    constraints = pf.Constraints(-0.007, 0.01, gross=1.6, limits=limits)
    result = pf.optimize(market.mean, constraints=constraints, trading=trading)
    trades = cp.abs(x - 1 / 300)
    rules = [cp.sum(x) == 1, x >= -0.007, x <= 0.01, cp.norm1(x) <= 1.6]
    rules += [
        cp.norm(market.spread(x)) <= 0.012,
        cvar_expression(-market.returns @ x, 0.8) <= 0.002,
    ]
    cost = 0.1 * cp.sum(trades) + cp.sum((100 * trades) ** 1.5) / 1e3 - 1e3 * market.mean @ x
    assert result.objective == pytest.approx(solve_with_clarabel(cost, rules) / 1e3, abs=1e-9)
    assert result.rounds < 40
