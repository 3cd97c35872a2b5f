"""Users' own linear systems."""

import itertools
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import solve_discrete_are
from scipy.optimize import LinearConstraint

import seawall as sw
from seawall.policy import LinearSystem


def test_every_argument_against_a_direct_simulation():
    rng = np.random.default_rng(0)
    A, B, G, C, K = (rng.normal(size=s) / 2 for s in [(3, 3), (3, 2), (3, 2), (2, 3), (2, 2)])
    (c, first, target), root = rng.normal(size=(3, 3)), rng.normal(size=(2, 3))
    system = LinearSystem(
        *(A, B, G, [0.5, 2]),
        **{"horizon": 5, "discount": 0.8, "state_cost": root.T @ root, "control_cost": [1, 3]},
        **{"observed": C, "intercept": c, "initial_state": first, "target": target},
    )
    shocks = np.reshape(list(itertools.product([-1, 1], repeat=10)), (-1, 5, 2)) * [0.5, 2]
    state, losses = np.tile(first, (1024, 1)), 0
    for t in range(5):
        control = state @ C.T @ K.T
        state = state @ A.T + control @ B.T + c + shocks[:, t] @ G.T
        losses += 0.8**t * ((((state - target) @ root.T) ** 2).sum(axis=1) + control**2 @ [1, 3])
    paths = system.simulate(K.ravel(), shocks)
    assert_allclose(paths.states[:, -1], state)
    assert_allclose(paths.controls[:, -1], control)
    assert system.worst_case(K).value == pytest.approx(losses.max())
    # Random signs have the same second moments as normal shocks.
    assert system.expected_loss(K) == pytest.approx(losses.mean())


def test_the_mean_rule_tends_to_the_regulator():
    A, B, root = np.array([[1.1, 0.4], [0, 0.9]]), np.array([[0.0], [1.0]]), np.sqrt(0.7)
    system = LinearSystem(A, B, np.eye(2), 1, horizon=70, discount=0.7, control_cost=0.5)
    P = solve_discrete_are(root * A, root * B, np.eye(2), [[0.7 * 0.5]])
    gain = -np.linalg.solve(0.5 + B.T @ P @ B, B.T @ P @ A)
    assert_allclose(system.mean_variance_rule(start=[0, -1]).x, gain[0], atol=1e-4)


def test_a_model_beyond_reach_gives_bounds():
    rng = np.random.default_rng(1)
    A = 0.6 * np.linalg.qr(rng.normal(size=(8, 8)))[0]
    system = LinearSystem(A, np.ones(8), rng.normal(size=(8, 6)), 1, horizon=20)
    worst = system.worst_case(np.zeros(8))
    assert not worst.certified
    assert worst.value < worst.upper_bound < 1.5 * worst.value
    assert system.simulate(np.zeros(8), worst.shocks[0]).losses.sum() == pytest.approx(worst.value)


def test_limits_on_the_rule():
    system = LinearSystem([[1.0]], [1.0], [1.0], 1, horizon=3)
    assert system.minimax_rule().x == pytest.approx([-1], abs=1e-7)
    result = system.minimax_rule(bounds=[(-0.5, 0)])
    assert (result.x[0], result.fun) == pytest.approx((-0.5, 1 + 1.5**2 + 1.75**2))
    with pytest.raises(sw.InfeasibleError):
        system.minimax_rule(bounds=[(-0.5, 0)], constraints=LinearConstraint([[1]], 1, 2))
    with pytest.raises(sw.ConvergenceError, match="time limit"):
        system.minimax_rule(start=[1], time_limit=0)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"transition": np.ones((2, 3))}, "transition must have 2 columns"),
        ({"control": [1, 2, 3]}, "control must have 2 rows"),
        ({"shock_sizes": [1, -1]}, r"shock_sizes\[1\] is negative"),
        ({"state_cost": [[1, 2], [2, 1]]}, "state_cost is not positive semidefinite"),
        ({"state_names": "ab"}, "state_names"),
        ({"discount": 0}, "discount"),
    ],
)
def test_bad_input(changes, message):
    given = {"transition": np.eye(2), "control": [1, 1], "impact": np.eye(2), "shock_sizes": 1}
    with pytest.raises(sw.InputError, match=message):
        LinearSystem(**given | changes, horizon=3)


