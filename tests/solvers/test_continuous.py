import itertools
import pickle

import numpy as np
import pytest
from scipy.optimize import NonlinearConstraint

import seawall as sw
from minimax_problems import CONTINUOUS, continuous_arguments

UNIT = sw.Box([-1], 1)


def squared_distance(x, y):
    return (x - y) @ (x - y)


@pytest.mark.parametrize("exact", [True, False], ids=["exact", "differences"])
@pytest.mark.parametrize("declared", [True, False], ids=["declared", "multistart"])
@pytest.mark.parametrize("name", CONTINUOUS)
def test_published_problem(name, declared, exact):
    case = CONTINUOUS[name]
    arguments = continuous_arguments(case, exact) | ({} if declared else {"curvature": None})
    result = sw.continuous_minimax(**arguments)
    assert (result.success, result.certified) == (True, declared)
    assert result.fun == pytest.approx(case["value"], rel=1e-9)
    assert case["x"] is None or result.x == pytest.approx(case["x"], abs=1e-4)
    assert result.weights.sum() == pytest.approx(1)
    # Where a whole face ties, the multistart may put weight on a point inside it.
    assert not declared or len(result.worst_cases) == len(case["maximizers"])
    for y in result.worst_cases:
        assert arguments["fun"](result.x, y) == pytest.approx(result.fun, rel=1e-7)
    for y in case["maximizers"]:
        assert np.abs(result.worst_cases - y).max(axis=1).min() < 1e-3


@pytest.mark.parametrize("name", ["RH17", "RH18", "RH19", "RH21"])
def test_a_local_solve_copes_with_many_maximizers(name):
    result = sw.continuous_minimax(
        **continuous_arguments(CONTINUOUS[name]) | {"curvature": "concave"}
    )
    assert result.success
    assert result.fun == pytest.approx(CONTINUOUS[name]["value"], rel=1e-9)


SMOOTH = ["RH1", "RH5", "RH12"]
SUITED = {
    "qn1": [*SMOOTH, "RH6", "RH9", "RH17", "RH19"],
    "qn2": [*SMOOTH, "RH6"],
    "kiwiel": [*SMOOTH, "RH8", "RH17", "RH19"],
    "panin": [*SMOOTH, "RH9", "RH18", "RH_ch3_example"],
    "pironneau_polak": [*SMOOTH, "RH_ch3_example"],
    "chaney": [*SMOOTH, "RH_ch3_example"],
    "exchange": [*SMOOTH, "RH10", "RH16", "RH20"],
}


@pytest.mark.parametrize(("method", "name"), [(m, name) for m in SUITED for name in SUITED[m]])
def test_classical_method(method, name):
    result = sw.continuous_minimax(**continuous_arguments(CONTINUOUS[name]), method=method)
    assert result.success
    assert result.fun == pytest.approx(CONTINUOUS[name]["value"], rel=1e-7)


@pytest.mark.parametrize(
    ("method", "name"), [("chaney", "RH19"), ("chaney", "RH17"), ("qn2", "RH19")]
)
def test_a_jam_at_a_kink_is_reported(method, name):
    result = sw.continuous_minimax(**continuous_arguments(CONTINUOUS[name]), method=method)
    assert result.status == "jammed"
    assert result.fun > CONTINUOUS[name]["value"] + 1e-6


@pytest.mark.parametrize("method", ["pironneau_polak", "chaney"])
def test_a_method_of_centres_keeps_to_nonlinear_inequalities(method):
    seen, disc = [], NonlinearConstraint(lambda x: x @ x, -np.inf, 1)
    result = sw.continuous_minimax(
        lambda x, y: x @ y - y @ y,
        [0, 0],
        sw.Box([2, -1], [3, 1]),
        curvature="concave",
        constraints=disc,
        method=method,
        callback=seen.append,
    )
    assert (result.success, result.fun) == (True, pytest.approx(-6))
    assert max(x @ x for x in seen) <= 1


@pytest.mark.parametrize("curvature", ["concave", None])
@pytest.mark.parametrize(("center", "value"), [(1.5, -0.125), (0.5, 0)])
def test_ball(center, value, curvature):
    ball = sw.Ball([center, 0, 0], 1)
    result = sw.continuous_minimax(
        lambda x, y: x @ x / 2 + x @ y, [3, 1, 2], ball, curvature=curvature
    )
    assert (result.success, result.fun) == (True, pytest.approx(value, abs=1e-10))
    assert np.linalg.norm(result.worst_cases - ball.center, axis=1).max() <= 1 + 1e-14


@pytest.mark.parametrize(
    ("polytope", "value"),
    [
        (sw.Polytope([[1, 1]], [1], lower=0), 0.5),
        (sw.Polytope([[1, 1], [-1, -1]], [2, -2], lower=0), 2),
        (sw.Polytope(np.eye(3), 1, A_eq=[[1, 1, 1]], b_eq=1, lower=0), 2 / 3),
        (sw.Polytope(list(itertools.product([-1, 1], repeat=3)), 2), 4),
    ],
)
def test_smallest_ball_around_a_polytope(polytope, value):
    start = np.arange(polytope.dimension)
    result = sw.continuous_minimax(squared_distance, start, polytope, curvature="convex")
    assert (result.success, result.certified, result.fun) == (True, True, pytest.approx(value))


