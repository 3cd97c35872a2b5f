"""The models on a tree, against ledgers and node-by-node statements in cvxpy."""

import itertools
import pickle
import re
import sys
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

from seawall import ConvergenceError, InfeasibleError, InputError, UnboundedError, alm
from seawall.solvers.sparse import _backends

CRITERIA = ["worst", "worst_first", "mean", ("mean", "worst", "mean"), ("worst", "mean", "worst")]
COVARIANCE = np.array([[0.002, 0.001, 0], [0.001, 0.02, 0.004], [0, 0.004, 0.04]])


def ragged(seed):
    """An uneven tree of three stages, numbered depth first, and returns on it."""
    rng, parents, chances = np.random.default_rng(seed), [-1], [1.0]

    def grow(node, depth):
        for chance in rng.dirichlet(np.full(rng.integers(1 + (depth == 0), 4), 4)):
            parents.append(node)
            chances.append(chance)
            if depth < 2:
                grow(len(parents) - 1, depth + 1)

    grow(0, 0)
    returns = rng.multivariate_normal([0.02, 0.04, 0.06], COVARIANCE, len(parents))
    return alm.ScenarioTree(parents, chances, times=[0, 0.5, 1.5, 3.5]), returns


def nested(tree, criterion, cost, node=0):
    """The value below a node, given the cost on arriving at each node."""
    words = {"worst": "www", "mean": "mmm", "worst_first": "wmm"}.get(criterion, criterion)
    children = np.flatnonzero(tree.parents == node)
    if not len(children):
        return 0
    values = cp.hstack([cost(child) + nested(tree, criterion, cost, child) for child in children])
    return (
        cp.max(values)
        if words[tree.stage[node]][0] == "w"
        else tree.probabilities[children] @ values
    )


def deciding(tree):
    return np.flatnonzero(tree.stage < tree.stages)


@pytest.mark.parametrize("aversion", [0, 1.5, 30])
@pytest.mark.parametrize(("seed", "criterion"), list(enumerate(CRITERIA)))
def test_portfolio_agrees_with_cvxpy(seed, criterion, aversion):
    tree, returns = ragged(seed)
    benchmark, current, lower = (
        np.array([0.5, 0.3, 0.2]),
        np.array([0.6, 0, 0.1]),
        [0.1, -0.2 * (seed % 2), 0],
    )
    result = alm.multistage_portfolio(
        tree, returns, covariance=COVARIANCE, risk_aversion=aversion, benchmark=benchmark,
        criterion=criterion, wealth=1e9, current=current, costs=0.01, lower=lower, upper=0.7,
    )  # fmt: skip
    x, fees, limits = {}, {}, []
    for node in deciding(tree):
        x[node], bought, sold = cp.Variable(3), *(cp.Variable(3, nonneg=True) for _ in "bs")
        before = cp.multiply(x[tree.parents[node]], 1 + returns[node]) if node else current
        fees[node], total = 0.01 * cp.sum(bought + sold), cp.sum(x[node])
        limits += [x[node] == before + bought - sold, x[node] <= 0.7 * total]
        limits += [total + fees[node] == (cp.sum(before) if node else 1)]
        limits += [x[node] >= np.array(lower) * total]

    def cost(node):
        active = x[tree.parents[node]] - benchmark
        risk = cp.quad_form(active, COVARIANCE + np.outer(returns[node], returns[node]))
        return fees.get(node, 0) - returns[node] @ active + aversion * risk

    peer = cp.Problem(cp.Minimize(fees[0] + nested(tree, criterion, cost)), limits).solve(
        "CLARABEL"
    )
    assert result.objective == pytest.approx(peer, abs=1e-6)

    for leaf in tree.leaves:
        held, cash = 1e9 * current, 0.3e9
        for node in tree.path(leaf):
            held = held * (1 + returns[node] * (node > 0))
            assert held.sum() + cash == pytest.approx(result.wealth[node], rel=1e-7)
            held = held + result.purchases[node] - result.sales[node]
            cash += 0.99 * result.sales[node].sum() - 1.01 * result.purchases[node].sum()
            assert abs(cash) < 100


