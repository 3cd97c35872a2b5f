"""Awkward scenario sets, against the dual LP in HiGHS."""

import numpy as np
import pytest
from scipy.optimize import linprog
from scipy.stats import norm

import workloads
from awkward_returns import KINDS, awkward
from portfolio_oracle import Market, assert_agrees, cvar_twin
from public_data import public_file
from seawall import kernels
from seawall import portfolio as pf


def least_cvar(returns, beta, probabilities=None, lower=0.0, upper=1.0, budget=1.0):
    m, n = returns.shape
    unit = np.abs(returns).mean()
    chances = np.full(m, 1 / m) if probabilities is None else probabilities
    caps = np.minimum(chances / (1 - beta), 1) if beta < 1 else 1.0 * (chances > 0)
    rows = np.block(
        [
            [returns.T / unit, np.ones((n, 1)), np.eye(n), -np.eye(n)],
            [np.ones(m), np.zeros(2 * n + 1)],
        ]
    )
    gains = np.concatenate([np.zeros(m), [budget], np.full(n, lower), np.full(n, -upper)])
    bounds = [*((0, cap) for cap in caps), (None, None), *[(0, None)] * (2 * n)]
    options = {
        "presolve": False,
        "primal_feasibility_tolerance": 1e-10,
        "dual_feasibility_tolerance": 1e-10,
    }
    solution = linprog(-gains, A_eq=rows, b_eq=np.eye(n + 1)[n], bounds=bounds, options=options)
    assert solution.success
    return -solution.fun * unit


def sorted_cvar(losses, beta, chances):
    order = np.argsort(-losses)
    if beta == 1:
        return losses[chances > 0].max()
    taken = np.diff(np.minimum(np.cumsum(chances[order]), 1 - beta), prepend=0)
    return taken @ losses[order] / taken.sum()


BOOKS = {
    "long-only": {"lower": 0.0, "upper": 1.0, "budget": 1.0},
    "capped": {"lower": 0.0, "upper": 0.15, "budget": 1.0},
    "long-short": {"lower": -0.2, "upper": 0.5, "budget": 1.0},
    "market-neutral": {"lower": -0.1, "upper": 0.1, "budget": 0.0},
}


def check_against_highs(returns, beta, probabilities=None, book="long-only"):
    limits = BOOKS[book]
    result = pf.optimize(
        risk=pf.CVaR(returns, beta, probabilities), constraints=pf.Constraints(**limits)
    )
    optimum = least_cvar(returns, beta, probabilities, **limits)
    tol = 1e-8 * max(abs(optimum), np.median(np.abs(returns).mean(axis=0)))
    x, chances = result.weights, np.full(len(returns), 1 / len(returns))
    chances = chances if probabilities is None else probabilities
    assert result.objective == pytest.approx(optimum, abs=tol)
    assert result.objective == pytest.approx(
        sorted_cvar(-returns @ x, beta, chances), abs=0.01 * tol
    )
    assert result.lower_bound <= optimum + 0.1 * tol
    assert result.gap <= tol
    assert limits["lower"] <= x.min() <= x.max() <= limits["upper"]
    assert x.sum() == pytest.approx(limits["budget"], abs=1e-12)
    return result


@pytest.mark.parametrize("book", BOOKS)
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("m", "n", "beta"), [(2500, 10, 0.95), (30, 50, 0.9), (1500, 45, 0.8)])
def test_awkward_scenarios(kind, book, m, n, beta):
    returns, probabilities = awkward(kind, max(m, 60), n, seed=m)
    check_against_highs(
        returns[:m] if probabilities is None else returns, beta, probabilities, book
    )


@pytest.mark.parametrize("kind", ["plain", "regimes", "rare defaults", "importance sampled"])
def test_enough_scenarios_for_a_watch_list(kind):
    returns, probabilities = awkward(kind, 10_000, 44, seed=2)
    check_against_highs(returns, 0.97, probabilities)


@pytest.mark.parametrize("beta", [0, 1e-9, 0.01, 0.5, 0.999, 0.99999, 1])
@pytest.mark.parametrize("kind", ["plain", "zero probabilities"])
def test_any_beta(kind, beta):
    returns, probabilities = awkward(kind, 1200, 12, seed=3)
    check_against_highs(returns, beta, probabilities)


@pytest.mark.parametrize("shape", [(1, 1), (1, 5), (5, 1), (2, 60), (3000, 1)])
def test_tiny_shapes(shape):
    check_against_highs(np.random.default_rng(0).normal(size=shape), 0.9)


