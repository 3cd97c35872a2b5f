import csv
import warnings

import numpy as np
import pytest
from scipy.io import loadmat
from scipy.optimize import Bounds, linprog

import seawall as sw
from public_data import FOLDER, public_file
from seawall.kernels import solve_qp


def random_qp(seed, rank=None):
    """A bounded, feasible QP with equalities, dependent rows and a fixed variable."""
    rng = np.random.default_rng(seed)
    n = int(rng.integers(2, 40))
    root = rng.normal(size=(rng.integers(0, n + 5) if rank is None else rank, n))
    A = rng.normal(size=(rng.integers(2, 2 * n), n))
    A = np.vstack([A, A[0] + A[1], A[0]])
    point = rng.normal(size=n)
    lower = A @ point - rng.choice([0, 0.5, np.inf], len(A))
    upper = A @ point + rng.choice([0, 0.5, np.inf], len(A))
    bounds = (
        point - rng.choice([0, 2], n, p=[0.1, 0.9]),
        point + rng.choice([0, 3], n, p=[0.1, 0.9]),
    )
    return root.T @ root, rng.normal(size=n), A, lower, upper, bounds


def assert_kkt(result, P, q, A, lower, upper, bounds, tol=1e-8):
    assert result.success
    x, y, z = result.x, result.row_multipliers, result.bound_multipliers
    assert np.abs(P @ x + q + A.T @ y + z).max() < tol
    assert (x >= bounds[0]).all()
    assert (x <= bounds[1]).all()
    for value, weight, least, most in ((A @ x, y, lower, upper), (x, z, *bounds)):
        assert (value > least - tol).all()
        assert (value < most + tol).all()
        assert np.abs(value - most)[weight > tol].max(initial=0) < tol
        assert np.abs(value - least)[weight < -tol].max(initial=0) < tol


@pytest.mark.parametrize("seed", range(150))
def test_optimality_conditions_hold(seed):
    problem = random_qp(seed)
    assert_kkt(solve_qp(*problem), *problem)


@pytest.mark.parametrize("seed", range(100))
def test_linear_programs_agree_with_highs_on_status_and_value(seed):
    rng = np.random.default_rng(seed)
    n, m = rng.integers(1, 12), rng.integers(1, 20)
    q, A, b = rng.integers(-3, 4, n), rng.integers(-3, 4, (m, n)), rng.integers(-2, 6, m)
    floor = rng.choice([-np.inf, 0], n)
    result = solve_qp(None, q, A, upper=b, bounds=(floor, None))
    box = [(low, None) for low in floor]
    if linprog(0 * q, A, b, bounds=box).status == 2:
        assert result.status == "infeasible"
        y = result.certificate
        assert np.abs(A.T @ y[:m] + y[m:]).max() < 1e-9
        assert y[:m].min() >= 0
        assert y[m:].max() <= 0
        assert b @ y[:m] < -1e-9
    elif (peer := linprog(q, A, b, bounds=box)).status == 0:
        assert result.success
        assert result.objective == pytest.approx(peer.fun, abs=1e-9)
    else:
        assert result.status == "unbounded"
        assert q @ result.certificate < 0
        assert (A @ result.certificate).max() < 1e-9


@pytest.mark.parametrize("seed", range(20))
@pytest.mark.parametrize(("cost", "length"), [(1e-8, 1), (1e8, 1), (1, 1e-6), (1, 1e6)])
def test_units_do_not_matter(seed, cost, length):
    P, q, A, lower, upper, (least, most) = problem = random_qp(seed)
    rows = 10.0 ** np.random.default_rng(seed).integers(-4, 5, len(A))
    scaled = solve_qp(
        P * cost / length**2,
        q * cost / length,
        A * rows[:, None],
        lower * rows * length,
        upper * rows * length,
        (least * length, most * length),
    )
    assert scaled.success
    assert scaled.objective / cost == pytest.approx(solve_qp(*problem).objective, rel=1e-8)


@pytest.mark.parametrize("rank", [3, 60])
def test_a_warm_start_saves_pivots(rank):
    P, q, *limits = random_qp(7, rank)
    cold = solve_qp(P, q, *limits)
    warm = solve_qp(P, q * 1.001, *limits, start=cold)
    assert_kkt(warm, P, q * 1.001, *limits)
    assert warm.nit < cold.nit / 4


def test_a_flat_direction_is_unbounded_but_a_shallow_one_is_not():
    ray = solve_qp(np.diag([1.0, 0]), [1, -1])
    assert ray.status == "unbounded"
    assert ray.certificate == pytest.approx([0, 1], abs=1e-9)
    assert solve_qp(np.diag([1.0, 1e-12]), [1, -1]).x == pytest.approx([-1, 1e12])


def test_a_ray_through_an_empty_set_is_infeasible():
    result = solve_qp(None, [0, -1], [[1, 0], [1, 0]], [1, -np.inf], [np.inf, 0])
    assert result.status == "infeasible"


def test_scipy_bounds_are_accepted():
    assert solve_qp(np.eye(2), [-3, 3], bounds=Bounds(0, 1)).x.tolist() == [1, 0]


