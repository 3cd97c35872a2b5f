"""Factor models of many assets, which take the dual method."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

import funds
import seawall as sw
import workloads
from seawall import portfolio as pf

N = 120
GOALS = funds.GOALS | funds.LOOSE_GOALS


def small(seed=1):
    return workloads.fund(N, seed, factors=15)


def by_dual(capsys, **arguments):
    result = pf.optimize(**arguments, verbose=True)
    assert "dual Newton" in capsys.readouterr().out.splitlines()[-1]
    return result


def dense(fund, benchmark=None):
    return pf.Variance(fund.loadings @ fund.loadings.T + np.diag(fund.specific_variance), benchmark)


@pytest.mark.parametrize("is_long_short", [False, True])
@pytest.mark.parametrize("goal", GOALS)
def test_a_fund_agrees_with_clarabel(goal, is_long_short, capsys):
    fund = workloads.fund(200, 3, factors=20)
    result = by_dual(capsys, **funds.arguments(fund, is_long_short), **GOALS[goal])
    twin = funds.Twin(fund, is_long_short)
    assert result.objective == pytest.approx(
        twin.solve(twin.goal(**GOALS[goal]), 1e-10)[0], abs=1e-9
    )


def test_impact_and_borrowing_agree_with_clarabel(capsys):
    fund = small()
    costs = {"impact": 0.02, "borrow": 3e-4, "quadratic": 0.01, "sell_costs": 2 * fund.costs}
    result = by_dual(capsys, **funds.arguments(fund, True, **costs), risk_aversion=5)
    twin = funds.Twin(fund, True)
    z = twin.x - fund.current
    extra = 0.02 * cp.sum(cp.abs(100 * z) ** 1.5) / 1e3 + 3e-4 * cp.sum(cp.neg(twin.x))
    extra += 0.01 * cp.sum_squares(z) + fund.costs @ cp.neg(z)
    assert result.objective == pytest.approx(twin.solve(twin.goal(5) + extra)[0], abs=2e-9)


@pytest.mark.parametrize("place", ["penalty", "cap", "soft cap", "root", "root cap", "rivals"])
@pytest.mark.parametrize("is_long_short", [False, True])
def test_a_correlation_band_agrees_with_clarabel(place, is_long_short, capsys):
    fund, other = small(), small(2)
    twin = funds.Twin(fund, is_long_short)

    def band(model):
        """Seawall's, and 100 times its root in cvxpy."""
        volatilities = np.sqrt((model.loadings**2).sum(axis=1) + model.specific_variance)
        gross = cp.Variable(1)
        twin.rules.append(100 * volatilities @ cp.abs(twin.x - fund.benchmark) <= gross)
        root = cp.norm(cp.hstack([twin.deviations(model), 0.02**0.5 * gross]))
        return pf.CorrelationBand(funds.tracking(model, fund.benchmark), 0.02), root

    (risk, root), (rival, rival_root) = band(fund), band(other)
    level = pf.evaluate(fund.current, risk=risk).risk
    soft = 50e-4 * cp.pos(cp.square(root) - 1e3 * level)
    risk, goal, penalty = {
        "penalty": (risk, {"risk_aversion": 20}, 20e-4 * cp.square(root)),
        "cap": (risk, {"max_risk": level}, 0),
        "soft cap": (risk, {"max_risk": pf.Soft(level / 10, 50)}, soft),
        "root": (pf.Volatility(risk), {"risk_aversion": 0.2}, 0.2e-2 * root),
        "root cap": (pf.Volatility(risk), {"max_risk": level**0.5}, 0),
        "rivals": (
            pf.Rivals([risk, rival]),
            {"risk_aversion": 20},
            20e-4 * cp.square(cp.maximum(root, rival_root)),
        ),
    }[place]
    if place in ("cap", "root cap"):
        twin.rules.append(root <= 100 * level**0.5)
    result = by_dual(capsys, **funds.arguments(fund, is_long_short) | {"risk": risk}, **goal)
    expected, _ = twin.solve(twin.costs - fund.alpha @ twin.x + penalty)
    assert result.objective == pytest.approx(expected, abs=3e-9)


@pytest.mark.parametrize("room", [2e-4, 3e-3])
def test_hundreds_of_overlapping_groups_agree_with_clarabel(room, capsys):
    fund = workloads.fund(400, 4, factors=15)
    members = np.random.default_rng(0).random((200, 400)) < 0.05
    groups = [
        pf.Group(np.flatnonzero(row), weight - room, weight + room)
        for row, weight in zip(members, members @ fund.benchmark, strict=True)
    ]
    arguments, twin = funds.arguments(fund, True), funds.Twin(fund, True)
    arguments["constraints"] = replace(arguments["constraints"], groups=groups)
    twin.rules.append(cp.abs(members @ (twin.x - fund.benchmark)) <= room)
    result = by_dual(capsys, **arguments, risk_aversion=5)
    assert result.objective == pytest.approx(twin.solve(twin.goal(5), 1e-10)[0], abs=1e-9)
    assert len(result.binding) > 60


