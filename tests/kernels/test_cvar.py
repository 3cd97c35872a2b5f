import numpy as np
import pytest
from scipy.optimize import minimize_scalar

import seawall as sw
from seawall.kernels import cvar, smoothed_cvar


def random_case(seed):
    """Returns in a random layout and precision, weights, beta and probabilities."""
    rng = np.random.default_rng(seed)
    m, n = rng.choice([1, 2, 90, 700, 9000]), rng.choice([1, 3, 8, 9, 23])
    returns = rng.standard_t(2, (2 * m, 2 * n))
    if seed % 3 == 0:
        returns = returns.round()
    returns = np.array(returns, dtype=rng.choice(["f4", "f8"]), order=rng.choice(["C", "F"]))
    returns = returns[:: rng.choice([1, 2, -1]), :: rng.choice([1, 1, -2])][:m, :n]
    returns.flags.writeable = False
    chances = rng.random(m) * (rng.random(m) < 0.7) + np.eye(1, m)[0]
    weights = rng.integers(-2, 3, n).astype(float)
    return (
        returns,
        weights,
        rng.choice([0, 0.3, 0.9, 0.999]),
        chances / chances.sum() if seed % 2 else None,
    )


@pytest.mark.parametrize("seed", range(120))
def test_cvar_and_var_agree_with_sorting(seed):
    returns, weights, beta, probabilities = random_case(seed)
    result, losses = cvar(returns, weights, beta, probabilities), -returns.astype(float) @ weights
    chances = np.full(len(losses), 1 / len(losses)) if probabilities is None else probabilities
    order = np.argsort(-losses)[chances[np.argsort(-losses)] > 0]
    mass = np.cumsum(chances[order])
    taken = np.diff(np.minimum(mass, 1 - beta), prepend=0)
    assert result.value == pytest.approx(taken @ losses[order] / (1 - beta), rel=1e-10, abs=1e-10)
    assert result.var == pytest.approx(
        losses[order[min(np.sum(mass <= 1 - beta + 1e-12), len(order) - 1)]]
    )
    assert result.tail_probabilities.sum() == pytest.approx(1)
    assert result.tail_probabilities @ losses == pytest.approx(result.value, abs=1e-9)
    assert cvar(returns, weights, 1, probabilities).value == pytest.approx(losses[order[0]])


@pytest.mark.parametrize("seed", range(60))
def test_smoothed_cvar_is_its_definition(seed):
    returns, weights, beta, probabilities = random_case(seed)
    losses, epsilon = -returns.astype(float) @ weights, 0.4
    result = smoothed_cvar(returns, weights, beta, probabilities, epsilon=epsilon)

    def definition(alpha):
        z = losses - alpha
        rho = np.where(z > epsilon, z, np.maximum(z + epsilon, 0) ** 2 / (4 * epsilon))
        return alpha + np.average(rho, weights=probabilities) / (1 - beta)

    least = minimize_scalar(definition, bounds=(losses.min() - 1, losses.max() + 1))
    assert result.value == pytest.approx(definition(result.alpha), abs=1e-9)
    assert result.value <= least.fun + 1e-9
    excess = result.value - cvar(returns, weights, beta, probabilities).value
    assert -1e-9 <= excess <= epsilon / (4 * (1 - beta)) + 1e-9


@pytest.mark.parametrize("order", "CF")
def test_derivatives_agree_with_differences(order):
    rng = np.random.default_rng(0)
    returns, x = np.array(rng.normal(size=(5000, 11)), order=order), rng.normal(size=11)
    chances = rng.dirichlet(np.ones(5000))
    here, *moved = (
        smoothed_cvar(returns, x + step, 0.9, chances, epsilon=0.5)
        for step in [0, *(1e-6 * np.eye(11)), *(-1e-6 * np.eye(11))]
    )
    for quantity, derivative in (("value", here.gradient), ("gradient", here.hessian)):
        values = np.array([getattr(result, quantity) for result in moved])
        assert (values[:11] - values[11:]) / 2e-6 == pytest.approx(derivative, abs=1e-6)


@pytest.mark.parametrize("seed", range(40))
def test_an_entry_that_is_not_finite_is_located_even_without_weight(seed):
    returns, weights, *_ = random_case(seed)
    returns = returns.copy(order="K")
    row, column = np.random.default_rng(seed).integers(returns.shape)
    returns[row, column], weights[column] = [np.nan, np.inf, -np.inf][seed % 3], 0
    with pytest.raises(sw.InputError, match=f"row {row}, column {column}"):
        cvar(returns, weights)


@pytest.mark.parametrize("shape", [(0, 2), (2, 0), (2,), (2, 2, 2)])
def test_empty_and_misshapen_returns_are_refused(shape):
    with pytest.raises(sw.InputError, match="shape"):
        cvar(np.zeros(shape), [1, 1])


def test_unaligned_and_byte_swapped_returns_are_read_correctly():
    returns = np.random.default_rng(0).normal(size=(50, 9))
    unaligned = np.frombuffer(b"\0" + returns.tobytes(), offset=1).reshape(returns.shape)
    for view in (unaligned, returns.astype(">f8")):
        assert cvar(view, np.ones(9)).value == cvar(returns, np.ones(9)).value


def test_a_selection_in_several_tasks_equals_sorting():
    returns = np.random.default_rng(0).normal(size=(300_000, 1))
    worst = np.sort(-returns[:, 0])[-30_000:]
    assert cvar(returns, [1.0], 0.9).value == pytest.approx(worst.mean(), rel=1e-11)
