"""Decisions on stress paths, and limits on weights and on the funding ratio."""

import re

import cvxpy as cp
import numpy as np
import pytest

from seawall import InfeasibleError, InputError, alm

CHANCES = [0.6, 0.398, 0.002]
# Crash, boom and slump. The last asset has by far the best mean.
MOVES = np.array([[0.02, 0.03, -0.25], [0.02, 0.03, 0.14], [0.02, 0.04, -0.04]])


def stressed(stages):
    tree = alm.ScenarioTree.regular([3] * stages, [CHANCES] * stages)
    return tree, MOVES[np.arange(tree.nodes) % 3]


@pytest.mark.parametrize("criterion", ["mean", "worst_first", ["mean", "worst"] + ["mean"] * 4])
def test_the_rarest_node_still_holds_the_best_asset(criterion):
    tree, returns = stressed(6)
    price, last = tree.compound(returns), tree.levels[-2]
    assets = [alm.Instrument(column, costs=0.002) for column in price.T]
    plan = alm.plan_balance_sheet(tree, assets, 2, cash=100, criterion=criterion)
    portfolio = alm.multistage_portfolio(tree, returns, costs=0.002, criterion=criterion)
    for result, units in ((plan, price), (portfolio, np.ones(price.shape))):
        assert result.reoptimized
        assert (result.holdings * units)[last, 2] / result.wealth[last] == pytest.approx(
            1, abs=0.01
        )
        churn = (np.minimum(result.purchases, result.sales) * units).sum(axis=1)
        assert (churn / result.wealth).max() < 1e-4


@pytest.mark.parametrize("criterion", ["mean", "worst_first"])
def test_a_rare_node_with_risk_solves_its_own_problem(criterion):
    tree, returns = stressed(5)
    options = {"covariance": np.diag([1e-4, 0.01, 0.04]), "costs": 0.002}
    whole = alm.multistage_portfolio(tree, returns, risk_aversion=2, criterion=criterion, **options)
    node = tree.levels[-2][-1]
    wealth = whole.wealth[node]
    part = alm.multistage_portfolio(
        *stressed(1), risk_aversion=2 * wealth, wealth=wealth, criterion="mean",
        current=whole.holdings[tree.parents[node]] * (1 + returns[node]) / wealth, **options,
    )  # fmt: skip
    assert whole.reoptimized
    assert whole.holdings[node] == pytest.approx(part.holdings[0], abs=1e-4)


@pytest.mark.parametrize("criterion", ["mean", "worst_first", "worst"])
@pytest.mark.parametrize("limit", [{"target": 105}, {"min_surplus": 90}])
def test_nothing_is_wasted_under_a_target_or_a_floor(criterion, limit):
    tree, returns = stressed(6 if "min_surplus" in limit else 5)
    assets = [alm.Instrument(column, costs=0.002) for column in tree.compound(returns).T]
    plan = alm.plan_balance_sheet(tree, assets, 2, cash=100, criterion=criterion, **limit)
    assert plan.reoptimized
    assert np.minimum(plan.purchases, plan.sales).max() < 1e-3
    assert plan.lending.max() < 1e-3


def test_a_shared_portfolio_is_not_churned_on_rare_paths():
    tree, returns = stressed(5)
    result = alm.multistage_portfolio(
        tree, returns, costs=0.002, risk_aversion=1, criterion="worst_first", recourse=False
    )
    assert not result.reoptimized
    assert np.minimum(result.purchases, result.sales)[1:].max() < 1e-12


def fund(seed):
    rng = np.random.default_rng(seed)
    tree = alm.ScenarioTree.regular([4, 3, 3], [rng.dirichlet(np.ones(n)) for n in (4, 3, 3)])
    price = tree.compound(rng.normal([0.02, 0.04, 0.09], [0.002, 0.05, 0.2], (tree.nodes, 3)))
    return tree, price, np.array([90, 87, 84, 81])[tree.stage] * rng.uniform(0.98, 1.02, tree.nodes)