def test_hundreds_of_soft_groups_agree_with_clarabel(capsys):
    fund, price = workloads.fund(1000, 4, factors=15), 2e-4
    members = np.random.default_rng(0).random((150, 1000)) < 0.05
    groups = [
        pf.Group(np.flatnonzero(row), pf.Soft(weight - 1e-3, price), pf.Soft(weight + 1e-3, price))
        for row, weight in zip(members, members @ fund.benchmark, strict=True)
    ]
    arguments, twin = funds.arguments(fund, True), funds.Twin(fund, True)
    arguments["constraints"] = replace(arguments["constraints"], groups=groups)
    excess = cp.pos(cp.abs(members @ (twin.x - fund.benchmark)) - 1e-3)
    expected, _ = twin.solve(twin.goal(5) + price * cp.sum(excess), 1e-10)
    result = by_dual(capsys, **arguments, risk_aversion=5)
    assert result.objective == pytest.approx(expected, abs=1e-9)
    assert sum(result.excesses.values()) == pytest.approx(excess.value.sum(), rel=1e-4)
    problem = pf.Problem(**arguments | {"mean": -fund.alpha}, risk_aversion=5)
    problem.solve()
    assert problem.solve(mean=fund.alpha).objective == pytest.approx(expected, abs=1e-9)


def random_fund(rng, variance):
    """The same draws with either form of the variance."""
    fund, other = small(rng.integers(1000)), small(rng.integers(1000))
    if rng.random() < 0.3:
        loadings, specific = fund.loadings.copy(), fund.specific_variance.copy()
        loadings[0], specific[:4] = 0, 0
        fund = replace(fund, loadings=loadings, specific_variance=specific)
    index = fund.benchmark if rng.random() < 0.7 else np.zeros(N)
    risk = variance(fund, index)
    if rng.random() < 0.3:
        risk = pf.Rivals([risk, variance(other, index)])
    if is_root := rng.random() < 0.3:
        risk = pf.Volatility(risk)
    mean = [fund.alpha, pf.MeanBox(fund.alpha - 1e-3, fund.alpha + 1e-3)][rng.integers(2)]
    if rng.random() < 0.3:
        mean = pf.Rivals([mean, (fund.alpha + other.alpha) / 2])
    turnover = [None, 0.5, pf.Soft(0.2, 1e-3)][rng.integers(3)]
    trading = pf.Trading(fund.current, fund.costs, turnover, impact=rng.choice([0, 0, 0.01]))
    group = pf.Group(range(0, N, 3), pf.Soft(0.4, 2e-3), 0.5)
    limits = pf.Constraints(rng.choice([0, -0.02]), 0.1, groups=[group], gross=1.5)
    held = pf.evaluate(fund.current, risk=risk).risk
    goals = [
        {"risk_aversion": 10 ** rng.uniform(-1, 2) * (0.02 if is_root else 1)},
        {"max_risk": held * rng.uniform(1.2, 5)},
        {"max_risk": pf.Soft(held / 2, 0.2 if is_root else 10)},
        {"min_return": pf.evaluate(fund.current, mean).expected_return},
    ]
    arguments = {"mean": mean, "risk": risk, "constraints": limits, "trading": trading}
    return arguments | goals[rng.integers(4)]


@pytest.mark.parametrize("seed", range(24))
def test_a_factor_model_agrees_with_its_dense_matrix(seed):
    factors, matrix = (
        pf.optimize(**random_fund(np.random.default_rng(seed), variance))
        for variance in (funds.tracking, dense)
    )
    assert factors.objective == pytest.approx(matrix.objective, rel=1e-6, abs=1e-9)
    assert factors.lower_bound <= matrix.objective + 1e-11


