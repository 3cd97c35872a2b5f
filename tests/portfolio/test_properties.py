"""Results from the papers, on seeded synthetic markets."""

import itertools

import numpy as np
import pytest

import workloads
from portfolio_oracle import MEANS, Market
from seawall import portfolio as pf

SEEDS = range(8)


def rivals(seed):
    means, covariances = workloads.rival_forecasts(5, [6, 50][seed % 2], seed)
    return dict(zip("abcde", means, strict=True)), dict(zip("abcde", covariances, strict=True))


@pytest.mark.parametrize("seed", SEEDS)
def test_lemma_2_only_binding_scenarios_have_weight_and_pooling_them_gives_the_optimum(seed):
    """Rustem, Becker and Marty (2000)."""
    means, risks = rivals(seed)
    problem = {
        "mean": pf.Rivals(means),
        "risk": pf.Rivals(risks),
        "risk_aversion": 3,
        "paired": True,
    }
    result = pf.optimize(**problem)
    shares = result.mean_case.scenario_weights
    assert shares == result.risk_case.scenario_weights
    assert sum(shares.values()) == pytest.approx(1)
    objectives = pf.cross_evaluate([result], **problem).objectives[0]
    for share, objective in zip(shares.values(), objectives, strict=True):
        assert share == 0 or (share > 0 and objective == pytest.approx(result.objective, abs=1e-8))
    pooled = pf.optimize(pf.Pooled(means, shares), pf.Pooled(risks, shares), risk_aversion=3)
    assert pooled.objective == pytest.approx(result.objective, abs=1e-9)
    assert pooled.weights == pytest.approx(result.weights, abs=1e-4)


@pytest.mark.parametrize("seed", SEEDS)
def test_lemma_3_no_scenario_or_blend_is_worse_than_the_minimax_value(seed):
    means, risks = rivals(seed)
    problem = {
        "mean": pf.Rivals(means),
        "risk": pf.Rivals(risks),
        "risk_aversion": 3,
        "paired": True,
    }
    result, naive = pf.optimize(**problem), pf.naive_choice(**problem)
    for shares in [*np.eye(5), *np.random.default_rng(seed).dirichlet(np.ones(5), 3)]:
        blend = pf.evaluate(
            result, pf.Pooled(means, shares), pf.Pooled(risks, shares), risk_aversion=3
        )
        assert blend.objective <= result.objective + 1e-15
    assert naive.objective == pytest.approx(naive.table.objectives.max(axis=1).min())
    assert naive.table.objectives.diagonal().max() <= result.objective <= naive.objective + 1e-12
    assert pf.optimize(**{**problem, "paired": False}).objective >= result.objective - 1e-10


def test_pairs_go_by_name():
    means, risks = rivals(0)
    straight, shuffled = (
        pf.optimize(pf.Rivals(means), pf.Rivals(dict(items)), risk_aversion=9, paired=True)
        for items in (risks.items(), reversed(risks.items()))
    )
    assert shuffled.weights == pytest.approx(straight.weights, abs=1e-9)
    assert shuffled.risk_case.scenario_weights == pytest.approx(straight.risk_case.scenario_weights)


@pytest.mark.parametrize("lower", [0, None])
@pytest.mark.parametrize("seed", SEEDS)
def test_theorem_3_1_an_ellipsoid_only_raises_the_risk_aversion(seed, lower):
    """Zhu (2008)."""
    market, constraints = workloads.market(10, seed), pf.Constraints(lower=lower)
    ellipsoid = pf.MeanEllipsoid.from_confidence(market.mean, market.covariance, 400, 0.5)
    robust = pf.optimize(ellipsoid, market.covariance, risk_aversion=2, constraints=constraints)
    aversion = 2 + ellipsoid.radius / (2 * np.sqrt(robust.risk))
    nominal = pf.optimize(
        market.mean, market.covariance, risk_aversion=aversion, constraints=constraints
    )
    assert robust.weights == pytest.approx(nominal.weights, abs=1e-5)


def test_a_confidence_ellipsoid_covers_the_true_mean_as_often_as_it_says():
    rng, covered = np.random.default_rng(0), 0
    radius = pf.MeanEllipsoid.from_confidence(np.zeros(3), np.eye(3), 12, 0.8).radius
    for returns in rng.normal(size=(3000, 12, 3)):
        mean = returns.mean(axis=0)
        covered += mean @ np.linalg.solve(np.cov(returns.T), mean) <= radius**2
    assert covered / 3000 == pytest.approx(0.8, abs=0.025)


