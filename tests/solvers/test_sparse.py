import itertools
import time

import cvxpy as cp
import numpy as np
import pytest

from seawall import ConvergenceError, InfeasibleError, InputError, UnboundedError
from seawall.solvers.sparse import Affine, Program, _backends, _program

RNG = np.random.default_rng(0)
VECTOR, MATRIX = RNG.normal(size=4), RNG.normal(size=(4, 2))


@pytest.mark.parametrize(
    "formula",
    [
        lambda x, y: 2 - x * VECTOR + y,
        lambda x, y: VECTOR * y - x[[2, 0, 0]],
        lambda x, y: (x + 1) @ MATRIX,
        lambda x, y: (x - y[None]) @ VECTOR,
        lambda x, y: (y[:, None] * MATRIX).reshape(-1)[1:],
        lambda x, y: x[1, 2] + y[VECTOR > 0],
    ],
)
def test_expressions_follow_numpy(formula):
    program, values = Program(), np.arange(16.0) ** 2
    expression = formula(program.variables((3, 4)), program.variables(4))
    np.testing.assert_allclose(
        expression.at(values), formula(values[:12].reshape(3, 4), values[12:])
    )


def test_sums_and_joins():
    x, values = Program().variables((2, 2)) + 1, np.arange(4.0)
    assert x.sum().at(values).tolist() == [3, 7]
    assert x.reshape(-1).sum_by(np.array([2, 0, 2, 0]), 3).at(values).tolist() == [6, 0, 4]
    assert Affine.side_by_side([x, x[0]]).at(values).tolist() == [[1, 2, 1], [3, 4, 2]]


@pytest.mark.parametrize("seed", range(3))
def test_worst_of_squares_agrees_with_cvxpy(seed):
    rng = np.random.default_rng(seed)
    A, b, c = rng.normal(size=(5, 6)), rng.normal(size=(3, 6)), rng.normal(size=5)
    program = Program()
    x, worst = program.variables(5, [-1, -1, -1, -1, 0.3], [1, 1, 1, 1, 0.3]), program.variables(())
    program.require(worst - program.sum_squares(x @ A - b), lower=0)
    program.require(x.sum(), 0.5, 0.8)
    solution = program.minimize(worst + x @ c + 2, [x - 1])
    y = cp.Variable(5, bounds=[-1, 1])
    highest = cp.maximum(*(cp.sum_squares(y @ A - row) for row in b))
    limits = [y[4] == 0.3, cp.sum(y) >= 0.5, cp.sum(y) <= 0.8]
    peer = cp.Problem(cp.Minimize(highest + y @ c + 2 + cp.sum_squares(y - 1)), limits).solve()
    assert (solution.objective, solution.bound) == pytest.approx((peer, peer), rel=1e-6)


def test_knapsack_agrees_with_enumeration():
    worth, size = np.random.default_rng(1).uniform(1, 2, (2, 8))
    program = Program()
    taken = program.variables(8, 0, 1, integer=True)
    program.require(taken @ size, upper=5)
    choices = np.array(list(itertools.product([0, 1], repeat=8)))
    best = (choices @ worth)[choices @ size <= 5].max()
    assert program.minimize(taken @ -worth).objective == pytest.approx(-best)
    with pytest.raises(InputError, match="integer"):
        program.minimize(taken.sum(), [taken])


@pytest.mark.parametrize("squared", [False, True])
def test_prices_are_the_multipliers(squared):
    program = Program()
    x = program.variables(())
    program.require(x, upper=9)
    rows = program.require(x - [1, 2], lower=0)
    solution = program.minimize(x * 3, [x] if squared else [])
    assert solution.prices[rows] == pytest.approx([0, 7 if squared else 3], abs=1e-7)


@pytest.mark.parametrize("squared", [False, True])
def test_infeasibility_blames_only_what_conflicts(squared):
    program = Program()
    x = program.variables(2, lower=0)
    program.require(x[0], lower=2, name="floor")
    program.require(x[1], upper=5, name="bystander")
    program.require(x.sum(), upper=1, name="cap")
    with pytest.raises(InfeasibleError) as caught:
        program.minimize(x.sum(), [x] if squared else [])
    assert caught.value.conflict == ("floor", "cap")
    assert program.least(x.sum(), without=["cap"]) == 2


def test_unbounded_and_out_of_time():
    for program, error in (
        (Program(), UnboundedError),
        (Program(time.monotonic()), ConvergenceError),
    ):
        with pytest.raises(error):
            program.minimize(program.variables(2, upper=1).sum())


@pytest.mark.parametrize(("x", "bound"), [(0.0, 0.0), (2.0, 1.0), (np.nan, 1.0)])
def test_a_wrong_answer_is_refused(monkeypatch, x, bound):
    answer = _backends.Answer("solved", "", np.array([x]), bound)
    monkeypatch.setattr(_program, "attempts", lambda *_: [lambda *_: answer])
    program = Program()
    variable = program.variables(())
    program.require(variable, lower=1)
    with pytest.raises(ConvergenceError):
        program.minimize(variable)


@pytest.mark.parametrize("kind", ["linear", "squares", "cones"])
def test_independent_parts_reach_the_closed_form(kind):
    # Each row of x is a problem of its own, beside a variable and a row that touch nothing.
    costs = np.random.default_rng(3).uniform(1, 2, (600, 4))
    program = Program(interior=True)
    idle, fixed = program.variables(1), program.variables(1, 2, 2)
    program.require(fixed, upper=3)
    x = program.variables(costs.shape, lower=0)
    rows = program.require(x.sum(), lower=1)
    if kind == "linear":
        best = prices = costs.min(axis=1)
        solution = program.minimize((x * costs).sum().sum())
    else:
        best = 1 / (1 / costs).sum(axis=1)
        prices, roots = 2 * best, x * np.sqrt(costs)
        if kind == "squares":
            solution = program.minimize(fixed.sum() - 2, [roots, idle])
        else:
            solution = program.minimize(program.sum_squares(roots).sum())
    assert solution.objective == pytest.approx(best.sum(), rel=1e-7)
    np.testing.assert_allclose(solution.prices[rows], prices, rtol=1e-3)


def test_one_infeasible_part_makes_the_program_infeasible():
    program = Program(interior=True)
    x = program.variables((1000, 4), 0, 1)
    program.require(x.sum(), lower=np.where(np.arange(1000) == 700, 5, 1), name="the demand")
    with pytest.raises(InfeasibleError, match="the demand"):
        program.minimize(x.sum().sum())