def sheet(tree, returns, unit=1.0):
    """A balance sheet with two currencies, income, a loan to issue, and limits."""
    prices, euro = tree.compound(returns).T, tree.compound(returns[::-1, 1] / 2)
    return {
        "tree": tree,
        "assets": {
            "bond": alm.Instrument(100 * prices[0], 2, costs=0.002, current=0.3 * unit),
            "stock": alm.Instrument(unit * prices[1], costs=0.01, max_sale=30),
            "abroad": alm.Instrument(7 * prices[2], exchange_rate=euro, upper=8 * unit),
        },
        "liabilities": unit * np.array([0, 10, 25, 30])[tree.stage] * prices[0],
        "cash": 70 * unit,
        "debts": {"loan": alm.Instrument(1, 0.01, costs=0.005, current=5 * unit)},
        "accounts": [
            alm.Account(0.01, 0.04, max_borrowing=15 * unit),
            alm.Account(0.02 + returns[:, 0] / 9, exchange_rate=euro, current=4 * unit),
        ],
        "max_debt": 20 * unit,
        "max_new_debt": 9 * unit,
        "max_new_investment": 60 * unit,
    }


def at(value, node):
    return value[node] if np.ndim(value) else value


def ledger(problem, node, held, lent, owed, bought, sold):
    """The cash that arrives at a node, what its trades bring in, and the value of `held`."""
    tree, cash, trades, worth = problem["tree"], -problem["liabilities"][node], 0, 0
    items = [(1, a) for a in problem["assets"].values()] + [
        (-1, d) for d in problem["debts"].values()
    ]
    for j, (sign, item) in enumerate(items):
        price = at(item.price, node) * at(item.exchange_rate, node)
        cash += sign * held[j] * item.income * at(item.exchange_rate, node) * (node > 0)
        trades += price * (sign * (sold[j] - bought[j]) - item.costs * (sold[j] + bought[j]))
        worth += sign * held[j] * price
    up = tree.parents[node]
    years = np.diff(tree.times)[tree.stage[up]] if node else 0
    for k, account in enumerate(problem["accounts"]):
        balance = lent[k] * (1 + at(account.lending_rate, up)) ** years
        balance -= owed[k] * (1 + (account.borrowing_rate or 0)) ** years
        cash += balance * at(account.exchange_rate, node)
    return cash + problem["cash"] * (node == 0), trades, worth


def opening(problem):
    items = [*problem["assets"].values(), *problem["debts"].values()]
    return np.array([i.current for i in items]), [a.current for a in problem["accounts"]], [0, 0]


def check_ledger(problem, plan, lump=0):
    for leaf in plan.tree.leaves:
        held, lent, owed = opening(problem)
        for node in plan.tree.path(leaf):
            bought, sold = plan.purchases[node], plan.sales[node]
            cash, trades, worth = ledger(problem, node, held, lent, owed, bought, sold)
            assert cash + worth == pytest.approx(plan.wealth[node], abs=1e-6)
            held, lent, owed = held + bought - sold, plan.lending[node], plan.borrowing[node]
            if node != leaf:
                rates = [at(account.exchange_rate, node) for account in problem["accounts"]]
                trades -= lump * (int(bought[1] > 0) + int(sold[1] > 0))
                assert cash + trades == pytest.approx((lent - owed) @ rates, abs=1e-6)
                assert held == pytest.approx(plan.holdings[node], abs=1e-6)


def peer_sheet(problem, criterion, target=None, lumpy=False):
    tree, state, limits, final = problem["tree"], {-1: opening(problem)}, [], {}
    for node in range(tree.nodes):
        bought, sold, lent, owed = (cp.Variable(n, nonneg=True) for n in (4, 4, 2, 2))
        before = state[tree.parents[node]]
        cash, trades, worth = ledger(problem, node, *before, bought, sold)
        if node in tree.leaves:
            final[node] = cash + worth
            limits.append(final[node] >= 0)
            continue
        if lumpy:
            buying, selling = cp.Variable(2, boolean=True)
            trades -= 0.4 * (buying + selling)
            limits += [bought[1] <= 50 * buying, bought[1] >= 12 * buying, sold[1] <= 30 * selling]
            limits.append(buying + selling <= 1)
        state[node] = held, _, _ = before[0] + bought - sold, lent, owed
        rates = np.array([at(account.exchange_rate, node) for account in problem["accounts"]])
        prices = [a.price[node] * at(a.exchange_rate, node) for a in problem["assets"].values()]
        limits += [cash + trades == (lent - owed) @ rates, held >= 0, owed <= np.array([15, 0])]
        limits += [sold[1] <= 30, held[2] <= 8, held[3] <= 20, bought[3] <= 9]
        limits.append(bought[:3] @ np.array(prices) <= 60)

    def cost(node):
        if node not in final:
            return 0
        return -final[node] if target is None else cp.square(cp.pos(target - final[node]))

    solver = {"solver": "HIGHS", "mip_rel_gap": 0} if target is None else {"solver": "CLARABEL"}
    return cp.Problem(cp.Minimize(nested(tree, criterion, cost)), limits).solve(**solver)


