import pickle

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, brentq, linprog

import minimax_fits as fits
import seawall as sw
from minimax_problems import DISCRETE, compiled, complex_step, limits

INF = np.inf
CB2 = compiled(DISCRETE["CB2"]["functions"])
derivatives = pytest.mark.parametrize("exact", [True, False], ids=["exact", "differences"])


def solve(fun, x0, exact, constraints=(), **options):
    """Nonlinear constraints are given as (function, lower, upper)."""
    constraints = [
        NonlinearConstraint(*c, complex_step(c[0]) if exact else "2-point")
        if isinstance(c, tuple)
        else c
        for c in constraints
    ]
    return sw.minimax(
        fun, x0, complex_step(fun) if exact else None, constraints=constraints, **options
    )


@derivatives
@pytest.mark.parametrize("name", DISCRETE)
def test_published_problem(name, exact):
    case = DISCRETE[name]
    fun, options = compiled(case["functions"]), limits(case, exact)
    result = solve(fun, case["x0"], exact, **options)
    assert result.success
    assert result.fun == fun(result.x).max() == pytest.approx(case["value"], rel=1e-8, abs=1e-10)
    assert result.max_violation < 1e-8
    assert result.weights @ result.values == pytest.approx(result.fun, rel=1e-8, abs=1e-10)
    jacobian = complex_step(fun)(result.x)
    residual = result.weights @ jacobian + result.bound_multipliers
    for limit, multipliers in zip(options["constraints"], result.multipliers, strict=True):
        residual += multipliers @ (
            limit.A if hasattr(limit, "A") else complex_step(limit.fun)(result.x)
        )
    assert np.abs(residual).max() < 1e-4 * max(np.abs(jacobian).max(), 1)


@derivatives
@pytest.mark.parametrize("name", ["CB2", "DEM", "RosenSuzuki", "Wong2", "Polak1", "Polak4"])
@pytest.mark.parametrize("seed", range(3))
def test_units_and_starts_do_not_matter(name, seed, exact):
    case, rng = DISCRETE[name], np.random.default_rng(seed)
    fun, n = compiled(case["functions"]), len(case["x0"])
    unit, size = 10 ** rng.uniform(-6, 6, n), 10 ** rng.uniform(-12, 12)
    start = case["x0"] + seed * rng.normal(size=n)
    result = solve(lambda x: size * np.tile(fun(x * unit), 2), start / unit, exact)
    assert result.success
    assert result.fun / size == pytest.approx(case["value"], rel=1e-8, abs=1e-8)


def test_differences_do_not_shrink_into_the_rounding_of_small_residuals():
    case, unit = DISCRETE["EXP"], 10 ** np.array([4.76, 1, -5.52, 2.54, 0.83])
    fun = compiled(case["functions"])
    assert sw.minimax(lambda x: fun(x * unit), case["x0"] / unit).fun == pytest.approx(
        case["value"]
    )


@pytest.mark.parametrize("seed", range(6))
def test_constraints_repeated_with_other_scales(seed):
    case, rng = DISCRETE["MAD6"], np.random.default_rng(seed)
    fun, options = compiled(case["functions"]), limits(case)
    options["constraints"] = [
        LinearConstraint(scale * c.A, scale * c.lb, scale * c.ub)
        for c, scale in zip(options["constraints"] * 3, rng.uniform(1, 2, 6), strict=True)
    ]
    result = sw.minimax(fun, case["x0"], **options)
    assert (result.success, result.fun) == (True, pytest.approx(case["value"]))


def circle(x):
    return x @ x