@pytest.mark.parametrize("curvature", ["concave", None])
@pytest.mark.parametrize(("lower", "upper"), [(-1e6, 500), (-1e8, 100)])
def test_a_narrow_peak_in_a_wide_box(lower, upper, curvature):
    result = sw.continuous_minimax(
        lambda x, y: x[0] ** 2 + y[0] - np.exp(y[0]),
        [1],
        sw.Box([lower], [upper]),
        curvature=curvature,
    )
    assert (result.success, result.fun) == (True, pytest.approx(-1))


def test_no_success_if_the_one_climb_fails():
    result = sw.continuous_minimax(
        lambda x, y: x @ x - (y[0] - 0.01) ** 2,
        [1],
        UNIT,
        jac_y=lambda x, y: 2 * (y - 0.01),
        curvature="concave",
    )
    assert (result.status, result.certified) == ("stalled", False)


def test_the_multistart_finds_every_extremum_of_a_chebyshev_polynomial():
    result = sw.continuous_minimax(
        lambda x, y: (y[0] ** 6 - np.polyval(x, y[0])) ** 2, np.zeros(6), UNIT
    )
    assert (result.success, result.fun) == (True, pytest.approx(4.0**-5, rel=1e-8))
    extrema = np.cos(np.arange(6, -1, -1) * np.pi / 6)
    np.testing.assert_allclose(np.sort(result.worst_cases.ravel()), extrema, atol=1e-4)


def test_every_way_to_the_vertices_agrees_with_the_discrete_problem():
    rng = np.random.default_rng(0)
    B, C, b = rng.normal(size=(14, 14)) / 4, rng.normal(size=(14, 4)), rng.normal(size=14)
    vertices, box = np.array(list(itertools.product([-1.0, 1], repeat=14))), sw.Box(-np.ones(14), 1)

    def fun(x, y):
        return (((B @ y).T + C @ x - b) ** 2).sum(axis=-1) / 2

    exact = sw.minimax(lambda x: fun(x, vertices.T), np.ones(4))
    for options in (
        {"curvature": "convex", "vectorized": True},
        {"quadratic": lambda x: (B.T @ B, B.T @ (C @ x - b))},
        {"maximizer": lambda x: vertices[fun(x, vertices.T).argmax()]},
    ):
        result = pickle.loads(pickle.dumps(sw.continuous_minimax(fun, np.ones(4), box, **options)))
        assert (result.success, result.certified) == (True, "maximizer" not in options)
        assert result.fun == pytest.approx(exact.fun, rel=1e-9)


@pytest.mark.parametrize(
    ("fun", "curvature", "value"),
    [(lambda x, y: x @ x - y @ y, "convex", 0), (squared_distance, "concave", 1)],
)
def test_a_false_curvature_is_not_certified(fun, curvature, value):
    result = sw.continuous_minimax(fun, [3], UNIT, curvature=curvature)
    assert (result.certified, result.fun) == (False, pytest.approx(value, abs=1e-9))


def test_failures_are_reported():
    def status(fun, uncertainty=UNIT, **options):
        return sw.continuous_minimax(fun, [1], uncertainty, curvature="concave", **options).status

    assert status(lambda x, y: x[0] - y @ y) == "unbounded"
    assert status(lambda x, y: x @ x + y[0], sw.Box([0], np.inf)) == "unbounded_worst_case"
    impossible = NonlinearConstraint(lambda x: x @ x, -2, -1)
    assert status(lambda x, y: x @ y, constraints=impossible) == "infeasible"


@pytest.mark.parametrize("method", ["sqp", "qn1", "exchange"])
@pytest.mark.parametrize("kind", [KeyError, StopIteration])
def test_exceptions_reach_the_caller(kind, method):
    def fun(x, y):
        if x[0] < 2:
            raise kind("mine")
        return squared_distance(x, y)

    with pytest.raises(kind, match="mine"):
        sw.continuous_minimax(fun, [3], UNIT, method=method)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"uncertainty": sw.Box(np.zeros(40), 1), "curvature": "convex"}, r"2\^40 .*quadratic="),
        ({"uncertainty": sw.Box([0], np.inf), "curvature": "convex"}, "unbounded"),
        ({"uncertainty": (0, 1)}, "must be a Box"),
        ({"curvature": "flat"}, "curvature"),
        ({"fun": lambda x, y: np.log(y[0])}, "NaN"),
        ({"fun": lambda x, y: [1, 2]}, "shape"),
        ({"method": "qn1", "bounds": [(0, 1)]}, "no bounds"),
        ({"maximizer": lambda x: [2]}, "outside"),
        ({"quadratic": lambda x: ([[-1]], [0])}, "not convex"),
        ({"quadratic": lambda x: ([[2]], x)}, "is not y'Hy/2"),
    ],
)
def test_bad_input(change, words):
    with pytest.raises(sw.InputError, match=words):
        sw.continuous_minimax(**{"fun": squared_distance, "x0": [3], "uncertainty": UNIT} | change)


@pytest.mark.parametrize(
    "build",
    [
        lambda: sw.Box([0, 2], [1, 1]),
        lambda: sw.Box([], []),
        lambda: sw.Ball([0], -1),
        lambda: sw.Simplex(0),
        lambda: sw.Polytope([[1], [-1]], [0, -1]),
    ],
)
def test_bad_sets(build):
    with pytest.raises(sw.InputError):
        build()