@pytest.mark.parametrize("unit", [1e-4, 100, 1e6])
def test_units_change_no_weight(unit):
    returns, covariance = workloads.heavy_tailed_returns(3000, 50)

    def solve(u):
        limit = pf.Limit(covariance * u**2, 4e-4 * u**2)
        constraints = pf.Constraints(limits=[limit])
        return pf.optimize(
            returns.mean(0) * u, pf.CVaR(returns * u), risk_aversion=0.3, constraints=constraints
        )

    base, scaled = solve(1), solve(unit)
    assert scaled.weights == pytest.approx(base.weights, abs=1e-7)
    assert scaled.objective / unit == pytest.approx(base.objective, rel=1e-9)


@pytest.mark.parametrize("money", [1e-3, 1e9])
@pytest.mark.parametrize("budget", [0, 1])
def test_weights_may_be_money(money, budget):
    returns = workloads.heavy_tailed_returns(2000, 12)[0]

    def solve(size):
        constraints = pf.Constraints(lower=-0.3 * size, upper=0.5 * size, budget=budget * size)
        return pf.optimize(
            returns.mean(0), pf.CVaR(returns), risk_aversion=0.01, constraints=constraints
        )

    assert solve(money).weights / money == pytest.approx(solve(1).weights, abs=1e-7)


def test_cash_alone_is_held_exactly():
    returns, _ = awkward("cash", 5000, 50, seed=1)
    for risk in (pf.CVaR(returns), np.cov(returns.T), pf.Semivariance(returns)):
        weights = pf.optimize(risk=risk).weights
        assert np.flatnonzero(weights).tolist() == [3]


@pytest.mark.parametrize("n", [10, 50])
def test_a_feasible_set_of_one_point(n):
    returns = workloads.heavy_tailed_returns(2000, n)[0]
    risk, mean, equal = pf.CVaR(returns), returns.mean(axis=0), np.full(n, 1 / n)
    for options in (
        {"constraints": pf.Constraints(upper=1 / n)},
        {"constraints": pf.Constraints(lower=1 / n)},
        {"constraints": pf.Constraints(lower=equal, upper=equal)},
        {"trading": pf.Trading(equal, max_turnover=0)},
    ):
        assert pf.optimize(risk=risk, **options).weights == pytest.approx(equal, abs=1e-12)
    best = pf.optimize(mean, risk, min_return=mean.max())
    assert np.flatnonzero(best.weights).tolist() == [mean.argmax()]


@pytest.mark.parametrize("kind", ["cvar", "variance", "rival variances", "downside"])
def test_a_risk_target_at_the_very_minimum(kind):
    market = Market(12, 800, seed=5)
    risk = market.risk(kind).model
    safest = pf.optimize(risk=risk)
    result = pf.optimize(market.center, risk, max_risk=safest.risk)
    assert result.weights == pytest.approx(safest.weights, abs=1e-3)
    assert result.risk <= safest.risk * (1 + 1e-8)


@pytest.mark.parametrize("budget", [0, 1])
def test_weights_without_bounds(budget):
    market = Market(45, 1500, seed=1)
    constraints = pf.Constraints(lower=None, budget=budget)
    assert_agrees(
        45, market.mean("nominal"), cvar_twin(market.returns, 0.9), constraints, min_return=0.1
    )


@pytest.mark.parametrize("layout", ["fortran", "float32", "strided", "reversed", "read-only"])
def test_any_layout_is_read_in_place(layout):
    returns = workloads.heavy_tailed_returns(9000, 48)[0].astype(np.float32).astype(float)
    view = {
        "fortran": np.asfortranarray(returns),
        "float32": returns.astype(np.float32),
        "strided": np.repeat(returns, 2, axis=1)[:, ::2],
        "reversed": returns[::-1],
        "read-only": np.broadcast_to(returns, returns.shape),
    }[layout]
    risk, before = pf.CVaR(view), view.copy()
    assert np.shares_memory(risk._table.matrix, view)
    assert pf.optimize(risk=risk).objective == pytest.approx(
        pf.optimize(risk=pf.CVaR(returns)).objective, rel=1e-9
    )
    assert np.array_equal(view, before)


def test_the_thread_count_changes_nothing():
    risk, threads = (
        pf.CVaR(workloads.heavy_tailed_returns(40_000, 60)[0]),
        kernels.get_num_threads(),
    )
    results = []
    try:
        for count in (1, 2, 5):
            kernels.set_num_threads(count)
            results.append(pf.optimize(risk=risk).weights.tolist())
    finally:
        kernels.set_num_threads(threads)
    assert results[0] == results[1] == results[2]


def test_the_worst_case_attains_the_cvar():
    returns = workloads.heavy_tailed_returns(1001, 8)[0]
    result = pf.optimize(pf.MeanTail(returns, 0.5), pf.CVaR(returns, 0.9), risk_aversion=1)
    losses, tail = -returns @ result.weights, result.risk_case.tail_probabilities
    assert tail.sum() == pytest.approx(1)
    assert tail.max() <= 1 / 100.1 + 1e-15
    assert tail @ losses == pytest.approx(result.risk)
    assert result.risk_case.var == pytest.approx(np.quantile(losses, 0.9, method="inverted_cdf"))
    assert result.mean_case.mean @ result.weights == pytest.approx(result.expected_return)