@pytest.mark.parametrize(
    ("seed", "criterion", "target"),
    [*((seed, c, None) for seed, c in enumerate(CRITERIA)), (1, "worst", 70), (3, "mean", 70)],
)
def test_balance_sheet_agrees_with_cvxpy(seed, criterion, target):
    problem = sheet(*ragged(seed))
    plan = alm.plan_balance_sheet(**problem, criterion=criterion, target=target)
    peer = peer_sheet(problem, criterion, target)
    assert plan.objective == pytest.approx(peer if target else -peer, rel=1e-5, abs=1e-4)
    assert plan.reoptimized
    assert np.minimum(plan.purchases, plan.sales).max() < 1e-6
    check_ledger(problem, plan)
    large = alm.plan_balance_sheet(
        **sheet(*ragged(seed), 1e9), criterion=criterion, target=target and 1e9 * target
    )
    assert large.surplus / 1e9 == pytest.approx(plan.surplus, abs=1e-3)


@pytest.mark.parametrize("criterion", ["worst", "mean"])
def test_lump_sums_agree_with_cvxpy(criterion):
    problem = sheet(*ragged(3))
    assets = problem["assets"]
    assets["stock"] = replace(assets["stock"], fixed_cost=0.4, min_purchase=12, max_purchase=50)
    plan = alm.plan_balance_sheet(**problem, criterion=criterion)
    assert plan.objective == pytest.approx(-peer_sheet(problem, criterion, lumpy=True), rel=1e-7)
    assert plan.purchases[plan.purchases[:, 1] > 0, 1].min() >= 12 - 1e-7
    check_ledger(problem, plan, lump=0.4)


def dedication(tree, returns, unit=1.0, **options):
    assets = [alm.Bond(0.03, years, frequency=2) for years in (0.4, 1.25, 3, 5)]
    due = unit * 50 * (tree.stage > 0) * (1 + returns[:, 1])
    rates = 0.03 + returns[:, 0] / 5
    options = {"spread": 0.02, "matched_stages": 1, "cash": 5 * unit} | options
    return alm.dedicate(tree, rates, assets, [101, 100, 97, 95], due, **options), assets, rates, due


@pytest.mark.parametrize("seed", range(4))
def test_dedication_ledger(seed):
    tree, returns = ragged(seed)
    extra = np.outer(returns[:, 2] > 0, [0, 0, 1, 2])
    options = {"contingent": extra, "timing_weight": 0.02 * (seed % 2)}
    result, assets, rates, due = dedication(tree, returns, **options)
    flows = sum(asset * units for asset, units in zip(assets, result.holdings, strict=True))
    for leaf in tree.leaves:
        balance = 5.0
        for up, node in itertools.pairwise(tree.path(leaf)):
            start, end = tree.times[tree.stage[[up, node]]]
            balance *= (1 + rates[up] + 0.02 * (balance < 0)) ** (end - start)
            for date, amount in zip(flows.times, flows.amounts, strict=True):
                if start < date <= end or (node == leaf and date > end):
                    balance += amount * (1 + rates[up if date <= end else leaf]) ** (end - date)
            balance += extra[node] @ result.holdings - due[node]
            assert balance == pytest.approx(result.wealth[node], abs=1e-9)
            assert balance > -1e-6 or tree.stage[node] == 2
    large, *_ = dedication(tree, returns, 1e9, **options)
    assert large.holdings / 1e9 == pytest.approx(result.holdings, abs=1e-5)


@pytest.mark.parametrize("seed", range(3))
def test_worst_path_single_stage_and_mean_are_in_order(seed):
    tree, returns = ragged(seed)
    risk = {"covariance": COVARIANCE, "risk_aversion": seed % 3, "costs": 0.003}
    blend = {"wealth_weight": 1, "budget": 200}
    for value in (
        lambda c: -alm.multistage_portfolio(tree, returns, criterion=c, **risk).objective,
        lambda c: alm.plan_balance_sheet(**sheet(tree, returns), criterion=c).objective,
        lambda c: -dedication(tree, returns, criterion=c, **blend)[0].objective,
    ):
        assert np.diff([value(c) for c in ("worst", "worst_first", "mean")]).min() > -1e-7


