import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, linprog

import seawall as sw
from minimax_problems import CONTINUOUS, compiled, continuous_arguments

METHODS = ["interior_point", "broyden", "quadratic", "gradient"]
methods = pytest.mark.parametrize("method", METHODS)
EXAMPLE = compiled(CONTINUOUS["RH_ch3_example"]["f"], "x, y")


@methods
@pytest.mark.parametrize("exact", [True, False], ids=["exact", "differences"])
@pytest.mark.parametrize("name", ["RH1", "RH5", "RH6"])
def test_published_problem(name, exact, method):
    case = CONTINUOUS[name]
    given, box = continuous_arguments(case, exact), Bounds(case["Y"]["lower"], case["Y"]["upper"])
    gradients = given.get("jac_x"), given.get("jac_y")
    result = sw.saddle_point(
        given["fun"], case["x0"], box.ub, *gradients, bounds_y=box, method=method
    )
    assert (result.success, result.fun) == (True, pytest.approx(case["value"], rel=1e-9))
    assert np.r_[result.x, result.y] == pytest.approx(case["x"] + case["maximizers"][0], abs=1e-6)


@methods
@pytest.mark.parametrize(
    ("on_x", "on_y", "answer"),
    [
        (LinearConstraint([1, 1], 1), LinearConstraint([1, 1], ub=2), [1, 1, 1, 1]),
        (LinearConstraint([1, 1], 4, 4), (), [2, 2, 2, 2]),
        (*(NonlinearConstraint(lambda z: z @ z, -np.inf, r) for r in (0.5, 2)), [0.5, 0.5, 1, 1]),
    ],
)
def test_constraints_on_both_players(on_x, on_y, answer, method):
    result = sw.saddle_point(
        EXAMPLE, [2, 3], [0, 0], constraints_x=on_x, constraints_y=on_y, method=method
    )
    assert result.success
    assert np.r_[result.x, result.y] == pytest.approx(answer, abs=1e-6)


@methods
def test_a_player_who_is_linear_over_a_disc(method):
    centre, disc = np.array([3.0, 1.0]), NonlinearConstraint(lambda y: y @ y, -np.inf, 1)
    result = sw.saddle_point(
        lambda x, y: (x - centre) @ (x - centre) + x @ y,
        [0.1, 0.2],
        [0, 0],
        constraints_y=disc,
        method=method,
    )
    assert (result.success, result.fun) == (True, pytest.approx(10**0.5 - 0.25))


def test_a_quadratic_in_fifty_variables_without_gradients():
    rng, n = np.random.default_rng(0), 25
    B, (a, b) = rng.normal(size=(n, n)), rng.normal(size=(2, n))
    Q = B @ B.T / n + np.eye(n)
    result = sw.saddle_point(
        lambda x, y: x @ Q @ x + x @ B @ y - y @ Q @ y + a @ x + b @ y, np.zeros(n), np.zeros(n)
    )
    exact = np.linalg.solve(np.block([[2 * Q, B], [B.T, -2 * Q]]), -np.r_[a, b])
    assert result.success
    assert np.r_[result.x, result.y] == pytest.approx(exact, abs=1e-7)
    assert result.nfev < 60_000


@methods
def test_matrix_game(method):
    A = np.random.default_rng(0).normal(size=(4, 5))
    bounds = [(0, None)] * 4 + [(None, None)]
    exact = linprog(
        np.eye(5)[4], np.c_[A.T, -np.ones(5)], np.zeros(5), [[1, 1, 1, 1, 0]], [1], bounds
    )
    result = sw.saddle_point(
        *(lambda x, y: x @ A @ y, np.ones(4), np.ones(5), lambda x, y: A @ y, lambda x, y: x @ A),
        hess=lambda x, y: np.block([[np.zeros((4, 4)), A], [A.T, np.zeros((5, 5))]]),
        bounds_x=Bounds(0, np.inf),
        bounds_y=Bounds(0, np.inf),
        constraints_x=LinearConstraint(np.ones(4), 1, 1),
        constraints_y=LinearConstraint(np.ones(5), 1, 1),
        method=method,
    )
    assert result.success
    assert result.fun == pytest.approx(exact.fun, abs=1e-9)


@methods
@pytest.mark.parametrize("size", [1e-12, 1e12])
def test_units_do_not_matter(size, method):
    fun = compiled(CONTINUOUS["RH1"]["f"], "x, y")
    result = sw.saddle_point(
        lambda x, y: size * fun(x * [1e-6, 1e5], y * [1e4, 1e-3]),
        [1e7, -1e-4],
        [0, 0],
        method=method,
    )
    assert (result.success, result.fun / size) == (True, pytest.approx(CONTINUOUS["RH1"]["value"]))


@methods
@pytest.mark.parametrize(
    "fun", [lambda x, y: y @ y - x @ x, lambda x, y: x @ x + y @ y, lambda x, y: x[0] - y @ y]
)
@pytest.mark.parametrize("start", [0, 3])
def test_no_saddle_point(fun, start, method):
    assert sw.saddle_point(fun, [start], [start], method=method).status == "not_a_saddle"


@pytest.mark.parametrize(
    "limit",
    [
        NonlinearConstraint(lambda y: y @ y, -2, -1),
        LinearConstraint(np.ones((2, 2)), [0, 2], [1, 3]),
    ],
)
def test_infeasible(limit):
    assert sw.saddle_point(EXAMPLE, [2, 2], [1, 0], constraints_y=limit).status == "infeasible"


@pytest.mark.parametrize("kind", [np.linalg.LinAlgError, StopIteration])
def test_exceptions_reach_the_caller(kind):
    def fun(x, y):
        if x[0] < 1.5:
            raise kind("mine")
        return EXAMPLE(x, y)

    with pytest.raises(kind, match="mine"):
        sw.saddle_point(fun, [2, 2], [0, 0])


def test_bad_input():
    with pytest.raises(sw.InputError, match="at the start"):
        sw.saddle_point(lambda x, y: np.nan, [0], [0])
    with pytest.raises(sw.InputError, match="bounds_y"):
        sw.saddle_point(EXAMPLE, [0, 0], [0, 0], bounds_y=[(0, 1)])