AWKWARD = {
    "diverging quadratic penalty": (lambda x: -x, [2], [(circle, 1, 1)], -1),
    "no slope in the constraint": (lambda x: x**2, [0, 0], [(circle, 1, 1)], 0.5),
    "Maratos": (lambda x: 2 * (x @ x - 1) - x[:1], [0.6, 0.8], [(circle, 1, 1)], -1),
    "dependent equalities": (
        lambda x: x,
        [1, -2],
        [(circle, 1, 1), (lambda x: np.exp(x @ x - 1), 1, 1)],
        -(0.5**0.5),
    ),
    "dependent rows": (
        lambda x: x,
        [3, -2],
        [LinearConstraint([[1, 1], [2, 2]], [1, 2], [1, 2])],
        0.5,
    ),
    "inconsistent linearisation": (
        lambda x: x[:1],
        [-2, 1, 1],
        [
            (lambda x: np.array([x[0] ** 2 - x[1] - 1, x[0] - x[2] - 0.5]), 0, 0),
            LinearConstraint(np.eye(3)[1:], 0),
        ],
        1,
    ),
    "constant": (lambda x: 0 * x + 3, [2, 1], [(circle, 1, 1)], 3),
    "NaN region": (lambda x: x * np.log(x), [9, 0.001], [], -1 / np.e),
    "overflow": (lambda x: np.cosh(x * 1e9 - np.array([1, 2])), [0, 0], [], 1),
    "distant optimum": (lambda x: np.cosh(x * [1e-9, 1] - 1).mean(keepdims=True), [0, 0], [], 1),
    "accidentally small start": (lambda x: 1 + (x - 1) ** 2, [1e-14, 1e-300], [], 1),
    "enormous values": (lambda x: 1e200 * (1 + (x - 1) ** 2), [0, 3], [], 1e200),
}


@derivatives
@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_problem(name, exact):
    fun, x0, constraints, value = AWKWARD[name]
    result = solve(fun, x0, exact, constraints)
    assert result.success
    assert result.fun == pytest.approx(value, rel=1e-8)


@derivatives
@pytest.mark.parametrize(
    "constraints",
    [
        [(circle, -INF, -1)],
        [(circle, 1, 1), (circle, 2, 2)],
        [(circle, -INF, 1), LinearConstraint([1, 1], 3)],
        [(lambda x: 1e-12 * (x @ x + 1), 0, 0)],
        [LinearConstraint([[1, 1], [1, 1]], [1, 2], [1, 2])],
    ],
)
def test_infeasible(constraints, exact):
    result = solve(lambda x: x, [1, 2], exact, constraints)
    assert (result.success, result.status) == (False, "infeasible")
    assert result.max_violation > 0


@derivatives
@pytest.mark.parametrize(
    "fun",
    [
        lambda x: x,
        lambda x: x**3,
        lambda x: -np.log(x),
        lambda x: -np.exp(x),
        lambda x: 1 + x[:1] ** 2 + 1e-9 * x[1],
        lambda x: x - x[::-1] - 1e-7 * x[0],
    ],
)
def test_unbounded(fun, exact):
    assert solve(fun, [1, 3], exact).status == "unbounded"


@derivatives
@pytest.mark.parametrize(
    "constraint",
    [(lambda x: x[1] - x[0] ** 2, 0, INF), (lambda x: x[1] - x[0] ** 2, 0, 0), (np.prod, 1, 1)],
)
def test_unbounded_along_a_curved_constraint(constraint, exact):
    assert solve(lambda x: -x[:1], [1, 2], exact, [constraint]).status == "unbounded"


def test_differences_that_straddle_a_pole_are_no_proof_of_a_minimum():
    assert sw.minimax(lambda x: -1 / (x @ x), [1, 2]).status == "unbounded"


@derivatives
def test_no_success_from_a_tiny_violation_that_decides_the_value(exact):
    constraints = [(np.prod, 1, INF), LinearConstraint(np.eye(2), [0, -INF], [INF, 0])]
    assert not solve(lambda x: np.array([x @ x, x[0]]), [1, 2], exact, constraints).success


