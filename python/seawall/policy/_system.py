"""A linear system with a feedback rule and a discounted quadratic loss."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import fields
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from seawall._base.checks import (
    Array,
    as_count,
    as_floats,
    as_generator,
    as_matrix,
    as_number,
    as_vector,
    require_finite,
)
from seawall._base.errors import ConvergenceError, InfeasibleError, InputError, UnboundedError
from seawall.kernels._dispatch import native
from seawall.kernels._matrices import as_semidefinite
from seawall.policy._dynamics import Dynamics
from seawall.policy._names import Names
from seawall.policy._results import CrossEvaluation, MinimaxRule, Paths, Rule, WorstCase
from seawall.solvers._shared.functions import quietly
from seawall.solvers._shared.result import SolverResult
from seawall.solvers.minimax import minimax
from seawall.solvers.stochastic._affine import (
    MAX_DISTURBANCES,
    MAX_ENTRIES,
    Affine,
    Effort,
    as_blend,
    as_gamma,
    as_sizes,
    squares,
)
from seawall.solvers.stochastic._affine_minimax import (
    common_fields,
    minimize_maximum,
    minimize_threshold,
)

Result = TypeVar("Result", bound=SolverResult)

_MAX_STATES = 1000
_UNIT_ROOT = 1e-9  # Rounding puts a unit root on either side of one.


class LinearSystem:
    """A state s, steered by controls r that follow a rule, and hit by shocks w::

        r[t] = rule @ observed @ s[t-1]
        s[t] = transition @ s[t-1] + control @ r[t] + intercept + impact @ w[t]
        loss = sum over t = 1..horizon of discount**(t-1) * (d'Qd + r[t]'R r[t]), d = s[t] - target

    A rule is a (controls, observations) matrix, or its rows end to end, as results give it. The
    methods that find a rule take `start` and the `bounds`, `constraints` and `time_limit` of
    `seawall.minimax`. They find a local minimum, and raise `InfeasibleError` or `ConvergenceError`.

    Args:
        transition: (states, states).
        control: (states, controls), or (states,) for one control.
        impact: (states, shocks), or (states,) for one shock.
        shock_sizes: (shocks,) or a scalar. Shocks are independent normals with these standard
            deviations, or in the worst case lie within plus or minus these.
        state_cost, control_cost: Q and R, as semidefinite matrices, diagonals or scalars.
        observed: (observations, states). By default the rule sees the whole state.
        intercept, initial_state, target: (states,) or scalars.
        rule_intercept: Give the rule a last column, which is added to the controls.
        state_names, control_names: Labels for plots, and for inputs that are dicts, series or
            frames. A dict or a series may leave out names, whose entries are then zero.

    Example:
        >>> system = LinearSystem([[1.0]], [1.0], [1.0], 1, horizon=3)
        >>> system.expected_loss([-1]), system.worst_case([0]).value
        (3.0, 14.0)
    """

    def __init__(
        self,
        transition: ArrayLike,
        control: ArrayLike,
        impact: ArrayLike,
        shock_sizes: ArrayLike,
        *,
        horizon: int,
        discount: float = 1.0,
        state_cost: Any = 1.0,
        control_cost: Any = 0.0,
        observed: ArrayLike | None = None,
        intercept: Any = 0.0,
        initial_state: Any = 0.0,
        target: Any = 0.0,
        rule_intercept: bool = False,
        state_names: Sequence[str] | None = None,
        control_names: Sequence[str] | None = None,
    ) -> None:
        size = len(as_matrix(transition, "transition"))
        as_count(size, "the number of states", most=_MAX_STATES)
        states = Names(state_names, "state", size)
        A = states.square(transition, "transition")
        steering = states.rows(control, "control")
        levers = Names(control_names, "control", _as_columns(steering, "control", size).shape[1])
        B = _as_columns(levers.columns(steering, "control"), "control", size)
        G = _as_columns(states.rows(impact, "impact"), "impact", size)
        C = np.eye(size)
        if observed is not None:
            C = as_matrix(states.columns(observed, "observed"), "observed", None, size).copy()
        as_count(len(C), "the number of rows of observed")
        if rule_intercept:
            C = np.pad(C, (0, 1))
            C[-1, -1] = 1
        controls, shocks = B.shape[1], G.shape[1]
        self.horizon = as_count(horizon, "horizon", most=MAX_DISTURBANCES // shocks)
        entries = self.horizon**2 * shocks * (size + controls)
        as_count(entries, "horizon**2 * shocks * (states + controls)", most=MAX_ENTRIES)
        self.shock_sizes = as_sizes(shock_sizes, "shock_sizes", shocks)
        self.state_names, self.control_names = states.labels, levers.labels
        self._dynamics = Dynamics(
            *(as_matrix(A, "transition", size, size).copy(), B, G, C),
            as_vector(states.rows(intercept, "intercept"), "intercept", size).copy(),
            as_vector(states.rows(initial_state, "initial_state"), "initial_state", size).copy(),
            as_vector(states.rows(target, "target"), "target", size).copy(),
            _cost_root(states.square(state_cost, "state_cost"), "state_cost", size),
            _cost_root(levers.square(control_cost, "control_cost"), "control_cost", controls),
            self.horizon,
            as_number(discount, "discount", above=0, most=1),
        )

    def is_stable(self, rule: ArrayLike) -> bool:
        """Whether a shock dies away: every root of the closed loop is inside the unit circle."""
        return self._dynamics.spectral_radius(self._as_rule(rule)) < 1 - _UNIT_ROOT

    def expected_loss(self, rule: ArrayLike) -> float:
        """The exact mean of the loss under normal shocks."""
        return self._standardized(self._checked(rule)).mean()

    def loss_variance(self, rule: ArrayLike) -> float:
        """The exact variance of the loss under normal shocks."""
        with quietly():
            return self._standardized(self._checked(rule)).variance()

    def worst_case(
        self,
        rule: ArrayLike,
        *,
        gamma: float = 0.0,
        bounded: bool = True,
        tol: float = 1e-9,
        max_listed: int = 1024,
    ) -> WorstCase:
        """The largest loss over the box of shocks, with every path that attains it.

        Args:
            gamma: Subtract ``gamma**2`` times the sum of the squared shocks: the H-infinity form.
            bounded: False frees the shocks. Below the threshold the value is then infinite.
            tol: List the paths whose loss is this close to the largest, relatively.
            max_listed: List at most this many.
        """
        most = as_count(max_listed, "max_listed", most=20_000)
        effort = Effort(as_number(tol, "tol", least=0, most=1), most)
        found = self._checked(rule).maximum(self._radius(bounded), as_gamma(gamma), effort)
        shocks = self._by_period(found.points)
        return WorstCase(found.value, shocks, found.upper_bound, found.certified, found.truncated)

    def h_infinity_threshold(self, rule: ArrayLike) -> float:
        """The least gamma for which the penalised loss is concave in the shocks."""
        return self._checked(rule).threshold()

    def simulate(self, rule: ArrayLike, shocks: ArrayLike) -> Paths:
        """The paths that follow from `shocks`, (horizon, shocks) or (count, horizon, shocks)."""
        affine, flat = self._checked(rule), self._as_shocks(shocks)
        states, controls = (
            response[..., 0] + np.tensordot(flat, response[..., 1:], (-1, -1))
            for response in self._dynamics.responses(self._as_rule(rule))
        )
        residuals = affine.offset + flat @ affine.slopes.T
        losses = squares(residuals.reshape(*states.shape[:-1], len(affine.offset) // self.horizon))
        return Paths(states, controls, losses)

    def random_shocks(
        self, count: int, *, bounded: bool = False, seed: int | np.random.Generator | None = None
    ) -> Array:
        """(count, horizon, shocks): normal, or if `bounded` uniform over the box."""
        shape, rng = (self.horizon, len(self.shock_sizes)), as_generator(seed)
        size = as_count(count, "count", least=0, most=MAX_ENTRIES // math.prod(shape)), *shape
        return self.shock_sizes * (rng.uniform(-1, 1, size) if bounded else rng.normal(size=size))

    def mean_variance_rule(
        self,
        *,
        risk_aversion: float = 0.0,
        start: ArrayLike | None = None,
        bounds: Any = None,
        constraints: Any = (),
        time_limit: float | None = None,
    ) -> Rule:
        """The rule with the least mean + risk_aversion * variance; infinity is variance alone."""
        mean_weight, variance_weight = as_blend(risk_aversion).tolist()

        def objective(affine: Affine) -> float:
            standard = self._standardized(affine)
            variance = standard.variance() if variance_weight else 0.0
            return float(mean_weight * standard.mean() + variance_weight * variance)

        return self._minimize(objective, start, _options(bounds, constraints, time_limit))

    def minimax_rule(
        self,
        *,
        gamma: float = 0.0,
        bounded: bool = True,
        start: ArrayLike | None = None,
        bounds: Any = None,
        constraints: Any = (),
        time_limit: float | None = None,
    ) -> MinimaxRule:
        """The rule with the least `worst_case`. Its `worst_cases` are (count, horizon, shocks).

        Raises:
            UnboundedError: The shocks are free and no rule's threshold is as low as gamma.
        """
        options, radius = _options(bounds, constraints, time_limit), self._radius(bounded)
        with quietly():
            result = minimize_maximum(
                self._dynamics.residuals, self._start(start), radius, as_gamma(gamma), **options
            )
        if result.status == "unbounded_worst_case":
            raise UnboundedError(
                f"the maximum is infinite: the shocks are unbounded and gamma is {gamma:g}, below "
                f"the least threshold found for any rule, {self.h_infinity_threshold(result.x):.6g}"
            )
        found = {field.name: getattr(result, field.name) for field in fields(result)}
        found["worst_cases"] = self._by_period(result.worst_cases)
        return _settled(MinimaxRule(**found, stable=self.is_stable(result.x)))

    def h_infinity_rule(
        self,
        *,
        start: ArrayLike | None = None,
        bounds: Any = None,
        constraints: Any = (),
        time_limit: float | None = None,
    ) -> Rule:
        """The rule with the least `h_infinity_threshold`, which is the result's `fun`."""
        options = _options(bounds, constraints, time_limit)
        with quietly():
            result = minimize_threshold(self._dynamics.residuals, self._start(start), **options)
        return self._report(result)

    def best_reply(
        self,
        shocks: ArrayLike,
        *,
        start: ArrayLike | None = None,
        bounds: Any = None,
        constraints: Any = (),
        time_limit: float | None = None,
    ) -> Rule:
        """The rule with the least loss on one path of shocks, (horizon, shocks)."""
        path, options = self._as_shocks(shocks), _options(bounds, constraints, time_limit)
        if path.ndim > 1:
            raise InputError(f"shocks must be one path, not a stack of {len(path)}")
        return self._minimize(lambda affine: float(affine.losses(path)), start, options)

    def cross_evaluate(
        self, rules: Mapping[str, ArrayLike] | None = None, *, scales: ArrayLike = 1.0
    ) -> CrossEvaluation:
        """The mean, variance and worst case of each rule, at each multiple of the shock sizes.

        By default the rules are the minimax rule and the one with the least mean, at scale one.
        """
        listed = np.atleast_1d(as_floats(scales, "scales"))
        multiples = as_sizes(listed, "scales", as_count(len(listed), "the number of scales"))
        if rules is None:
            rules = {"minimax": self.minimax_rule().x, "mean": self.mean_variance_rule().x}
        if not isinstance(rules, Mapping) or not rules:
            raise InputError("rules must be a non-empty dict from names to rules")
        table = np.empty((5, len(rules), len(multiples)))
        for i, affine in enumerate(map(self._checked, rules.values())):
            for j, scale in enumerate(multiples):
                with quietly():
                    scaled = Affine(affine.offset, scale * affine.slopes)
                    standard = self._standardized(scaled)
                    if not standard.is_finite():
                        raise InputError(f"the loss overflows at scales[{j}]")
                    worst = scaled.maximum(self._radius(True), 0.0, Effort(most=1))
                    moments = standard.mean(), standard.variance()
                table[:, i, j] = *moments, worst.value, worst.upper_bound, worst.certified
        mean, variance, value, bound, certified = table
        names, stack = tuple(map(str, rules)), np.array(list(map(self._as_rule, rules.values())))
        return CrossEvaluation(names, stack, multiples, mean, variance, value, bound, certified > 0)

    def _minimize(
        self, objective: Callable[[Affine], float], start: ArrayLike | None, options: dict[str, Any]
    ) -> Rule:
        residuals = self._dynamics.residuals
        result = minimax(lambda x: objective(residuals(x)), self._start(start), **options)
        return self._report(result)

    def _report(self, result: SolverResult) -> Rule:
        return _settled(Rule(**common_fields(result), stable=self.is_stable(result.x)))

    def _start(self, start: ArrayLike | None) -> Array:
        with quietly():
            rule = self._dynamics.riccati_rule() if start is None else self._as_rule(start, "start")
        self._checked(rule)
        return rule

    def _checked(self, rule: ArrayLike) -> Affine:
        coefficients = self._as_rule(rule)
        with quietly():
            affine = self._dynamics.residuals(coefficients)
            if affine.is_finite() and self._standardized(affine).is_finite():
                return affine
        raise InputError(f"the loss overflows within the horizon under the rule {coefficients}")

    def _standardized(self, affine: Affine) -> Affine:
        return Affine(affine.offset, affine.slopes * np.tile(self.shock_sizes, self.horizon))

    def _radius(self, bounded: bool) -> Array | None:
        return np.tile(self.shock_sizes, self.horizon) if bounded else None

    def _by_period(self, points: Array) -> Array:
        return points.reshape(len(points), self.horizon, len(self.shock_sizes))

    def _as_rule(self, rule: ArrayLike, name: str = "rule") -> Array:
        array, shape = np.atleast_1d(as_floats(rule, name)), self._dynamics.rule_shape
        return as_vector(array.ravel() if array.shape == shape else array, name, math.prod(shape))

    def _as_shocks(self, shocks: ArrayLike) -> Array:
        array, shape = as_floats(shocks, "shocks"), (self.horizon, len(self.shock_sizes))
        if array.shape[-2:] != shape or array.ndim > 3:
            raise InputError(f"shocks must be {shape} or a stack of such, not {array.shape}")
        require_finite(array, "shocks")
        return array.reshape(*array.shape[:-2], math.prod(shape))


def _options(bounds: Any, constraints: Any, time_limit: float | None) -> dict[str, Any]:
    return {"bounds": bounds, "constraints": constraints, "time_limit": time_limit}


def _settled(result: Result) -> Result:
    if result.status == "infeasible":
        raise InfeasibleError(f"no rule was found within the constraints. {result.message}")
    if not result.success:
        raise ConvergenceError(f"the search for a rule stopped early. {result.message}", result)
    return result


def _as_columns(value: ArrayLike, name: str, rows: int) -> Array:
    array = as_floats(value, name)
    matrix = as_matrix(array[:, None] if array.ndim == 1 else array, name, rows)
    as_count(matrix.shape[1], f"the number of columns of {name}", most=_MAX_STATES)
    return matrix.copy()


def _cost_root(value: ArrayLike, name: str, size: int) -> Array:
    """It has a row even if the cost is zero, so that the loss always has a term."""
    array = as_floats(value, name)
    matrix = np.diag(as_vector(array, name, size)) if array.ndim < 2 else array
    root = native.semidefinite_root(as_semidefinite(matrix, name, size))[0]
    return root if len(root) else np.zeros((1, size))
