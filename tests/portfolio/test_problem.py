"""Solving again after a change, and solving many problems at once."""

import copy
import dataclasses
import os
import pickle
import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import seawall as sw
from seawall import portfolio as pf

N = 12
RETURNS = np.random.default_rng(0).standard_t(5, (900, N)) * np.linspace(0.01, 0.04, N) + 0.002
MEAN, COVARIANCE = np.linspace(0.001, 0.006, N), np.cov(RETURNS.T)


@pytest.fixture
def two_threads():
    before = sw.kernels.get_num_threads()
    sw.kernels.set_num_threads(2)
    yield
    sw.kernels.set_num_threads(before)


def random_change(rng):
    rows = RETURNS[rng.integers(100) : rng.integers(300, 900)]
    mean = MEAN + rng.normal(0, 0.001, N)
    options = [
        {"mean": mean},
        {"mean": pf.MeanBox(mean - 0.001, mean + 0.001)},
        {"mean": pf.MeanTail(mean + rng.normal(0, 0.001, (700, N)))},
        {"risk": np.cov(rows.T)},
        {"risk": pf.CVaR(rows, 0.9)},
        {"risk": pf.Semivariance(rows)},
        {"risk_aversion": rng.uniform(0.1, 10)},
        {"constraints": pf.Constraints(rng.choice([0, -0.2]), rng.uniform(0.1, 0.5))},
        {"trading": pf.Trading(rng.dirichlet(np.ones(N)), 0.001)},
        {"trading": None},
    ]
    return options[rng.integers(len(options))] | options[rng.integers(len(options))]


@pytest.mark.parametrize("seed", range(8))
def test_each_solve_equals_a_fresh_one_with_all_the_changes_so_far(seed):
    rng = np.random.default_rng(seed)
    arguments = {"mean": MEAN, "risk": COVARIANCE, "risk_aversion": 3}
    problem = pf.Problem(**arguments)
    for _ in range(25):
        change = random_change(rng)
        arguments |= change
        warm, cold = problem.solve(**change), pf.optimize(**arguments)
        assert warm.status == "optimal"
        assert warm.objective == pytest.approx(cold.objective, rel=1e-7, abs=1e-10)


def test_new_means_give_the_closed_form():
    problem = pf.Problem(MEAN, COVARIANCE, risk_aversion=4, constraints=pf.Constraints(None))
    system = np.block([[8 * COVARIANCE, np.ones((N, 1))], [np.ones((1, N)), 0]])
    for mean in np.random.default_rng(1).normal(0.003, 0.002, (20, N)):
        expected = np.linalg.solve(system, np.r_[mean, 1])[:N]
        np.testing.assert_allclose(problem.solve(mean=mean).weights, expected, atol=1e-9)


def test_a_new_goal_replaces_the_old():
    problem = pf.Problem(MEAN, COVARIANCE, risk_aversion=3)
    assert problem.solve(min_return=0.005).expected_return == pytest.approx(0.005)
    assert problem.solve(max_risk=2e-4).risk == pytest.approx(2e-4)


@pytest.mark.parametrize(
    ("change", "error"),
    [
        ({"min_return": 1.0}, sw.InfeasibleError),
        ({"constraints": pf.Constraints(upper=0.01)}, sw.InfeasibleError),
        ({"risk": np.zeros((N, N)), "constraints": pf.Constraints(None)}, sw.UnboundedError),
        ({"mean": np.full(N, np.nan)}, sw.InputError),
        ({"mean": MEAN[:-1]}, sw.InputError),
        ({"risk": pf.CVaR(RETURNS), "time_limit": 1e-9}, sw.ConvergenceError),
        ({"maen": MEAN}, TypeError),
    ],
)
def test_a_failed_solve_changes_nothing(change, error):
    problem = pf.Problem(MEAN, COVARIANCE, risk_aversion=3)
    before = problem.solve()
    with pytest.raises(error):
        problem.solve(**change)
    np.testing.assert_allclose(problem.solve().weights, before.weights, atol=1e-12)