def test_a_rule_with_an_intercept_offsets_the_drift():
    model = sw.policy.InflationModel.estimated("euro_area", with_delta=True, rule_intercept=True)
    plain = sw.policy.InflationModel.estimated("euro_area")
    best, without_drift = model.mean_variance_rule(), plain.mean_variance_rule()
    assert_allclose(best.x, [*without_drift.x, 1.07 / 0.40], atol=1e-4)
    assert model.worst_case([5, 2, 1.07 / 0.40]).value == pytest.approx(
        plain.worst_case([5, 2]).value
    )
    paths = model.simulate([5, 2, 0.3], model.random_shocks(1, seed=0)[0])
    assert_allclose(paths.controls[:, 0], np.append(0, paths.states[:-1] @ [5, 2]) + 0.3)


def test_rules_say_whether_they_are_stable():
    system = LinearSystem([[1.5]], [1.0], [1.0], 1, horizon=3)
    assert [system.is_stable([k]) for k in (0, -0.5, -0.6, -2.5)] == [False, False, True, False]
    for find in (system.minimax_rule, system.mean_variance_rule, system.h_infinity_rule):
        assert find().stable
        assert not find(bounds=[(-0.2, 0)]).stable


def test_inputs_are_matched_by_name():
    A, names = np.array([[0.9, 0.3], [0.1, 0.5]]), ["p", "y"]
    plain = LinearSystem(A, [0, 1], [1, 2], 1, horizon=4, state_cost=[3, 0], target=[0, 2])
    labelled = LinearSystem(
        *(pd.DataFrame(A, names, names).iloc[::-1, ::-1], {"y": 1}, pd.Series({"y": 2, "p": 1}), 1),
        **{"horizon": 4, "state_cost": {"p": 3}, "target": {"y": 2}, "state_names": names},
    )
    assert labelled.expected_loss([-1, 0.2]) == pytest.approx(plain.expected_loss([-1, 0.2]))
    with pytest.raises(sw.InputError, match="target names 'q'"):
        LinearSystem(A, [0, 1], [1, 2], 1, horizon=4, target={"q": 1}, state_names=names)


def test_an_uncertified_path_is_as_bad_as_annealing_finds():
    """The model of Rudebusch and Svensson (1999) under a Taylor rule."""
    A, B, Q, C = np.zeros((9, 9)), np.zeros(9), np.zeros((9, 9)), np.zeros((2, 9))
    A[0, :5], A[4] = (0.70, -0.10, 0.28, 0.12, 0.14), [0.025] * 4 + [1.16, -0.25] + [-0.025] * 3
    A[[1, 2, 3, 5, 7, 8], [0, 1, 2, 4, 6, 7]], B[[4, 6]], C[0, :4], C[1, 4] = (
        1,
        (-0.025, 1),
        0.25,
        1,
    )
    Q[:4, :4], Q[4, 4], Q[6:8, 6:8] = 1 / 16, 1, [[0.5, -0.5], [-0.5, 0.5]]
    G, rule = np.eye(9)[:, [0, 4]] * [1.009, 0.819], [5.68817, 2.58012]
    system = LinearSystem(A, B, G, 1, horizon=80, discount=0.99, state_cost=Q, observed=C)
    X = system.simulate(rule, np.eye(160).reshape(-1, 80, 2)).states
    M = (X @ Q * 0.99 ** np.arange(80)[:, None]).reshape(160, -1) @ X.reshape(160, -1).T
    rng = np.random.default_rng(0)
    Z = rng.choice([-1.0, 1], (160, 200))
    for heat, i in itertools.product(np.geomspace(30, 0.01, 150), range(160)):
        Z[i] = np.where(4 * (M[i] @ Z - M[i, i] * Z[i]) > heat * rng.logistic(size=200), 1, -1)
    worst = system.worst_case(rule)
    assert ((M @ Z) * Z).sum(axis=0).max() <= worst.value * (1 + 1e-12) <= worst.upper_bound
    assert system.simulate(rule, worst.shocks[0]).losses.sum() == pytest.approx(worst.value)


def test_a_long_horizon_needs_little_memory():
    model = sw.policy.InflationModel.estimated("euro_area", horizon=200)
    tracemalloc.start()
    try:
        worst = model.worst_case([5.217, 1.873])
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert worst.certified
    assert peak < 100e6