@pytest.mark.parametrize("criterion", ["worst", "worst_first", "mean"])
def test_no_decision_uses_later_information(criterion):
    """Swapping the futures that a node cannot tell apart leaves its decision as it was."""
    tree = alm.ScenarioTree.regular([2, 2])
    returns = np.array([[0, 0], [0, 0], [0, 0], [0.2, 0], [0, 0.2], [0.1, 0], [0, 0.1]])
    options = {"criterion": criterion, "risk_aversion": 0.1, "covariance": 0.01 * np.eye(2)}
    first, second = (
        alm.multistage_portfolio(tree, returns[order], **options)
        for order in ([0, 1, 2, 3, 4, 5, 6], [0, 1, 2, 4, 3, 6, 5])
    )
    assert first.holdings == pytest.approx(second.holdings, abs=1e-4)
    # Foresight would earn twice as much.
    assert first.surplus == pytest.approx([1.1, 1.1, 1.05, 1.05], abs=1e-4)


@pytest.mark.parametrize(
    ("branching", "aversion"), [([3, 3, 3], 0), ([3, 3, 3], 2), ([9, 7, 7], 0)]
)
def test_each_decision_is_best_for_its_own_subtree_alone(branching, aversion):
    tree = alm.ScenarioTree.regular(branching)
    returns = np.random.default_rng(2).multivariate_normal(np.full(3, 0.03), COVARIANCE, tree.nodes)
    options = {"covariance": COVARIANCE, "costs": 0.004}
    whole = alm.multistage_portfolio(tree, returns, risk_aversion=aversion, **options)
    assert whole.reoptimized
    if not aversion:
        assert whole.wealth[whole.worst_path[-1]] == pytest.approx(1 - whole.objective)
    for node in [*tree.levels[1][:3], *tree.levels[2][:6]]:
        below = [n for n in range(tree.nodes) if node in tree.path(n)]
        wealth = whole.wealth[node]
        part = alm.multistage_portfolio(
            alm.ScenarioTree.regular(branching[tree.stage[node] :]),
            returns[below],
            risk_aversion=aversion * wealth,
            wealth=wealth,
            current=whole.holdings[tree.parents[node]] * (1 + returns[node]) / wealth,
            **options,
        )
        assert part.holdings[0] == pytest.approx(whole.holdings[node], abs=1e-4)


def test_the_cash_that_is_lacking_is_named():
    tree, returns = ragged(0)
    for solve in (
        lambda cash: alm.plan_balance_sheet(**sheet(tree, returns) | {"cash": cash}),
        lambda cash: dedication(tree, returns, budget=90, cash=cash),
    ):
        with pytest.raises(InfeasibleError, match="cannot be funded") as caught:
            solve(0)
        lacking = float(re.search(r"takes (\S+) more", str(caught.value))[1])
        solve(lacking * 1.0001)
        with pytest.raises(InfeasibleError):
            solve(lacking * 0.9999)


def test_arbitrage_and_time_limit():
    tree = alm.ScenarioTree.regular([2])
    with pytest.raises(UnboundedError, match="max_borrowing"):
        alm.plan_balance_sheet(tree, [alm.Instrument([1, 1.1, 1.2])], accounts=[alm.Account(0, 0)])
    with pytest.raises(ConvergenceError, match="time_limit"):
        alm.multistage_portfolio(*ragged(0), time_limit=0)


def test_a_stopped_search_hands_back_its_plan(monkeypatch):
    problem, solve = sheet(*ragged(3)), _backends.solve_integer
    assets = problem["assets"]
    assets["stock"] = replace(assets["stock"], fixed_cost=0.4, max_purchase=50)

    def stopped(*arguments, **options):
        answer = solve(*arguments, **options)
        return replace(answer, bound=answer.bound - 0.01)

    monkeypatch.setattr(_backends, "solve_integer", stopped)
    with pytest.raises(ConvergenceError, match="feasible plan") as caught:
        alm.plan_balance_sheet(**problem, criterion="mean")
    assert 1 < caught.value.gap < 2
    check_ledger(problem, caught.value.result, lump=0.4)