@pytest.mark.parametrize("constant", [1e6, 1e9, 1e12])
@pytest.mark.parametrize("name", ["CB2", "DEM", "RosenSuzuki", "Madsen", "Wong1", "MAD6"])
def test_a_large_constant_does_not_hide_the_differences(name, constant):
    case = DISCRETE[name]
    fun = compiled(case["functions"])
    result = sw.minimax(lambda x: fun(x) + constant, case["x0"], **limits(case))
    assert result.success
    assert fun(result.x).max() == pytest.approx(case["value"], abs=1e-13 * constant)


@pytest.mark.parametrize(
    "fit",
    [
        fits.tanh_of_basis(150, 20),
        fits.exponentials(150, 3),
        fits.rational(150, 4),
        fits.gaussians(150, 5),
        fits.sinusoids(150, 5),
        fits.network(150, 5),
    ],
)
def test_a_fit_with_nearly_redundant_parameters_converges(fit):
    fun, x0, jac = fit
    result = sw.minimax(fun, x0, jac, absolute=True)
    assert result.success
    assert result.fun < 0.02
    # A linear program finds nothing to gain nearby. Its tolerances are absolute, so scale it.
    rows, ones, n = 1e-3 * jac(result.x) / result.fun, np.ones((150, 1)), len(x0)
    nearby = linprog(
        np.eye(n + 1)[n],
        np.block([[rows, -ones], [-rows, -ones]]),
        np.r_[-result.values, result.values] / result.fun,
        bounds=[(-1, 1)] * n + [(0, None)],
    )
    assert nearby.fun == pytest.approx(1, rel=1e-4)


def test_gaussians_that_start_with_the_wrong_sign_stay_on_the_data():
    fun, x0, jac = fits.gaussians(100, 16)
    t = np.linspace(-1, 1, 100)
    shift = 1 + np.abs(t - 0.2) - np.sin(4 * t) - 1 / (1 + 9 * t * t)
    x0[:16] = 0.1
    assert (
        sw.minimax(lambda x: fun(x) + shift, x0, jac, absolute=True, max_iterations=50).fun < 1e-3
    )


def test_a_point_where_an_idle_function_has_no_derivative_is_rejected():
    seen = []

    def jac(x):
        return [2 * x, [np.nan if 1.5 < x[0] < 3.5 else 0]]

    assert sw.minimax(lambda x: [x @ x, -1], [4], jac, callback=seen.append).nit == len(seen)
    assert seen
    assert not any(1.5 < x[0] < 3.5 for x in seen)


def test_a_wrong_jacobian_stalls_and_the_checker_names_it():
    def wrong(x):
        return -complex_step(CB2)(x)

    assert sw.minimax(CB2, [2, 2], wrong).status == "stalled"
    assert sw.check_derivatives(CB2, complex_step(CB2), [2, 0]).success
    check = sw.check_derivatives(
        CB2, lambda x: complex_step(CB2)(x) * [[1, 1], [1, 1.001], [1, 1]], [2, 0]
    )
    assert not check.success
    assert "[1, 1]" in check.message


@pytest.mark.parametrize("width", [0, 1e-9, 0.5])
def test_never_evaluates_outside_the_bounds(width):
    bounds = Bounds([1.5, 0.2], [1.5 + width, 0.7])

    def guarded(x):
        assert ((bounds.lb <= x) & (x <= bounds.ub)).all()
        return CB2(x)

    limit = {"type": "ineq", "fun": lambda x: 9 - guarded(x)[0]}
    result = sw.minimax(guarded, [-4, 4], bounds=bounds, constraints=limit)
    assert result.success
    kink = brentq(lambda t: 2.25 + t**4 - 0.25 - (2 - t) ** 2, 0.2, 0.7)
    assert result.x == pytest.approx([1.5, kink])


