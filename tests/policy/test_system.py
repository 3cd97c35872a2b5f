"""Users' own linear systems."""

import itertools

import numpy as np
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