def test_a_large_linear_model_does_without_clarabel(monkeypatch):
    tree = alm.ScenarioTree.regular([12, 12, 12])
    returns = np.random.default_rng(0).normal(0.03, 0.1, (tree.nodes, 4))
    usual = alm.multistage_portfolio(tree, returns, costs=0.01)
    monkeypatch.setattr(_backends, "find_spec", lambda name: None)
    monkeypatch.setitem(sys.modules, "clarabel", None)
    alone = alm.multistage_portfolio(tree, returns, costs=0.01)
    assert alone.holdings == pytest.approx(usual.holdings, abs=1e-4)


def test_labels_pickling_and_untouched_inputs():
    tree, returns = ragged(1)
    returns.flags.writeable = False
    names = list("abc")
    shuffled = pd.DataFrame(COVARIANCE, index=names, columns=names).loc[list("bca"), list("cab")]
    labelled = alm.multistage_portfolio(
        tree, pd.DataFrame(returns, columns=names), covariance=shuffled, risk_aversion=2,
        upper={"a": 0.4}, costs=pd.Series({"c": 0.01}),
    )  # fmt: skip
    plain = alm.multistage_portfolio(
        tree, returns, covariance=COVARIANCE, risk_aversion=2, upper=[0.4, np.inf, np.inf],
        costs=[0, 0, 0.01],
    )  # fmt: skip
    restored = pickle.loads(pickle.dumps(labelled))
    assert restored.assets == ("a", "b", "c")
    assert restored.holdings == pytest.approx(plain.holdings, abs=1e-5)


TREE = alm.ScenarioTree.regular([2])
RETURNS = np.zeros((3, 2))


def plan(*assets, **options):
    return alm.plan_balance_sheet(TREE, assets, cash=1, **options)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: alm.ScenarioTree([-1, 0, 0], [1, 0.5, 0.4]), "children of node 0.*sum to 0.9"),
        (lambda: alm.ScenarioTree([-1, 0, 0], [1, 1.5, -0.5]), r"probabilities\[2\]"),
        (lambda: alm.ScenarioTree.regular([2, 2], [[0.5, 0.5], [0.7, 0.7]]), "sum to 1.4"),
        (lambda: alm.ScenarioTree([-1, 2, 1]), "cycle"),
        (lambda: alm.ScenarioTree([-1, 0, -1]), "one root"),
        (lambda: alm.ScenarioTree([-1, 0.5]), r"parents\[1\]"),
        (lambda: alm.ScenarioTree([0, 0]), "start with -1"),
        (lambda: alm.ScenarioTree([-1, 0, 0, 1]), "node 2 has no children"),
        (lambda: alm.ScenarioTree([-1, 0], times=[0, 0]), "times"),
        (lambda: alm.ScenarioTree(range(-1, 10**12)), "limit is 1,000,000"),
        (lambda: alm.ScenarioTree(range(-1, 5000)), "stages"),
        (lambda: alm.ScenarioTree.regular([10] * 30), "limit is 1,000,000"),
        (lambda: alm.ScenarioTree.regular([]), "branching"),
        (lambda: alm.ScenarioTree.regular(3), "branching"),
        (lambda: alm.ScenarioTree.regular([2, 0]), r"branching\[1\]"),
        (lambda: alm.short_rate_tree(60, 0.05, 0.2), "limit"),
        (lambda: alm.multistage_portfolio(TREE, np.broadcast_to(0.0, (3, 10**10))), "too large"),
        (lambda: alm.multistage_portfolio(TREE, RETURNS[1:]), "shape"),
        (lambda: alm.multistage_portfolio(TREE, RETURNS - 2), r"returns\[.*at least -1"),
        (lambda: alm.multistage_portfolio(TREE, RETURNS * np.nan), "NaN"),
        (lambda: alm.multistage_portfolio([2], RETURNS), "ScenarioTree"),
        (lambda: alm.multistage_portfolio(TREE, RETURNS, criterion=["mean"] * 2), "2 entries"),
        (lambda: alm.multistage_portfolio(TREE, RETURNS, covariance=-np.eye(2)), "semidefinite"),
        (lambda: plan(alm.Instrument([1, 2])), "0: price"),
        (lambda: plan(alm.Instrument(1, fixed_cost=1)), "max_purchase"),
        (lambda: plan(alm.Instrument(1, fixed_cost=1, max_purchase=1), target=1), "target"),
        (lambda: plan(accounts=[alm.Account(0.05, 0.01)]), "below lending_rate"),
        (lambda: plan(accounts=[alm.Account(max_borrowing=1)]), "borrowing_rate"),
        (lambda: plan(accounts=[]), "nothing to invest"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(InputError, match=message):
        call()
