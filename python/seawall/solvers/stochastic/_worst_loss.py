"""The worst case of F = f'f over a box, and its H-infinity form."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from seawall._base.checks import Array, as_choice, as_count, as_generator
from seawall._base.errors import InputError
from seawall.solvers._shared.functions import Function, as_start, quietly
from seawall.solvers._shared.region import Region
from seawall.solvers.continuous import Box, continuous_minimax
from seawall.solvers.stochastic._affine import (
    MAX_DISTURBANCES,
    Affine,
    as_gamma,
    as_sizes,
    squares,
)
from seawall.solvers.stochastic._affine_minimax import (
    WorstLossResult,
    common_fields,
    minimize_maximum,
)
from seawall.solvers.stochastic._expansion import Expander
from seawall.solvers.stochastic._system import System

_PROBES = 16
_FAR = 1e6


def h_infinity_threshold(
    fun: Function,
    x: ArrayLike,
    center: ArrayLike,
    *,
    jac_v: Function | None = None,
    args: Any = (),
    vectorized: bool = False,
) -> float:
    """The least gamma for which ``F(x, v) - gamma**2 * |v - center|**2`` is concave at `center`.

    If f is linear in v it is then concave everywhere, and for a smaller gamma its maximum over
    all v is infinite. The arguments are those of `minimize_worst_loss`.

    Example:
        >>> round(h_infinity_threshold(lambda x, v: [3 * v[0], 4 * v[0]], [0.0], [0.0]), 9)
        5.0
    """
    point, middle = as_start(x, "x"), _as_center(center)
    units = np.maximum(np.abs(middle), 1) / 16
    with quietly():
        system = System(fun, None, jac_v, args, vectorized, point, middle)
        offset, slopes, bends = Expander(system, middle, np.diag(units)).taylor(point, 2)
        bend = (slopes.T @ slopes + np.tensordot(offset, bends, 1)) / np.outer(units, units)
    system.require_finite(bend)
    return math.sqrt(max(np.linalg.eigvalsh(bend)[-1], 0.0))


def minimize_worst_loss(
    fun: Function,
    x0: ArrayLike,
    center: ArrayLike,
    radius: ArrayLike | None = None,
    *,
    gamma: float = 0.0,
    curvature: str | None = None,
    jac_x: Function | None = None,
    jac_v: Function | None = None,
    bounds: Any = None,
    constraints: Any = (),
    args: Any = (),
    vectorized: bool = False,
    seed: int | np.random.Generator | None = 0,
    tol: float | None = None,
    max_iterations: int = 1000,
    time_limit: float | None = None,
    callback: Function | None = None,
) -> WorstLossResult:
    """Minimise the largest ``F(x, v) - gamma**2 * |v - center|**2`` over v in a box.

    Args:
        fun, x0, jac_x, jac_v, vectorized: As for `minimize_mean_variance`, with F = f'f.
        center: (m,), the nominal v.
        radius: (m,) or a scalar, the half-widths of the box. None leaves v free. If the maximum
            is then infinite, so is `fun`, and the status is "unbounded_worst_case".
        gamma: Zero gives the plain worst case, and more the H-infinity form.
        curvature: "linear" if f is affine in v, or "convex" or "concave" if the penalised loss is
            so in v. With None the result is not certified, though an f that tests as affine still
            gets the exact search.
        bounds, constraints, tol, time_limit, callback: As for `minimax`.

    Example:
        >>> result = minimize_worst_loss(lambda x, v: x - v, [5.0], [1.0], 2, curvature="linear")
        >>> result.x.round(6), np.sort(result.worst_cases.ravel()), result.certified
        (array([1.]), array([-1.,  3.]), True)
    """
    middle, penalty, rng = _as_center(center), as_gamma(gamma), as_generator(seed)
    reach = None if radius is None else as_sizes(radius, "radius", len(middle))
    if curvature is not None:
        as_choice(curvature, "curvature", ["linear", "convex", "concave"])
    options = {"bounds": bounds, "constraints": constraints, "tol": tol, "callback": callback}
    options |= {"max_iterations": max_iterations, "time_limit": time_limit}
    with quietly():
        start = Region(as_start(x0, "x0"), bounds, constraints).start
        system = System(fun, jac_x, jac_v, args, vectorized, start, middle)
        game, result = _Game(system, middle, reach, penalty, rng), None
        if curvature in (None, "linear") and game.is_affine(start):
            result = minimize_maximum(game.linearized, start, reach, penalty, **options)
        if result is not None and game.is_affine(result.x, result.worst_cases):
            result = replace(result, worst_cases=middle + result.worst_cases)
            if curvature is None:
                result = replace(result, certified=False, upper_bound=math.inf)
        elif curvature == "linear":
            raise InputError("curvature is 'linear', but fun(x, v) is not affine in v")
        else:
            result = game.solve(start, curvature, options)
    if result.status == "stalled" and system.fault:
        raise InputError(f"the search is blocked: {system.fault}")
    return replace(result, nfev=system.nfev, njev=system.njev)


class _Game:
    """The penalised loss, over a box or over every v."""

    def __init__(
        self,
        system: System,
        center: Array,
        radius: Array | None,
        gamma: float,
        rng: np.random.Generator,
    ) -> None:
        self._system, self._center, self._gamma, self._rng = system, center, gamma, rng
        self._is_free = radius is None
        self._reach = np.full(len(center), np.inf) if radius is None else radius
        self._steps = np.maximum(np.abs(center), 1) if radius is None else radius
        shares = rng.uniform(-1, 1, (_PROBES, len(center)))
        shares[::2] = np.sign(shares[::2])
        self._probes = shares * self._steps

    def linearized(self, x: Array) -> Affine:
        offsets = np.vstack([np.zeros_like(self._steps), np.diag(self._steps)])
        values = self._system.values(x, self._center + offsets)
        return Affine(values[0], (values[1:] - values[0]).T / np.where(self._steps, self._steps, 1))

    def is_affine(self, x: Array, extra: Array | None = None) -> bool:
        """Whether the linearisation matches f at the probes and at these further offsets."""
        probes = self._probes if extra is None else np.concatenate([self._probes, extra])
        affine, values = self.linearized(x), self._system.values(x, self._center + probes)
        self._system.require_finite(squares(values).sum() + squares(affine.slopes).sum())
        if not _matches(affine, probes, values):
            return False
        # With no box, an f that saturates some way out must not pass.
        far = _FAR**0.5 * self._probes
        return not self._is_free or _matches(
            affine, far, self._system.values(x, self._center + far)
        )

    def solve(self, x0: Array, curvature: str | None, options: dict[str, Any]) -> WorstLossResult:
        system, center = self._system, self._center

        def slope(variable: str, x: Array, v: Array) -> Array:
            return np.asarray(
                2 * system.values(x, v[None])[0] @ system.slopes(variable, x, v[None])[0]
            )

        result = continuous_minimax(
            lambda x, v: self._payoffs(x, np.atleast_2d(v.T)),
            *(x0, Box(center - self._reach, center + self._reach)),
            system.jac_x and (lambda x, v: slope("x", x, v)),
            system.jac_v and (lambda x, v: slope("v", x, v) - 2 * self._gamma**2 * (v - center)),
            curvature,
            vectorized=system.vectorized,
            seed=self._rng,
            **options,
        )
        if self._is_free and result.status != "infeasible" and self._escapes(result.x, result.fun):
            return WorstLossResult(
                **common_fields(result, fun=math.inf, status="unbounded_worst_case"),
                worst_cases=result.worst_cases[:0],
                certified=False,
                upper_bound=math.inf,
            )
        return WorstLossResult(
            **common_fields(result),
            worst_cases=result.worst_cases,
            certified=result.certified,
            upper_bound=result.upper_bound,
        )

    def _payoffs(self, x: Array, points: Array) -> Array:
        losses = squares(self._system.values(x, points))
        return losses - squares(self._gamma * (points - self._center))

    def _escapes(self, x: Array, value: float) -> bool:
        """A local search misses an f that overtakes the penalty only far from the centre."""
        far = self._center + _FAR * np.concatenate([self._probes, -self._probes])
        return value == math.inf or bool((self._payoffs(x, far) > 2 * abs(value) + 1).any())


def _matches(affine: Affine, offsets: Array, values: Array) -> bool:
    errors = np.abs(values - affine.offset - offsets @ affine.slopes.T)
    return bool(errors.max() <= 1e-10 * np.abs(values).max() < math.inf)


def _as_center(value: ArrayLike) -> Array:
    center = as_start(value, "center")
    as_count(len(center), "the length of center", most=MAX_DISTURBANCES)
    return center
