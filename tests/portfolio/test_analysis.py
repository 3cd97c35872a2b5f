import itertools
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import seawall as sw
import workloads
from portfolio_oracle import CONIC_RISKS, MEANS, SEMIDEFINITE_RISKS, Market
from public_data import public_file
from seawall import portfolio as pf


@pytest.mark.parametrize(
    ("mean", "risk"), list(zip(itertools.cycle(MEANS), CONIC_RISKS + SEMIDEFINITE_RISKS))
)
@pytest.mark.parametrize("lower", [0, -0.2])
def test_a_frontier_is_its_separate_solves(mean, risk, lower):
    market, constraints = Market(7, 400, seed=2), pf.Constraints(lower=lower)
    mean, risk = market.mean(mean).model, market.risk(risk).model
    points = pf.frontier(mean, risk, points=6, constraints=constraints)
    assert points.weights.shape == (6, 7)
    assert points[0].risk == pytest.approx(
        pf.optimize(risk=risk, constraints=constraints).risk, abs=1e-8
    )
    assert points.returns[-1] == pytest.approx(
        -pf.optimize(mean, constraints=constraints).objective, abs=1e-8
    )
    assert np.diff(points.risks).min() > -1e-8
    alone = pf.optimize(mean, risk, min_return=points.returns[3], constraints=constraints)
    assert points[3].risk == pytest.approx(alone.risk, abs=1e-7)


def test_a_screened_cvar_frontier_is_its_separate_solves():
    returns = workloads.heavy_tailed_returns(9000, 60)[0]
    mean, risk = returns.mean(axis=0), pf.CVaR(returns)
    for point in pf.frontier(mean, risk, points=12)[1::3]:
        assert point.risk == pytest.approx(
            pf.optimize(mean, risk, min_return=point.expected_return).risk, rel=1e-8
        )


def test_a_paired_frontier_sweeps_the_risk_aversion():
    means, risks = map(pf.Rivals, workloads.rival_forecasts(3, 8))
    points = pf.frontier(means, risks, risk_aversions=[0, 1, 30], paired=True)
    assert points[1].objective == pytest.approx(
        pf.optimize(means, risks, risk_aversion=1, paired=True).objective
    )


def test_an_endless_frontier_asks_for_targets():
    with pytest.raises(sw.UnboundedError, match="give min_returns"):
        pf.frontier([1, 2], np.eye(2), constraints=pf.Constraints(lower=None))


@pytest.mark.parametrize("number", range(1, 6))
def test_published_frontiers_of_the_or_library(number):
    numbers = np.array(public_file(f"orlib/port{number}.txt").read_text().split(), dtype=float)
    n = int(numbers[0])
    mean, deviation = numbers[1 : 1 + 2 * n].reshape(n, 2).T
    i, j, correlation = numbers[1 + 2 * n :].reshape(-1, 3).T
    i, j, covariance = i.astype(int) - 1, j.astype(int) - 1, np.zeros((n, n))
    covariance[i, j] = covariance[j, i] = correlation * deviation[i] * deviation[j]
    targets, variances = np.loadtxt(public_file(f"orlib/portef{number}.txt"))[::3].T
    assert pf.frontier(mean, covariance, min_returns=targets).risks == pytest.approx(
        variances, rel=1e-5
    )


def vertices(n, lower, upper, group, most):
    normals = np.vstack([np.eye(n), -np.eye(n), group])
    limits = np.concatenate([np.full(n, upper), np.full(n, -lower), [most]])
    for active in map(list, itertools.combinations(range(len(limits)), n - 1)):
        system = np.vstack([normals[active], np.ones(n)])
        if abs(np.linalg.det(system)) > 1e-9:
            x = np.linalg.solve(system, [*limits[active], 1])
            if (normals @ x <= limits + 1e-12).all():
                yield x


@pytest.mark.parametrize(
    ("lower", "upper", "most"), [(0, 1, None), (0, 0.3, None), (-0.2, 0.7, 0.4)]
)
@pytest.mark.parametrize("seed", range(3))
def test_the_variance_frontier_ends_at_the_best_vertex(seed, lower, upper, most):
    covariance = np.cov(np.random.default_rng(seed).normal(size=(6, 9)))
    constraints = pf.Constraints(lower, upper, groups=[pf.Group([0, 1, 2], upper=most)])
    points = pf.variance_frontier(covariance, points=3, constraints=constraints)
    corners = vertices(6, lower, upper, np.arange(6) < 3, most or 9)
    assert points[2].risk == pytest.approx(max(x @ covariance @ x for x in corners))
    assert points[0].risk == pytest.approx(
        pf.optimize(risk=covariance, constraints=constraints).risk
    )
    assert points.weights[1] == pytest.approx(points.weights[::2].mean(axis=0))