def test_a_working_set_of_thousands_agrees_with_a_linear_program():
    rng = np.random.default_rng(0)
    A, b, ones = rng.normal(size=(3000, 8)), rng.normal(size=3000), np.ones((3000, 1))
    result = sw.minimax(lambda x: (A @ x - b, A), np.zeros(8), True, absolute=True)
    exact = linprog(
        np.eye(9)[8], np.block([[A, -ones], [-A, -ones]]), np.r_[b, -b], bounds=(None, None)
    )
    assert result.fun == pytest.approx(exact.fun, rel=1e-9)
    assert np.count_nonzero(result.weights) == 9
    np.testing.assert_allclose(result.weights * np.sign(result.values) @ A, 0, atol=1e-9)


@pytest.mark.parametrize("kind", [KeyError, ValueError, OverflowError, StopIteration])
def test_exceptions_reach_the_caller(kind):
    error = kind("mine")

    def fun(x):
        if x[0] < 1.9:
            raise error
        return CB2(x)

    with pytest.raises(kind) as caught:
        sw.minimax(fun, [2, 2])
    assert caught.value is error


def test_functions_may_reuse_buffers_and_overwrite_x():
    buffer, start = np.empty(3), np.array([2.0, 2.0])

    def fun(x, shift):
        buffer[:] = CB2(x) + shift
        x[:] = np.nan
        return buffer

    result = pickle.loads(pickle.dumps(sw.minimax(fun, start, args=(1,))))
    assert result.fun == pytest.approx(DISCRETE["CB2"]["value"] + 1)
    assert start.tolist() == [2, 2]


def test_limits_and_callbacks():
    seen = []

    def stop(intermediate_result):
        if intermediate_result.nit == 3:
            raise StopIteration

    assert sw.minimax(CB2, [2, 2], callback=seen.append).nit == len(seen)
    assert sw.minimax(CB2, [2, 2], callback=stop).status == "stopped"
    assert sw.minimax(CB2, [2, 2], max_iterations=2).status == "iteration_limit"
    assert sw.minimax(CB2, [2, 2], time_limit=0).status == "time_limit"


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"x0": [1, np.nan]}, r"x0\[1\] is NaN"),
        ({"x0": []}, "non-empty"),
        ({"fun": 3}, "callable"),
        ({"fun": lambda x: [1, np.nan]}, r"fun\(x\)\[1\] is NaN"),
        ({"fun": lambda x: np.eye(2)}, "vector"),
        ({"jac": lambda x: np.ones((2, 3))}, r"shape \(3, 2\)"),
        ({"jac": lambda x: np.full((3, 2), INF)}, "Jacobian"),
        ({"bounds": [(0, 1)]}, "2 .lower, upper. pairs"),
        ({"bounds": [(0, 1), (2, 1)]}, "entry 1 of bounds"),
        ({"constraints": LinearConstraint([1, 1, 1])}, "2 columns"),
        ({"constraints": {"type": "less", "fun": sum}}, "type"),
        ({"tol": 0}, "tol"),
    ],
)
def test_bad_input(change, words):
    with pytest.raises(sw.InputError, match=words):
        sw.minimax(**{"fun": CB2, "x0": [2, 2]} | change)


def rivals(x):
    """Rustem and Howe (2002), chapter 6, Table 3.2."""
    return np.array([(x[0] - 2) ** 2, (3 * x[0] - 4) ** 2, (3 * x[0] - 4) ** 2 / 2 - 5])


def test_naive_minimax_cross_evaluates():
    result = sw.naive_minimax(rivals, [0])
    np.testing.assert_allclose(
        result.table, [[0, 4, -3], [4 / 9, 0, -5], [4 / 9, 0, -5]], atol=1e-5
    )
    assert result.success
    assert (result.x[0], result.fun) == pytest.approx((4 / 3, 4 / 9), abs=1e-5)


def test_pooling_with_the_worst_case_weights_gives_the_minimax_decision():
    robust = sw.minimax(rivals, [0])
    assert robust.weights == pytest.approx([0.75, 0.25, 0])
    pooled = sw.minimize_pooled(rivals, [0], robust.weights)
    assert (pooled.x[0], pooled.fun) == pytest.approx((1.5, 0.25))
