"""CVaR of a portfolio's loss, exact and smoothed."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from seawall._base.checks import Array, as_number, as_probabilities, as_vector, require_dense_order
from seawall._base.errors import InputError
from seawall.kernels._dispatch import native
from seawall.kernels._scenarios import as_scenario_matrix, exact_tail, open_scenarios


@dataclass(frozen=True, slots=True)
class CVaRResult:
    """The outcome of `cvar`.

    Attributes:
        value: The mean of the worst 1 - beta of the losses.
        var: The least loss that is exceeded with probability at most 1 - beta.
        tail_probabilities: (m,), the distribution under which the mean loss is `value`.
    """

    value: float
    var: float
    tail_probabilities: Array


@dataclass(frozen=True, slots=True)
class SmoothedCVaRResult:
    """The outcome of `smoothed_cvar`.

    Attributes:
        value: Between the CVaR and the CVaR plus epsilon / (4 (1 - beta)).
        gradient: (n,), in the weights.
        hessian: (n, n), or None if it was not asked for.
        alpha: The minimising threshold, within epsilon of the VaR.
    """

    value: float
    gradient: Array
    hessian: Array | None
    alpha: float


def cvar(
    returns: ArrayLike,
    weights: ArrayLike,
    beta: float = 0.95,
    probabilities: ArrayLike | None = None,
) -> CVaRResult:
    """The exact VaR and CVaR of the loss ``-returns @ weights``.

    Args:
        returns: (m, n), one scenario a row; float32 and float64 are read in place.
        weights: (n,).
        beta: From 0, the mean, to 1, the worst scenario.
        probabilities: (m,); equal by default.

    Example:
        >>> cvar([[-4.0], [-2.0], [1.0], [3.0]], [1.0], beta=0.5).value
        3.0
    """
    _, losses, chances = _losses(returns, weights, probabilities)
    beta = as_number(beta, "beta", least=0, most=1)
    tail = exact_tail(losses, native.tail_caps(beta, chances, len(losses)))
    distribution = np.zeros(len(losses))
    distribution[tail.rows] = tail.weights
    return CVaRResult(tail.value, tail.var, distribution)


def smoothed_cvar(
    returns: ArrayLike,
    weights: ArrayLike,
    beta: float = 0.95,
    probabilities: ArrayLike | None = None,
    *,
    epsilon: float,
    hessian: bool = True,
) -> SmoothedCVaRResult:
    """The smoothed CVaR of Zhu (2008, equations 6.4 and 6.5), minimised over its threshold.

    The arguments are those of `cvar`, with beta below 1. The hinge max(z, 0) is replaced by
    (z + epsilon)^2 / (4 epsilon) where |z| <= epsilon, so `epsilon` has the units of a loss.
    """
    scenarios, losses, chances = _losses(returns, weights, probabilities)
    share = 1 - as_number(beta, "beta", least=0, below=1)
    caps = (np.array([1 / len(losses)]) if chances is None else chances) / share
    value, alpha, rows, tail, width, band, curvatures = native.smoothed_tail(
        losses, caps, as_number(epsilon, "epsilon", above=1e-300), 0
    )
    if width == 0:
        raise InputError(f"epsilon={epsilon:g} is lost in the rounding of losses near {alpha:g}")
    gradient, second = -scenarios.weighted_sum(rows, tail), None
    if hessian:
        require_dense_order(len(gradient), "the Hessian")
        second = scenarios.scatter_matrix(band, curvatures)
    return SmoothedCVaRResult(value, gradient, second, alpha)


def _losses(
    returns: ArrayLike, weights: ArrayLike, probabilities: ArrayLike | None
) -> tuple[native.Scenarios, Array, Array | None]:
    matrix = as_scenario_matrix(returns, "returns")
    scenarios, (m, n) = open_scenarios(matrix, "returns"), matrix.shape
    chances = None if probabilities is None else as_probabilities(probabilities, "probabilities", m)
    return scenarios, scenarios.losses(as_vector(weights, "weights", n)), chances