def test_an_array_that_is_refilled_and_passed_again_is_read_again():
    mean, covariance = MEAN.copy(), COVARIANCE.copy()
    problem = pf.Problem(mean, covariance, risk_aversion=3)
    first = problem.solve()
    mean[:] = MEAN[::-1]
    covariance *= 2
    expected = pf.optimize(MEAN[::-1], 2 * COVARIANCE, risk_aversion=3)
    again = problem.solve(mean=mean, risk=covariance)
    np.testing.assert_allclose(again.weights, expected.weights, atol=1e-10)
    assert first.expected_return == pytest.approx(MEAN @ first.weights)
    assert first.risk == pytest.approx(first.weights @ COVARIANCE @ first.weights)


def test_a_new_mean_is_matched_by_label():
    names = [f"asset {k}" for k in range(N)]
    mean, covariance = pd.Series(MEAN, names), pd.DataFrame(COVARIANCE, names, names)
    problem = pf.Problem(mean, covariance, risk_aversion=3)
    first, again = problem.solve().weights, problem.solve(mean=mean[::-1]).weights
    np.testing.assert_allclose(again[names], first[names], atol=1e-10)


def test_the_number_of_assets_may_change():
    problem = pf.Problem(risk=pf.CVaR(RETURNS))
    problem.solve()
    smaller = pf.CVaR(RETURNS[:, :5])
    expected = pf.optimize(risk=smaller).objective
    assert problem.solve(risk=smaller).objective == pytest.approx(expected, rel=1e-9)


def test_a_pickle_keeps_the_changes():
    problem = pf.Problem(MEAN, pf.CVaR(RETURNS), risk_aversion=3)
    expected = problem.solve(min_return=0.005)
    again = pickle.loads(pickle.dumps(problem)).solve()
    np.testing.assert_allclose(again.weights, expected.weights, atol=1e-9)


def test_threads_may_share_a_problem():
    problem, aversions = pf.Problem(MEAN, COVARIANCE, risk_aversion=1), np.linspace(1, 9, 40)
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(lambda a: problem.solve(risk_aversion=a), aversions))
    for aversion, result in zip(aversions, results, strict=True):
        expected = pf.optimize(MEAN, COVARIANCE, risk_aversion=aversion)
        np.testing.assert_allclose(result.weights, expected.weights, atol=1e-9)


@pytest.mark.parametrize(
    "duplicate", [copy.copy, dataclasses.replace, lambda r: pickle.loads(pickle.dumps(r))]
)
def test_a_copy_of_an_unread_result_has_every_field(duplicate):
    result = duplicate(pf.optimize(MEAN, pf.CVaR(RETURNS), risk_aversion=1))
    assert result.risk == pytest.approx(sw.kernels.cvar(RETURNS, result.weights).value)
    assert result.risk_case.tail_probabilities.sum() == pytest.approx(1)
    assert dataclasses.asdict(result)["expected_return"] == pytest.approx(MEAN @ result.weights)


@pytest.mark.usefixtures("two_threads")
def test_many_problems_keep_their_order_and_their_errors():
    risk, targets = pf.CVaR(RETURNS), np.linspace(0.002, 0.007, 30)
    problems = [{"mean": MEAN, "risk": risk, "min_return": target} for target in targets]
    for arguments, result in zip(problems, pf.optimize_many(iter(problems)), strict=True):
        if arguments["min_return"] > MEAN.max():
            assert isinstance(result, sw.InfeasibleError)
        else:
            np.testing.assert_array_equal(result.weights, pf.optimize(**arguments).weights)
    assert pf.optimize_many([]) == []


@pytest.mark.parametrize(
    ("problems", "error", "message"),
    [
        ({"risk": COVARIANCE}, sw.InputError, "list of dicts"),
        ([COVARIANCE], sw.InputError, r"problems\[0\] must be a dict"),
        ([{"rsik": COVARIANCE}], TypeError, "did you mean 'risk'"),
    ],
)
def test_a_malformed_list_of_problems_is_refused(problems, error, message):
    with pytest.raises(error, match=message):
        pf.optimize_many(problems)