@pytest.mark.parametrize("kind", [kind for kind in MEANS if kind != "relative"])
def test_the_worst_mean_gives_the_worst_return(kind):
    market = Market(7, 300, seed=1)
    result = pf.optimize(
        market.mean(kind).model,
        market.covariance,
        risk_aversion=0.02,
        constraints=pf.Constraints(lower=-1, upper=[1] * 6 + [-0.1]),
    )
    assert result.weights.min() < 0
    assert result.mean_case.mean @ result.weights == pytest.approx(result.expected_return, abs=1e-9)


def test_a_box_is_its_worst_corner():
    rng = np.random.default_rng(0)
    lower, x = rng.normal(size=(2, 5))
    upper = lower + rng.random(5)
    corners = np.array(list(itertools.product(*zip(lower, upper, strict=True))))
    assert pf.evaluate(x, pf.MeanBox(lower, upper)).expected_return == pytest.approx(
        (corners @ x).min()
    )


@pytest.mark.parametrize("kind", ["variance box", "wide variance box", "variance tail"])
def test_the_worst_covariance_is_semidefinite_and_gives_the_worst_risk(kind):
    x = np.array([0.9, -0.4, 0.3, 0, 0.5, -0.3])
    score = pf.evaluate(x, risk=Market(6, 20, seed=4).risk(kind).model)
    assert np.linalg.eigvalsh(score.risk_case.covariance)[0] > -1e-9
    assert x @ score.risk_case.covariance @ x == pytest.approx(score.risk)


def test_semidefiniteness_limits_the_box():
    # A correlation cannot pass 1, though the box allows 3.
    box = pf.VarianceBox([[1, -3], [-3, 1]], [[1, 3], [3, 1]])
    assert pf.evaluate([1, -2], risk=box).risk == pytest.approx(9, rel=1e-8)


def test_assets_that_are_not_traded_keep_their_exact_weight():
    market = workloads.market(60)
    current = np.random.default_rng(0).dirichlet(np.ones(60))
    result = pf.optimize(
        market.mean, market.covariance, risk_aversion=1, trading=pf.Trading(current, 0.002)
    )
    moves = np.abs(result.weights - current)
    assert 10 < np.count_nonzero(moves == 0) < 60
    assert moves[moves > 0].min() > 1e-6
    assert result.turnover == pytest.approx(moves.sum())
    assert result.expected_return == pytest.approx(
        market.mean @ result.weights - 0.002 * moves.sum()
    )


def test_a_large_factor_model_equals_its_covariance():
    market = workloads.market(1200, factors=20)
    options = {"risk_aversion": 20, "constraints": pf.Constraints(upper=0.01)}
    factored = pf.optimize(
        market.mean, pf.FactorVariance(market.loadings, market.specific_variance), **options
    )
    assert factored.weights == pytest.approx(
        pf.optimize(market.mean, market.covariance, **options).weights, abs=1e-9
    )


@pytest.mark.parametrize("extra", ["nothing", "costs", "rivals", "cvar limit"])
def test_a_long_short_factor_model_equals_its_covariance(extra):
    market = workloads.market(350)
    specific = np.where(np.arange(350) < 3, 0, market.specific_variance)
    limits = [pf.Limit(pf.CVaR(workloads.heavy_tailed_returns(60, 350)[0]), -0.02)] * (
        extra == "cvar limit"
    )
    options = {
        "mean": pf.Rivals([market.mean, market.mean[::-1]]) if extra == "rivals" else market.mean,
        "risk_aversion": 20,
        "constraints": pf.Constraints(lower=-0.02, upper=0.2, limits=limits),
        "trading": pf.Trading(np.linspace(-0.01, 0.02, 350), 1e-4) if extra == "costs" else None,
    }
    factored = pf.optimize(risk=pf.FactorVariance(market.loadings, specific), **options)
    full = pf.optimize(risk=market.loadings @ market.loadings.T + np.diag(specific), **options)
    assert factored.objective == pytest.approx(full.objective, abs=1e-10)
    assert factored.weights == pytest.approx(full.weights, abs=1e-5)