def test_cross_evaluation_scores_every_pair():
    means, risks = {"up": [2, 1], "down": [-1, 0]}, {"calm": np.eye(2), "wild": 4 * np.eye(2)}
    table = pf.cross_evaluate(
        {"first": [1, 0], "half": [0.5, 0.5]}, pf.Rivals(means), pf.Rivals(risks), risk_aversion=1
    )
    assert table.to_frame().loc["half"].tolist() == [-1, 0.5, 1, 2.5]
    assert table.scenarios[1] == ("up", "wild")
    assert table.worst == {"first": 5, "half": 2.5}
    assert repr(table).splitlines()[1].split() == ["first", "-1", "2", "2", "5", "5"]


@pytest.mark.parametrize(
    ("method", "factor"), [("rs", 1 / 60), ("bootstrap", 59 / 3600), ("chi", 59 * 4 / (60 * 56))]
)
def test_samples_of_the_mean_have_the_stated_moments(method, factor):
    returns = workloads.heavy_tailed_returns(60, 4)[0]
    samples, spread = (
        pf.sample_means(returns, 60_000, method=method, seed=1),
        factor * np.cov(returns.T),
    )
    assert samples.mean(axis=0) == pytest.approx(
        returns.mean(axis=0), abs=0.02 * np.sqrt(spread.max())
    )
    assert np.cov(samples.T) == pytest.approx(spread, abs=0.02 * spread.max())
    assert np.array_equal(samples, pf.sample_means(returns, 60_000, method=method, seed=1))


def test_windows_are_rolling_moments_and_keep_labels():
    returns = pd.DataFrame(workloads.heavy_tailed_returns(30, 3)[0], columns=list("abc"))
    means = pf.sample_means(returns, method="window", periods=10)
    pd.testing.assert_frame_equal(means, returns.rolling(10).mean().dropna().reset_index(drop=True))
    covariances = pf.sample_covariances(returns, method="window", periods=10)
    pd.testing.assert_frame_equal(covariances[-1], returns[-10:].cov())
    held = {"a": 1}
    assert pf.evaluate(held, pf.MeanBox.from_samples(means, 0.5)).expected_return == pytest.approx(
        means["a"].quantile(0.25)
    )
    worst = max(covariance.loc["a", "a"] for covariance in covariances)
    assert pf.evaluate(
        held, risk=pf.VarianceBox.from_samples(covariances, 1)
    ).risk == pytest.approx(worst)
    assert pf.evaluate(held, risk=pf.VarianceTail(covariances, 1)).risk == pytest.approx(worst)


@pytest.mark.parametrize("method", ["rs", "bootstrap"])
def test_samples_of_the_covariance_centre_on_the_estimate(method):
    returns = workloads.heavy_tailed_returns(200, 3)[0]
    samples, estimate = (
        pf.sample_covariances(returns, 600, method=method, seed=0),
        np.cov(returns.T),
    )
    assert samples.mean(axis=0) == pytest.approx(estimate, abs=0.03 * estimate.max())


def test_actual_frontiers_fall_short_of_the_true_one_and_robust_ones_diversify():
    market, aversions = workloads.market(6), [0, 2, 50]

    def nominal(estimate, rng):
        return pf.frontier(estimate.mean, estimate.covariance, risk_aversions=aversions)

    def robust(estimate, rng):
        mean = pf.MeanTail(pf.sample_means(estimate, 300, method="chi", seed=rng), 0.9)
        return pf.frontier(mean, estimate.covariance, risk_aversions=aversions)

    def study(**options):
        strategies = {"nominal": nominal, "robust": robust}
        return pf.actual_frontiers(
            market.mean, market.covariance, strategies, periods=48, repeats=8, seed=0, **options
        )

    studies, truth = study(), pf.frontier(market.mean, market.covariance, risk_aversions=aversions)
    for actual in studies.values():
        objectives = -actual.returns + aversions * actual.variances
        assert (objectives >= np.array([point.objective for point in truth]) - 1e-12).all()
    assert studies["nominal"].assets_held[0] == 1 < studies["robust"].effective_assets[0]
    with ThreadPoolExecutor(2) as pool:
        assert np.array_equal(
            study(executor=pool, progress=True)["robust"].weights, studies["robust"].weights
        )