def limited(tree, price, owed, cash=100, **options):
    assets = [
        alm.Instrument(price[:, 0], min_weight=0.1),
        alm.Instrument(price[:, 1]),
        alm.Instrument(price[:, 2], max_weight=0.7),
    ]
    return alm.plan_balance_sheet(tree, assets, 4, cash=cash, liability_values=owed, **options)


@pytest.mark.parametrize("criterion", ["mean", "worst_first"])
@pytest.mark.parametrize(("seed", "floor", "cvar"), [(0, 1.0, 0), (1, 0.9, 1.07), (2, 0, 1.08)])
def test_limits_agree_with_cvxpy(seed, floor, cvar, criterion):
    tree, price, owed = fund(seed)
    limits = {"min_funding_ratio": floor, "min_funding_cvar": cvar, "beta": 0.8}
    plan = limited(tree, price, owed, criterion=criterion, **limits)
    inner, chances = np.flatnonzero(tree.stage < 3), tree.path_probabilities
    money, idle = cp.Variable((len(inner), 3), nonneg=True), cp.Variable(len(inner), nonneg=True)
    up = tree.parents[1:]
    grown = cp.sum(cp.multiply(money[up], price[1:] / price[up]), axis=1) + idle[up] - 4
    wealth = cp.hstack([100, grown])
    rows = [cp.sum(money, axis=1) + idle == wealth[inner], grown >= floor * owed[1:]]
    rows += [money[:, 0] >= 0.1 * wealth[inner], money[:, 2] <= 0.7 * wealth[inner]]
    for level in tree.levels[1:]:
        edge = cp.Variable()
        rows.append(
            edge - chances[level] @ cp.pos(edge - wealth[level] / owed[level]) / 0.2 >= cvar
        )
        ratios = plan.wealth[level] / owed[level]
        tails = ratios - np.maximum(ratios[:, None] - ratios, 0) @ chances[level] / 0.2
        assert tails.max() >= cvar - 1e-7
        assert ratios.min() >= floor - 1e-7
    groups = tree.leaves.reshape(1 if criterion == "mean" else 4, -1)
    means = cp.hstack([chances[g] @ wealth[g] / chances[g].sum() for g in groups])
    peer = cp.Problem(cp.Maximize(cp.min(means)), rows).solve("HIGHS")
    assert plan.objective == pytest.approx(peer, rel=1e-7)
    assert plan.reoptimized
    weights = (plan.holdings * price)[inner] / plan.wealth[inner, None]
    assert weights[:, 0].min() >= 0.1 - 1e-8
    assert weights[:, 2].max() <= 0.7 + 1e-8


@pytest.mark.parametrize("limit", ["min_funding_ratio", "min_funding_cvar"])
@pytest.mark.parametrize("seed", range(3))
def test_the_cash_said_to_be_lacking_is_enough(seed, limit):
    with pytest.raises(InfeasibleError, match=limit) as caught:
        limited(*fund(seed), **{limit: 1.4})
    lacking = float(re.search(r"takes (\S+) more", str(caught.value))[1])
    limited(*fund(seed), cash=100 + lacking, **{limit: 1.4})
    with pytest.raises(InfeasibleError):
        limited(*fund(seed), cash=100 + 0.9999 * lacking, **{limit: 1.4})


def test_bad_limits():
    tree, price, owed = fund(0)
    with pytest.raises(InputError, match="needs liability_values"):
        limited(tree, price, None, min_funding_ratio=1)
    with pytest.raises(InputError, match="percent"):
        limited(tree, price, owed, min_funding_ratio=105)
    with pytest.raises(InputError, match="is 0 at node"):
        limited(tree, price, owed * (tree.stage < 3), min_funding_cvar=1)
    with pytest.raises(InputError, match="60%"):
        alm.plan_balance_sheet(tree, [alm.Instrument(1, max_weight=60)], cash=1)