def test_a_time_limit_is_not_success():
    rng = np.random.default_rng(0)
    result = solve_qp(np.eye(200), rng.normal(size=200), bounds=(0, 1), time_limit=0)
    assert result.status == "time_limit"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"P": [[1, 0], [0, -1]]}, "smallest eigenvalue is -1"),
        ({"P": [[1, 1], [0, 1]]}, "not symmetric"),
        ({"P": [[1, np.nan], [0, 1]]}, r"P\[0, 1\] is NaN"),
        ({"q": [1, np.inf]}, r"q\[1\] is infinite"),
        ({"A": [[1, 2, 3]]}, "A must have 2 columns"),
        ({"A": [[1, 2]], "lower": [np.nan]}, r"lower\[0\] is NaN"),
        ({"A": [[1, 2]], "lower": [1, 2]}, "length 1"),
        ({"bounds": ([0, 2], [1, 1])}, "variable 1 has lower limit 2"),
        ({"lower": 0}, "A, which is missing"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(sw.InputError, match=message):
        solve_qp(**{"P": np.eye(2), "q": [1, 1], **arguments})


def published_optima():
    table = FOLDER / "maros_meszaros" / "reference.csv"
    if not table.exists():
        return [("absent", 0.0)]
    rows = csv.DictReader(table.read_text().splitlines())
    return [
        (row["name"], float(row["published_opt"])) for row in rows if row["dense_subset"] == "1"
    ]


@pytest.mark.parametrize(("name", "optimum"), published_optima())
def test_maros_meszaros(name, optimum):
    data = loadmat(public_file(f"maros_meszaros/{name}.mat"), spmatrix=False)
    P, A = (data[key].astype(float).toarray() for key in "PA")
    q, lower, upper, offset = (data[key].astype(float).ravel() for key in "qlur")
    m = len(A) - len(q)
    problem = P, q, A[:m], lower[:m], upper[:m], (lower[m:], upper[m:])
    if np.linalg.eigvalsh(P)[0] < -1e-8 * P.max():
        with pytest.raises(sw.InputError, match="not positive semidefinite"):
            solve_qp(*problem)
        return
    result = solve_qp(*problem)
    assert result.success
    assert result.objective + offset[0] == pytest.approx(optimum, rel=1e-6, abs=1e-6)
    assert np.maximum(lower - A @ result.x, A @ result.x - upper).max() < 1e-6


@pytest.mark.parametrize("seed", range(10))
def test_costs_of_very_different_sizes(seed):
    rng = np.random.default_rng(seed)
    q = rng.normal(size=8) * 10.0 ** rng.integers(-15, -10, 8) + np.eye(8)[4]
    result = solve_qp(None, q, np.eye(8), upper=1, bounds=(0, None))
    assert result.success
    assert result.objective == pytest.approx(q[q < 0].sum(), abs=1e-12)


def planted(rng, A):
    """A slope and limits for P = I whose optimum is known, with multipliers below one."""
    m, x = len(A), rng.normal(size=A.shape[1])
    active = rng.random(m) < 0.7
    upper = A @ x + ~active * rng.random(m)
    y = active * rng.random(m) * (rng.random(m) < 0.5)
    lower = np.where(active & (rng.random(m) < 0.2), upper, -np.inf)
    return x, -x - A.T @ y, lower, upper


@pytest.mark.parametrize("seed", range(30))
def test_huge_multipliers_prove_nothing(seed):
    A = np.vander(np.linspace(0, 1, 121), 30)
    x, q, lower, upper = planted(np.random.default_rng(seed), A)
    result = solve_qp(np.eye(30), q, A, lower, upper)
    assert not result.success or result.objective == pytest.approx(x @ x / 2 + q @ x, rel=1e-5)


@pytest.mark.parametrize("seed", range(20))
def test_a_planted_optimum_survives_shifts_scales_and_rotations(seed):
    rng = np.random.default_rng(seed)
    A = rng.normal(size=(12, 8))
    x, q, lower, upper = planted(rng, A)
    T = np.linalg.qr(rng.normal(size=(8, 8)))[0] * 10 ** rng.uniform(-4, 4, 8)
    shift, size = 100 * rng.normal(size=8), 10 ** rng.uniform(-8, 8)
    result = solve_qp(
        size * T.T @ T, size * (q + shift) @ T, A @ T, lower - A @ shift, upper - A @ shift
    )
    assert result.success
    assert T @ result.x + shift == pytest.approx(x, abs=1e-6)


def test_two_pairs_of_bounds_that_could_mean_either_are_warned_of():
    with pytest.warns(UserWarning, match="all lower limits"):
        assert solve_qp(np.eye(2), [-5, -5], bounds=[(0, 1), (0, 1)]).x.tolist() == [0, 1]
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for bounds in (([0, 0], [1, 1]), [(0, 1), (1, 2)], [(1, 0), (2, 2)], (0, 1), Bounds(0, 1)):
            assert solve_qp(np.eye(2), [-5, -5], bounds=bounds).success