@pytest.mark.parametrize("seed", range(10))
def test_a_working_set_gives_the_optimum_of_the_whole(seed, capsys):
    """Of so many assets most soon rest, and are left out of the later steps."""
    rng = np.random.default_rng(seed)
    fund, is_long_short = workloads.fund(1200, seed, factors=12), seed % 2 == 1
    impact, goal = rng.choice([0, 0.002]), list(GOALS.values())[seed // 2]
    arguments = funds.arguments(fund, is_long_short, impact=impact)
    twin = funds.Twin(fund, is_long_short)
    extra = (
        impact * cp.sum(cp.abs(1e3 * (twin.x - fund.current)) ** 1.5) / 1e3**1.5 if impact else 0
    )
    if "max_risk" in goal and rng.random() < 0.5:
        root = {"risk": pf.Volatility(arguments["risk"]), "max_risk": goal["max_risk"] ** 0.5}
        result = by_dual(capsys, **arguments | root)
    else:
        result = by_dual(capsys, **arguments, **goal)
    assert result.objective == pytest.approx(twin.solve(twin.goal(**goal) + extra)[0], abs=5e-9)


@pytest.mark.parametrize("share", [0.5, 1, 5])
@pytest.mark.parametrize("is_soft", [False, True])
@pytest.mark.parametrize("degree", [1, 2])
def test_a_limit_on_rivals_takes_the_dual_method(degree, is_soft, share, capsys):
    fund, other = small(), small(2)

    def stated(variance):
        risk = pf.Rivals([variance(model, fund.benchmark) for model in (fund, other)])
        risk = risk if degree == 2 else pf.Volatility(risk)
        level = share * pf.evaluate(fund.current, risk=risk).risk
        limit = pf.Soft(level, 10 if degree == 2 else 0.2) if is_soft else level
        trading = pf.Trading(fund.current, fund.costs)
        return {"mean": fund.alpha, "risk": risk, "max_risk": limit, "trading": trading}

    result = by_dual(capsys, **stated(funds.tracking))
    assert result.objective == pytest.approx(pf.optimize(**stated(dense)).objective, abs=1e-9)


def test_a_fund_that_starts_from_a_sample_agrees_with_clarabel(capsys):
    fund = workloads.fund(20_000, 1, factors=4, sectors=2)
    arguments, twin = funds.arguments(fund, False), funds.Twin(fund, False)
    result = by_dual(capsys, **arguments, risk_aversion=50)
    assert result.objective == pytest.approx(twin.solve(twin.goal(50), 1e-10)[0], abs=1e-9)
    # The sample is likely to miss the one asset that could meet this limit.
    for j in (1, 2, 3):
        lone = pf.Group([j], lower=fund.benchmark[j] + 0.004)
        limits = replace(arguments["constraints"], groups=[lone])
        result = by_dual(capsys, **arguments | {"constraints": limits}, risk_aversion=50)
        assert result.weights[j] >= lone.lower - 1e-12


def test_an_ellipsoid_may_have_a_factor_model_as_its_shape(capsys):
    fund = small()
    arguments = funds.arguments(fund, False) | {"risk_aversion": 5}
    shape = pf.FactorVariance(fund.loadings, fund.specific_variance)
    matrix = fund.loadings @ fund.loadings.T + np.diag(fund.specific_variance)
    result = by_dual(capsys, **arguments | {"mean": pf.MeanEllipsoid(fund.alpha, shape, 0.3)})
    expected = pf.optimize(**arguments | {"mean": pf.MeanEllipsoid(fund.alpha, matrix, 0.3)})
    assert result.objective == pytest.approx(expected.objective, rel=1e-8)


def test_rebalancing_warm_equals_solving_cold():
    fund, rng = small(), np.random.default_rng(0)
    arguments = funds.arguments(fund, True) | {"max_risk": 2e-5}
    problem = pf.Problem(**arguments)
    weights = problem.solve().weights
    for _ in range(6):
        change = {
            "mean": fund.alpha + rng.normal(0, 1e-3, N),
            "trading": pf.Trading(weights, 1e-3, 0.1),
        }
        warm, cold = problem.solve(**change), pf.optimize(**arguments | change)
        np.testing.assert_allclose(weights := warm.weights, cold.weights, atol=1e-9)


def test_a_fund_in_currency_is_the_same_fund(capsys):
    fund, results = small(), []
    for wealth in (1, 1e9):
        result = by_dual(
            capsys,
            mean=fund.alpha,
            risk=funds.tracking(fund, wealth * fund.benchmark),
            max_risk=2e-5 * wealth**2,
            constraints=pf.Constraints(budget=wealth),
            trading=pf.Trading(wealth * fund.current, fund.costs, impact=0.01 / wealth**0.5),
        )
        results.append(result.weights / wealth)
    np.testing.assert_allclose(*results, atol=1e-9)


def test_an_infeasible_fund_names_its_conflict():
    fund = small()
    arguments = funds.arguments(fund, False)
    with pytest.raises(sw.InfeasibleError, match="max_risk=1e-09 is out of reach"):
        pf.optimize(**arguments, max_risk=1e-9)
    arguments["trading"] = pf.Trading(fund.current, max_turnover=1e-3)
    with pytest.raises(sw.InfeasibleError, match="max_turnover"):
        pf.optimize(**arguments, risk_aversion=5)


def test_two_riskless_assets_that_differ_are_unbounded():
    fund = small()
    loadings, specific = fund.loadings.copy(), fund.specific_variance.copy()
    loadings[:2], specific[:2] = 0, 0
    risk = pf.FactorVariance(loadings, specific)
    with pytest.raises(sw.UnboundedError):
        pf.optimize(fund.alpha, risk, risk_aversion=5, constraints=pf.Constraints(None))


@pytest.mark.parametrize("degree", [1, 2])
def test_contributions_by_factor(degree):
    rng, factors = np.random.default_rng(0), ["market", "size"]
    loadings = pd.DataFrame(rng.normal(size=(6, 2)), list("abcdef"), factors)
    covariance = pd.DataFrame([[1, 0.3], [0.3, 2.0]], factors[::-1], factors[::-1])
    risk = pf.FactorVariance(loadings, 0.5, covariance)
    mean = pd.Series(rng.random(6), list("fedcba"))
    result = pf.optimize(mean, risk if degree == 2 else pf.Volatility(risk), risk_aversion=1)
    exposures = result.weights @ loadings
    expected = exposures * (covariance @ exposures)
    expected["specific"] = 0.5 * (result.weights**2).sum()
    found = result.risk_case.factor_contributions[expected.index]
    np.testing.assert_allclose(found, expected / result.risk ** (2 - degree))
