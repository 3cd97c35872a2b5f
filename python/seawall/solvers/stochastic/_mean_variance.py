"""Minimising the mean and variance of F = f'f under normal noise."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from seawall._base.checks import Array, as_choice, as_count, as_generator, as_number
from seawall._base.errors import InputError
from seawall.solvers._shared.differences import Differences, typical_sizes
from seawall.solvers._shared.functions import (
    Budget,
    Function,
    VectorFunction,
    as_start,
    as_tolerance,
    quietly,
)
from seawall.solvers._shared.region import Region
from seawall.solvers._shared.result import SolverResult
from seawall.solvers._shared.sqp import DEFAULT_TOLERANCE
from seawall.solvers.minimax._solve import Pieces, solve
from seawall.solvers.stochastic._affine import MAX_ENTRIES, as_blend, squares
from seawall.solvers.stochastic._affine_minimax import common_fields
from seawall.solvers.stochastic._estimator import (
    REMEDY,
    Estimator,
    LossMoments,
    blended,
    standard_error,
)
from seawall.solvers.stochastic._noise import Normal, as_noise, draw
from seawall.solvers.stochastic._system import System, require_room

_SIZES = (2**10, 2**12, 2**14, 2**16)  # the last only for a vectorised f
_TAYLOR_SIZE = 2**14


@dataclass(frozen=True, slots=True)
class MeanVarianceResult(SolverResult):
    """The outcome of `minimize_mean_variance`: `x`, `fun`, `success`, the counts, and these.

    Whatever the method, `fun` estimates the true objective at x. `nfev` and `njev` count values
    of v, not calls.

    Attributes:
        standard_error: Of `fun`, from sampling.
        moments: The mean and variance at x, with their standard errors.
        method: The one that was used.
    """

    standard_error: float
    moments: LossMoments
    method: str

    @property
    def message(self) -> str:
        if self.success and self.method == "taylor":
            return "A fixed point was reached. Unless the expansion is exact it is not a minimiser."
        return super(MeanVarianceResult, self).message


def loss_moments(
    fun: Function,
    x: ArrayLike,
    noise: Normal,
    *,
    args: Any = (),
    vectorized: bool = False,
    samples: int | None = None,
    sampling_tol: float = 1e-4,
    seed: int | np.random.Generator | None = 0,
) -> LossMoments:
    """The mean and variance of ``F = fun(x, v) @ fun(x, v)``; see `minimize_mean_variance`.

    Example:
        >>> moments = loss_moments(lambda x, v: [v[0], v[0]], [0.0], Normal(0, 1))
        >>> round(moments.mean, 9), round(moments.variance, 9)
        (2.0, 8.0)
    """
    point, noise, rng = as_start(x, "x"), as_noise(noise), as_generator(seed)
    wanted = as_number(sampling_tol, "sampling_tol", least=0)
    with quietly():
        system = System(fun, None, None, args, vectorized, point, noise.mean)
        sizes = _sample_sizes(samples, system, noise)
        for size in sizes if samples is None else sizes[-1:]:
            estimator = Estimator(system, noise, draw(noise, size, rng, allow_grid=True))
            estimator.choose_order(point, np.ones(2))
            estimates = estimator.replicates(point)
            if _is_accurate(estimates, wanted):
                break
        return estimator.summary(estimates)


def minimize_mean_variance(
    fun: Function,
    x0: ArrayLike,
    noise: Normal,
    *,
    risk_aversion: float = 0.0,
    jac_x: Function | None = None,
    jac_v: Function | None = None,
    bounds: Any = None,
    constraints: Any = (),
    args: Any = (),
    vectorized: bool = False,
    method: str = "sampling",
    samples: int | None = None,
    sampling_tol: float = 1e-4,
    seed: int | np.random.Generator | None = 0,
    tol: float | None = None,
    max_iterations: int = 1000,
    time_limit: float | None = None,
    callback: Function | None = None,
) -> MeanVarianceResult:
    """Minimise ``mean(F) + risk_aversion * variance(F)``, where ``F = fun(x, v) @ fun(x, v)``.

    Args:
        fun: ``fun(x, v, *args)`` returns (k,), smooth in x.
        x0: (n,). The minimum is local unless the problem is convex.
        noise: The distribution of v, which is (m,).
        risk_aversion: Zero minimises the mean, and ``math.inf`` the variance alone.
        jac_x, jac_v: Return (k, n) and (k, m). By default differences are used.
        bounds, constraints, tol, time_limit, callback: As for `minimax`.
        vectorized: v is (m, count), one draw in each column, and whatever `fun` and its
            derivatives return has a last axis of that length.
        method: "sampling" minimises an estimate of the true objective. "taylor" is the
            fixed-point iteration of Parpas et al. (2006), their Algorithms 1 and 2.
        samples: About how many values of v to use. By default the sample grows until the standard
            error is at most `sampling_tol` times the objective, or it has 16,384 points (65,536
            if `vectorized`).

    Example:
        >>> result = minimize_mean_variance(
        ...     lambda x, v: [x[0] * v[0] ** 4 - 1, x[0] - 1], [1.0], Normal(0, 1)
        ... )
        >>> (53 * result.x).round(5)
        array([2.])
    """
    noise, blend, rng = as_noise(noise), as_blend(risk_aversion), as_generator(seed)
    is_taylor = as_choice(method, "method", ["sampling", "taylor"]) == "taylor"
    wanted = as_number(sampling_tol, "sampling_tol", least=0)
    budget = Budget(max_iterations, time_limit, callback)
    with quietly():
        region = Region(as_start(x0, "x0"), bounds, constraints)
        system = System(fun, jac_x, jac_v, args, vectorized, region.start, noise.mean)
        search = _Search(system, region, blend, as_tolerance(tol, DEFAULT_TOLERANCE), budget)
        sizes = _sample_sizes(samples, system, noise)
        if is_taylor:
            sizes = [min(sizes[-1], _TAYLOR_SIZE) if samples is None else sizes[-1]]
        for size in sizes:
            estimator = Estimator(system, noise, draw(noise, size, rng, allow_grid=not is_taylor))
            estimator.choose_order(region.start, blend)
            result = search.iterate(estimator, noise) if is_taylor else search.descend(estimator)
            estimates = estimator.replicates(result.x)
            objective = blended(blend, estimates)
            system.require_finite(objective, REMEDY)
            if not result.success or (samples is None and _is_accurate(objective, wanted)):
                break
        counts = {"nit": budget.nit, "nfev": system.nfev, "njev": system.njev}
        return MeanVarianceResult(
            **common_fields(result, fun=max(float(objective.mean()), 0.0), **counts),
            standard_error=float(standard_error(objective)),
            moments=estimator.summary(estimates),
            method=method,
        )


class _Search:
    """A sequence of solves, each of which starts where the last one ended."""

    def __init__(
        self, system: System, region: Region, blend: Array, tol: float, budget: Budget
    ) -> None:
        self._system, self._region, self._blend = system, region, blend
        self._tol, self._budget, self._typical = tol, budget, typical_sizes(region.start)

    def descend(self, estimator: Estimator) -> SolverResult:
        differences = Differences(self._region.floor, self._region.ceiling, self._typical)

        def gradient(x: Array) -> Array:
            return blended(self._blend, estimator.gradients(x, differences))

        return self._solve(
            lambda x: estimator.replicates(x).mean(axis=1),
            None if self._system.jac_x is None else gradient,
            self._budget,
        )

    def iterate(self, estimator: Estimator, noise: Normal) -> SolverResult:
        """Estimate the biases, minimise with them frozen, and repeat until x settles."""
        while True:
            before, status = self._region.start, self._budget.spent()
            frozen = _frozen_moments(estimator, noise, before, 2 if self._blend[0] else 1)
            result = self._solve(frozen, None, self._budget.side_budget(0 if status else 1000))
            if status:
                return replace(result, status=status)
            self._budget.count(result.x, result.fun)
            allowed = math.sqrt(self._tol) * np.maximum(np.abs(before), self._typical)
            if not result.success or (np.abs(result.x - before) <= allowed).all():
                return result

    def _solve(
        self, moments: Callable[[Array], Array], gradient: Function | None, budget: Budget
    ) -> SolverResult:
        system, region = self._system, self._region
        objective = VectorFunction(
            lambda x: blended(self._blend, moments(x)), gradient, (), region.floor, region.ceiling
        )
        system.fault = ""
        system.require_finite(objective(region.start), REMEDY)
        result = solve(Pieces(objective), region, self._tol, budget)
        if result.status == "stalled" and system.fault:
            raise InputError(f"the search is blocked: {system.fault}; bound x to avoid this")
        region.start = result.x
        return result


def _frozen_moments(
    estimator: Estimator, noise: Normal, anchor: Array, order: int
) -> Callable[[Array], Array]:
    """The expansions' mean and variance, with biases that make f's mean right at the anchor."""
    expander, points = estimator.expander, estimator.sample.points
    weights, reach = estimator.sample.weights.mean(axis=0), 1.0
    if noise.truncation is not None:
        reach = min(float(np.abs(points).max(axis=0).min(initial=1)), 1.0) or 1.0
    here = expander.taylor(anchor, order, reach)
    mean_bias, variance_bias = (
        weights @ (estimator.values(anchor) - expansion.at(points))
        for expansion in (here, here.first_order())
    )

    def moments(x: Array) -> Array:
        expansion = expander.taylor(x, order, reach)
        quadratic, linear = expansion.shifted(mean_bias), expansion.shifted(variance_bias).linear
        if noise.truncation is None:
            return np.array([quadratic.mean_loss(), linear.variance()])
        losses = linear.losses(points)
        variance = weights @ (losses - weights @ losses) ** 2
        return np.array([weights @ squares(quadratic.at(points)), variance])

    return moments


def _sample_sizes(samples: int | None, system: System, noise: Normal) -> list[int]:
    """A small sample comes first, to find the neighbourhood cheaply."""
    width = max(system.outputs, len(noise.mean), 8)
    if samples is None:
        sizes = list(_SIZES if system.vectorized else _SIZES[:-1])
    else:
        size = 1 << (as_count(samples, "samples", least=64) - 1).bit_length()
        sizes = sorted({min(size, _SIZES[0]), size})
    # A grid can overshoot its count by a little.
    require_room(2 * width * sizes[0 if samples is None else -1], "the sample")
    return [size for size in sizes if 2 * width * size <= MAX_ENTRIES]


def _is_accurate(estimates: Array, tol: float) -> bool:
    return bool((standard_error(estimates) <= tol * np.abs(estimates.mean(axis=-1))).all())