def test_many_normal_samples_tend_to_the_ellipsoid():
    samples, covariance = workloads.mean_samples(200_000, 8)
    radius = norm.pdf(norm.ppf(0.9)) / 0.1
    limit = pf.MeanEllipsoid(workloads.market(8).mean, covariance / 300, radius)
    sampled, exact = (
        pf.optimize(m, covariance, risk_aversion=1) for m in (pf.MeanTail(samples, 0.9), limit)
    )
    assert sampled.weights == pytest.approx(exact.weights, abs=0.01)
    assert sampled.objective == pytest.approx(exact.objective, abs=3e-5)


@pytest.mark.parametrize("epsilon", [1e-2, 1e-4, 1e-7])
@pytest.mark.parametrize("n", [8, 50])
def test_the_smoothing_method_minimises_the_smoothed_problem(n, epsilon):
    samples, covariance = workloads.mean_samples(4000, n)
    problem = {"mean": pf.MeanTail(samples, 0.9), "risk": covariance, "risk_aversion": 1}
    exact, smooth = (
        pf.optimize(**problem),
        pf.optimize(**problem, method="smoothing", epsilon=epsilon),
    )
    assert smooth.status == "smoothed"
    assert smooth.lower_bound - 1e-12 <= exact.objective <= smooth.objective + 1e-12
    assert smooth.gap <= epsilon / (4 * 0.1)
    x = smooth.weights
    slope = kernels.smoothed_cvar(samples, x, 0.9, epsilon=epsilon).gradient + 2 * covariance @ x
    assert slope @ x - slope.min() < 1e-8


def test_a_warm_start_gives_the_same_answer_in_fewer_rounds():
    returns = workloads.heavy_tailed_returns(30_000, 60)[0]
    risk = pf.CVaR(returns[100:])
    cold, warm = (
        pf.optimize(risk=risk),
        pf.optimize(risk=risk, start=pf.optimize(risk=pf.CVaR(returns))),
    )
    assert warm.objective == pytest.approx(cold.objective, rel=1e-9)
    assert warm.rounds < cold.rounds


@pytest.mark.parametrize("start", [0.0, 5.0, np.eye(60)[7], np.linspace(-1, 1, 60)])
def test_a_bad_start_does_no_harm(start):
    risk = pf.CVaR(workloads.heavy_tailed_returns(3000, 60)[0])
    assert pf.optimize(risk=risk, start=start).objective == pytest.approx(
        pf.optimize(risk=risk).objective, rel=1e-9
    )


@pytest.mark.parametrize(("name", "n"), [("DowJones", 28), ("FF49Industries", 49)])
def test_real_returns(name, n):
    path = public_file(f"bruni/{name}.csv")
    check_against_highs(np.loadtxt(path, delimiter=",", skiprows=1, usecols=range(1, n + 1)), 0.95)


def test_more_real_assets_than_periods():
    path = public_file("orlib/indtrack6_prices.csv")
    prices = np.loadtxt(path, delimiter=",", skiprows=1, usecols=range(1, 459))
    index, returns = np.split(prices[1:] / prices[:-1] - 1, [1], axis=1)
    check_against_highs(returns, 0.95)
    covariance = np.cov(returns.T)
    x = pf.optimize(risk=covariance).weights
    assert x @ covariance @ x - (covariance @ x).min() < 1e-12
    tracker = pf.optimize(risk=pf.TrackingVariance(returns, index.ravel()))
    assert tracker.risk == pytest.approx(
        np.var(returns @ tracker.weights - index.ravel()), abs=1e-14
    )
    assert tracker.risk < 1e-5


@pytest.mark.parametrize("huge", [1e6, 1e12, 1e20, 1e300])
def test_a_huge_limit_is_as_good_as_none(huge):
    returns, covariance = workloads.heavy_tailed_returns(300, 5)
    mean, risk = returns.mean(axis=0), pf.CVaR(returns)
    assert pf.optimize(mean, covariance, max_risk=huge).weights.max() == 1
    assert pf.optimize(mean, risk, max_risk=1, trading=pf.Trading(0.2, 0, huge)).weights.max() == 1
    wide = pf.Constraints(-huge, huge, groups=[pf.Group([0, 1], -huge, huge)], gross=huge)
    bounded, free = (
        pf.optimize(mean, risk, min_return=-huge, constraints=c)
        for c in (wide, pf.Constraints(None))
    )
    assert bounded.objective == pytest.approx(free.objective, rel=1e-9)


def test_a_huge_limit_still_binds():
    weights = pf.optimize([1.0, 2.0], constraints=pf.Constraints(-1e6, 1e7)).weights
    assert weights.tolist() == [-1e6, 1e6 + 1]
