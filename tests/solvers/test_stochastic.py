"""The mean, variance and worst case of nonlinear systems."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats
from scipy.optimize import LinearConstraint, NonlinearConstraint, minimize, minimize_scalar

import seawall as sw

STANDARD = sw.Normal(0, 1)
COVARIANCE = np.array([[1.0, 0.6], [0.6, 2.0]])


def quartic(x, v):
    return [x[0] * v[0] ** 4 - 1, x[0] - 1]


def exponential(x, v):
    return [np.exp(x[0] * v.sum(axis=0) / np.sqrt(len(v))) - 2, x[0] - 1]


def exponential_moments(x):
    raw = np.exp((np.arange(5) * x) ** 2 / 2)
    second = raw[:3] @ [4, -4, 1]
    return np.array([second + (x - 1) ** 2, raw @ [16, -32, 24, -8, 1] - second**2])


def quadratic(x, v):
    return np.array([x[0] * v[0] * v[1] - 1, x[1] * v[0] ** 2 + x[0] * v[1] - 2, x[1] + v[0]])


def quadratic_jac_x(x, v):
    return [[v[0] * v[1], 0], [v[1], v[0] ** 2], [0, 1]]


def quadratic_jac_v(x, v):
    return [[x[0] * v[1], x[0] * v[0]], [2 * x[1] * v[0], x[0]], [1, 0]]


def quadratic_moments(x):
    nodes, weights = np.polynomial.hermite_e.hermegauss(6)
    z, weights = np.reshape(np.meshgrid(nodes, nodes), (2, -1)), np.outer(weights, weights).ravel()
    losses = (quadratic(x, 0.5 + np.linalg.cholesky(COVARIANCE) @ z) ** 2).sum(axis=0)
    mean = np.average(losses, weights=weights)
    return np.array([mean, np.average((losses - mean) ** 2, weights=weights)])


@pytest.mark.parametrize("vectorized", [False, True])
@pytest.mark.parametrize(
    ("fun", "minimizer", "least"), [(quartic, 2 / 53, 1.849057), (exponential, 0.496704, 1.366076)]
)
def test_the_default_reaches_the_true_minimiser(fun, minimizer, least, vectorized):
    result = sw.minimize_mean_variance(fun, [1.0], STANDARD, vectorized=vectorized)
    assert result.success
    assert_allclose([result.x[0], result.fun], [minimizer, least], atol=1e-6)
    assert pickle.loads(pickle.dumps(result)).standard_error < 1e-8


@pytest.mark.parametrize(
    ("fun", "fixed_point", "mean"), [(quartic, 1, 100), (exponential, 0.623619, 1.459771)]
)
def test_algorithm_1_stops_at_its_fixed_point(fun, fixed_point, mean):
    result = sw.minimize_mean_variance(fun, [0.5], STANDARD, vectorized=True, method="taylor")
    assert result.success
    assert "fixed point" in result.message
    assert_allclose([result.x[0], result.fun], [fixed_point, mean], rtol=1e-4)


@pytest.mark.parametrize("dimension", [2, 3, 10])
def test_more_dimensions(dimension):
    noise = sw.Normal(np.zeros(dimension), 1)
    result = sw.minimize_mean_variance(exponential, [0.0], noise, vectorized=True)
    assert result.x[0] == pytest.approx(0.496704, abs=2e-3)
    assert abs(result.fun - exponential_moments(result.x[0])[0]) < 5 * result.standard_error + 1e-12


@pytest.mark.parametrize("method", ["sampling", "taylor"])
@pytest.mark.parametrize("derivatives", [{}, {"jac_x": quadratic_jac_x, "jac_v": quadratic_jac_v}])
def test_a_quadratic_system_is_exact(method, derivatives):
    options = {"vectorized": True, "method": method, "samples": 256, **derivatives}
    result = sw.minimize_mean_variance(quadratic, [1, 1], sw.Normal(0.5, COVARIANCE), **options)
    peer = minimize(lambda x: quadratic_moments(x)[0], [1, 1], tol=1e-10)
    assert result.success
    assert_allclose([*result.x, result.fun], [*peer.x, peer.fun], atol=1e-5)
    assert result.standard_error < 1e-12


@pytest.mark.parametrize("jac_x", [None, quadratic_jac_x])
@pytest.mark.parametrize(("aversion", "blend"), [(0.1, [1, 0.1]), (np.inf, [0, 1])])
def test_blends_with_constraints(aversion, blend, jac_x):
    limits = {"bounds": [(0.1, 2), (0, 2)], "constraints": NonlinearConstraint(np.sum, 0.6, np.inf)}
    result = sw.minimize_mean_variance(
        *(quadratic, [1, 1], sw.Normal(0.5, COVARIANCE)),
        **{"risk_aversion": aversion, "vectorized": True, "jac_x": jac_x, **limits},
    )
    peer = minimize(lambda x: quadratic_moments(x) @ blend, [0.3, 0.3], tol=1e-12, **limits)
    assert result.success
    assert_allclose([*result.x, result.fun], [*peer.x, peer.fun], rtol=2e-4)


@pytest.mark.parametrize("method", ["sampling", "taylor"])
def test_the_variance_of_a_linear_system_keeps_its_covariances(method):
    model = sw.policy.InflationModel.estimated("euro_area", horizon=6)

    def fun(x, v):
        states = model.simulate(x, v.T.reshape(-1, 6, 2)).states
        return (states * np.sqrt(0.9 ** np.arange(6) / 2)[:, None]).reshape(-1, 12).T

    noise = sw.Normal(0, np.tile(model.shock_sizes**2, 6))
    result = sw.minimize_mean_variance(
        fun, [2, 2], noise, risk_aversion=np.inf, vectorized=True, method=method
    )
    exact = model.mean_variance_rule(risk_aversion=np.inf)
    assert_allclose([*result.x, result.fun], [*exact.x, exact.fun], rtol=1e-5)


def test_algorithm_2_minimises_with_its_own_bias_frozen():
    def fun(x, v):
        return [x[0] * v[0] + v[0] ** 2 * x[0] + 1, (1 - x[0]) * v[0]]

    options = {"risk_aversion": np.inf, "vectorized": True, "method": "taylor"}
    x = sw.minimize_mean_variance(fun, [0.5], STANDARD, **options).x[0]
    frozen = minimize_scalar(lambda y: 2 * (y**2 + (1 - y) ** 2) ** 2 + 4 * (y * (1 + x)) ** 2)
    assert x == pytest.approx(frozen.x, abs=1e-4)


def test_standard_errors_are_honest():
    noise, exact, scores = sw.Normal(np.zeros(6), 1), exponential_moments(0.3), []
    for seed in range(30):
        got = sw.loss_moments(exponential, [0.3], noise, vectorized=True, samples=2048, seed=seed)
        scores.append(([got.mean, got.variance] - exact) / [got.mean_error, got.variance_error])
    assert (np.abs(np.log(np.sqrt(np.mean(np.square(scores), axis=0)))) < np.log(2)).all()


def test_a_kink_and_singular_noise():
    noise = sw.Normal(0, [[1, 1, 0], [1, 1, 0], [0, 0, 0]])
    got = sw.loss_moments(lambda x, v: np.maximum(v.sum(axis=0), 0), [0], noise, vectorized=True)
    assert_allclose([got.mean, got.variance], [2, 20], rtol=3e-4)


@pytest.mark.parametrize("method", ["sampling", "taylor"])
def test_no_noise(method):
    result = sw.minimize_mean_variance(lambda x, v: x - v, [0], sw.Normal(3, 0), method=method)
    assert_allclose([result.x[0], result.fun, result.moments.variance], [3, 0, 0], atol=1e-7)


def test_truncated_noise_goes_to_the_mean():
    def fun(x, v):
        return [np.log(2 + v[0]) - x[0]]

    noise, inside = sw.Normal(0, 1, truncation=1.5), 2 * stats.norm.cdf(1.5) - 1
    mean = integrate.quad(lambda v: np.log(2 + v) * stats.norm.pdf(v), -1.5, 1.5)[0]
    for method in ("sampling", "taylor"):
        result = sw.minimize_mean_variance(fun, [0], noise, vectorized=True, method=method)
        assert result.x[0] == pytest.approx(mean + (1 - inside) * np.log(2), abs=1e-4)
    with pytest.raises(sw.InputError, match=r"is NaN at x = .*, v = .*truncation"):
        sw.minimize_mean_variance(fun, [0], STANDARD)


def test_truncated_correlated_noise():
    draws = np.random.default_rng(0).multivariate_normal([0, 0], COVARIANCE, 400_000)
    draws *= (np.abs(draws) <= [1, 2]).all(axis=1, keepdims=True)
    losses = (quadratic([1, 1], 0.5 + draws.T) ** 2).sum(axis=0)
    noise = sw.Normal(0.5, COVARIANCE, truncation=[1, 2])
    got = sw.loss_moments(quadratic, [1, 1], noise, vectorized=True)
    assert_allclose([got.mean, got.variance], [losses.mean(), losses.var()], rtol=2e-2)


@pytest.mark.parametrize("method", ["sampling", "taylor"])
def test_statuses(method):
    def solve(**options):
        return sw.minimize_mean_variance(
            exponential, [0.1], STANDARD, vectorized=True, method=method, **options
        )

    assert solve(max_iterations=1).status == "iteration_limit"
    assert solve(time_limit=0).status == "time_limit"
    assert solve(bounds=[(0, 1)], constraints=LinearConstraint([[1]], 2, 3)).status == "infeasible"


@pytest.mark.parametrize("derivatives", [{}, {"jac_x": quadratic_jac_x, "jac_v": quadratic_jac_v}])
@pytest.mark.parametrize("gamma", [0, 1.5])
def test_nonlinear_worst_case_against_a_grid(gamma, derivatives):
    grid = np.reshape(np.meshgrid(*[np.linspace(-1, 1, 101)] * 2), (2, -1))

    def worst(x):
        return (
            (quadratic(x, 0.5 + grid) ** 2).sum(axis=0) - gamma**2 * (grid**2).sum(axis=0)
        ).max()

    result = sw.minimize_worst_loss(quadratic, [1, 1], [0.5, 0.5], 1, gamma=gamma, **derivatives)
    assert result.success
    assert not result.certified
    assert result.fun == pytest.approx(worst(result.x), rel=1e-3)
    assert result.fun <= minimize(worst, result.x, method="Nelder-Mead").fun * (1 + 1e-3)


@pytest.mark.parametrize("curvature", [None, "linear", "convex"])
def test_linear_worst_case(curvature):
    result = sw.minimize_worst_loss(lambda x, v: x - v, [5, 5], [1, 2], [2, 0], curvature=curvature)
    assert_allclose([*result.x, result.fun], [1, 2, 4], atol=1e-5)
    assert sorted(result.worst_cases.tolist()) == [[-1, 2], [3, 2]]
    assert result.certified == (curvature is not None)


def test_h_infinity_with_free_disturbances():
    def fun(x, v):
        return [x[0] * v[0] + 1, x[0] - 2]

    result = sw.minimize_worst_loss(fun, [5], [0], gamma=1.5, curvature="linear")
    peer = minimize_scalar(lambda x: 2.25 / (2.25 - x**2) + (x - 2) ** 2, bounds=(0, 1.49))
    assert (result.success, result.certified) == (True, True)
    assert_allclose([result.x[0], result.fun], [peer.x, peer.fun], atol=1e-5)
    edge = sw.minimize_worst_loss(lambda x, v: [x[0] * v[0], x[0] - 2], [0], [0], gamma=1)
    assert edge.success
    assert_allclose([edge.x[0], edge.fun], [1, 1], atol=1e-6)


@pytest.mark.parametrize(
    "fun",
    [
        lambda x, v: [2 * v[0], x[0]],
        lambda x, v: [2 * v[0] + np.tanh(v[0]), x[0]],
        lambda x, v: [1e-3 * v[0] ** 2, x[0]],
    ],
)
def test_an_infinite_maximum_is_reported(fun):
    result = sw.minimize_worst_loss(fun, [1], [0], gamma=1.9)
    assert (result.success, result.fun) == (False, np.inf)
    assert "maximum is infinite" in result.message


def test_threshold_of_a_nonlinear_system():
    threshold = sw.h_infinity_threshold(lambda x, v: np.exp(x * v), [1.5], [0.2])
    assert threshold == pytest.approx(np.sqrt(2) * 1.5 * np.exp(0.3))


def nan_beyond_one(x, v):
    return [x[0] - 2 + v[0] if x[0] < 1 else np.nan]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sw.Normal(0, [[1, 2], [2, 1]]), "covariance is not positive semidefinite"),
        (lambda: sw.Normal(0, -1), "covariance is not positive semidefinite"),
        (lambda: sw.Normal([0, 0, 0], np.eye(2)), "mean must be a vector of length 2"),
        (lambda: sw.Normal(0, 1, truncation=-1), "truncation"),
        (lambda: sw.loss_moments(quartic, [1], 1.0), "noise must be"),
        (lambda: sw.loss_moments(quartic, [1], STANDARD, samples=10**12), "the limit is"),
        (lambda: sw.loss_moments(lambda x, v: np.eye(2), [1], STANDARD), "non-empty vector"),
        (lambda: sw.loss_moments(lambda x, v: x, [1], STANDARD, vectorized=True), "shape"),
        (lambda: sw.minimize_mean_variance(nan_beyond_one, [3], STANDARD), "is NaN"),
        (lambda: sw.minimize_mean_variance(nan_beyond_one, [0], STANDARD, samples=64), "is NaN"),
        (lambda: sw.minimize_mean_variance(quartic, [1], STANDARD, risk_aversion=-1), "risk_av"),
        (lambda: sw.minimize_worst_loss(nan_beyond_one, [3], [0], 1), "is NaN"),
        (lambda: sw.minimize_worst_loss(nan_beyond_one, [0], [0], 1), "is NaN"),
        (lambda: sw.minimize_worst_loss(quartic, [1], [0], 1, curvature="linear"), "not affine"),
        (lambda: sw.h_infinity_threshold(nan_beyond_one, [3], [0]), "is NaN"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(sw.InputError, match=message):
        call()


def test_saturation_keeps_the_free_maximum_finite():
    result = sw.minimize_worst_loss(lambda x, v: [v[0].clip(-3, 3), x[0]], [1], [0], gamma=0.5)
    assert result.fun == pytest.approx(9 * 0.75, rel=1e-4)