@pytest.mark.usefixtures("two_threads")
def test_ctrl_c_stops_many_problems_and_their_threads():
    returns = np.random.default_rng(2).normal(0, 0.02, (3000, 300))
    slow = {"risk": pf.CVaR(returns), "constraints": pf.Constraints(-1, 1)}
    threads = threading.active_count()
    timer = threading.Timer(0.2, os.kill, (os.getpid(), signal.SIGINT))
    began = time.process_time()
    timer.start()
    with pytest.raises(KeyboardInterrupt):
        pf.optimize_many([slow] * 1000)
    timer.join()
    assert time.process_time() - began < 5
    assert threading.active_count() == threads


@pytest.mark.usefixtures("two_threads")
def test_accounts_that_share_constraints_get_their_own_answers():
    n = len(MEAN)
    shared = pf.Constraints(-0.2, 0.6, groups=[pf.Group([0, 1], 0.3)], gross=1.3)
    other = pf.Constraints(upper=np.full(n, 0.4))
    problems = [
        {"mean": MEAN, "risk": COVARIANCE, "risk_aversion": 2, "trading": pf.Trading(held, 1e-3)}
        | {"constraints": other if k % 5 == 4 else shared}
        for k, held in enumerate(np.random.default_rng(0).dirichlet(np.ones(n), 20))
    ]
    problems.insert(3, {"risk": COVARIANCE[:3, :3], "constraints": shared})
    for arguments, result in zip(problems, pf.optimize_many(problems), strict=True):
        np.testing.assert_array_equal(result.weights, pf.optimize(**arguments).weights)


@pytest.mark.usefixtures("two_threads")
@pytest.mark.parametrize(
    "risk",
    [COVARIANCE, pf.CVaR(RETURNS), pf.Rivals([COVARIANCE, np.diag(np.diag(COVARIANCE))])],
    ids=["variance", "CVaR", "rivals"],
)
def test_an_account_owes_no_digit_to_those_before_it(risk):
    rng, problems = np.random.default_rng(0), []
    shared = {"risk": risk, "risk_aversion": 2, "constraints": pf.Constraints(-0.1, 0.3, gross=1.2)}
    means = [MEAN, MEAN, MEAN[::-1].copy(), pf.MeanBox(MEAN - 0.001, MEAN + 0.002)]
    for k, held in enumerate(rng.dirichlet(np.ones(N), 60)):
        trading = pf.Trading(held, -1 if k % 11 == 5 else 1e-3, [None, 1.5][k % 2])
        problems.append(shared | {"mean": means[rng.integers(4)], "trading": trading})
    for k, result in enumerate(pf.optimize_many(problems)):
        if k % 11 == 5:
            assert "negative" in str(result)
        else:
            np.testing.assert_array_equal(result.weights, pf.optimize(**problems[k]).weights)


def test_new_holdings_replace_the_limits_of_the_old():
    arguments = {"mean": MEAN, "risk": COVARIANCE, "risk_aversion": 3}
    problem = pf.Problem(**arguments)
    limits = [{"max_trade": 0.01}, {}, {"max_turnover": 0.1}, {"max_trades": 2}, {}]
    for held, limit in zip(np.random.default_rng(0).dirichlet(np.ones(N), 5), limits, strict=True):
        trading = pf.Trading(held, 1e-4, **limit)
        warm, cold = problem.solve(trading=trading), pf.optimize(**arguments, trading=trading)
        np.testing.assert_allclose(warm.weights, cold.weights, atol=1e-8)
        held_then, held[:] = held.copy(), 0
        assert warm.turnover == pytest.approx(np.abs(cold.weights - held_then).sum())


def test_new_costs_that_play_no_part_draw_a_warning():
    problem = pf.Problem(risk=COVARIANCE)
    with pytest.warns(UserWarning, match="play no part"):
        problem.solve(trading=pf.Trading(np.full(N, 1 / N), 1e-3))


def test_a_new_mean_is_kept_as_it_was_given():
    problem = pf.Problem([0.1, 0.1], np.diag([4.0, 1.0]), risk_aversion=1)
    mean = np.array([1.1, 0.1])
    problem.solve(mean=mean)
    mean[:] = 0
    assert problem.solve(constraints=pf.Constraints()).weights == pytest.approx([0.3, 0.7])
