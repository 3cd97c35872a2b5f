"""The continuous minimax solver."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from seawall._base.checks import (
    Array,
    as_choice,
    as_count,
    as_generator,
    as_vector,
    describe_nonfinite,
)
from seawall._base.errors import InputError
from seawall.solvers._shared.functions import (
    Budget,
    Function,
    as_start,
    as_tolerance,
    following,
    quietly,
)
from seawall.solvers._shared.objective import Point
from seawall.solvers._shared.payoff import Payoff
from seawall.solvers._shared.region import Region
from seawall.solvers._shared.sqp import DEFAULT_TOLERANCE, Sqp
from seawall.solvers.continuous._adversaries import (
    Adversary,
    Enumerator,
    QuadraticMaximizer,
    UserMaximizer,
)
from seawall.solvers.continuous._classical import METHODS, Setting
from seawall.solvers.continuous._climbing import (
    TIGHT_TOLERANCE,
    Climber,
    Multistart,
)
from seawall.solvers.continuous._report import ContinuousMinimaxResult, Outcome, report
from seawall.solvers.continuous._sets import Ball, UncertaintySet, as_set
from seawall.solvers.continuous._worst_case import WorstCase


def continuous_minimax(
    fun: Function,
    x0: ArrayLike,
    uncertainty: UncertaintySet,
    jac_x: Function | None = None,
    jac_y: Function | None = None,
    curvature: str | None = None,
    *,
    bounds: Any = None,
    constraints: Any = (),
    args: Any = (),
    vectorized: bool = False,
    quadratic: Function | None = None,
    maximizer: Function | None = None,
    y0: ArrayLike | None = None,
    starts: int = 16,
    seed: int | np.random.Generator | None = 0,
    method: str = "sqp",
    tol: float | None = None,
    max_iterations: int = 1000,
    time_limit: float | None = None,
    callback: Function | None = None,
) -> ContinuousMinimaxResult:
    """Minimise over x the maximum of ``fun(x, y)`` over y in a set.

    Args:
        fun: ``fun(x, y, *args)`` returns a number, smooth in x.
        x0: (n,).
        uncertainty: A `Box`, `Ball`, `Simplex` or `Polytope` of dimension m.
        jac_x, jac_y: The gradients at one y, (n,) and (m,). By default differences are used.
        curvature: Of f in y. "concave" takes one local solve, "convex" tries every vertex, and
            None takes a multistart, which is not certified.
        bounds, constraints, tol, time_limit, callback: As for `minimax`.
        vectorized: `fun` takes y as (m, k), one scenario in each column, and returns (k,).
        quadratic: ``quadratic(x, *args)`` returns (H, g), where f is ``y'Hy/2 + g'y`` plus a
            function of x and is convex in y. A Box's vertices are then searched in the kernel.
        maximizer: ``maximizer(x, *args)`` returns the global maximiser, (m,), or better still it
            and its near rivals, (k, m). It is trusted, but the result is not marked certified.
        y0: Where the first local solve starts.
        starts, seed: The multistart's number of fresh local solves, and its sample.
        method: "sqp" is quasi-Newton with near-maximisers kept in the QP. The others are "qn1",
            "qn2", "kiwiel", "panin", "chaney" and "exchange".

    Example:
        >>> from seawall import Box
        >>> result = continuous_minimax(
        ...     lambda x, y: (x[0] - y[0]) ** 2, [5.0], Box([0], [2]), curvature="convex"
        ... )
        >>> result.x.round(6), np.sort(result.worst_cases.ravel()), result.certified
        (array([1.]), array([0., 2.]), True)
    """
    domain, budget = as_set(uncertainty), Budget(max_iterations, time_limit, callback)
    name = as_choice(
        method.lower() if isinstance(method, str) else method, "method", ["sqp", *METHODS]
    )
    tolerance = as_tolerance(tol, DEFAULT_TOLERANCE if name == "sqp" else 1e-8)
    payoff = Payoff(fun, jac_x, jac_y, args, bool(vectorized))
    if curvature is not None:
        as_choice(curvature, "curvature", ["concave", "convex"])
    rng, count = as_generator(seed), as_count(starts, "starts", most=1000)

    def multistart() -> Adversary:
        return Multistart(domain, rng, count)

    with quietly():
        region = Region(as_start(x0, "x0"), bounds, constraints)
        _require_suitable(name, region, maximizer, quadratic)
        adversary: Adversary
        if maximizer is not None:
            adversary = UserMaximizer(maximizer, args, domain)
        elif quadratic is not None:
            adversary = QuadraticMaximizer(quadratic, args, domain, budget)
        elif curvature == "concave":
            adversary = Climber(domain)
        elif curvature == "convex" and not isinstance(domain, Ball):
            adversary = Enumerator(domain, payoff.vectorized)
        else:
            adversary = multistart()
        objective = WorstCase(payoff, region, domain, adversary, _first_scenario(y0, domain))
        if type(adversary) in (Climber, Enumerator):
            objective.doubt_adversary(np.vstack([domain.center, domain.sample(rng, 8)]), multistart)
        setting = Setting(objective, region, budget, tolerance)
        outcome = _run(name, setting)
        return report(objective, region, outcome, budget.nit)


def _first_scenario(y0: ArrayLike | None, domain: UncertaintySet) -> Array:
    if y0 is None:
        return domain.center
    u = (as_vector(y0, "y0", domain.dimension) - domain.origin) / domain.scale
    return domain.repair(domain.locate(domain.region().project(u)))


def _require_suitable(method: str, region: Region, maximizer: Any, quadratic: Any) -> None:
    if maximizer is not None and quadratic is not None:
        raise InputError("give maximizer or quadratic, not both")
    if method in ("qn1", "qn2", "kiwiel") and not region.is_free:
        raise InputError(f"method={method!r} allows no bounds or constraints; use the default")
    if method == "panin" and region.nonlinear_rows:
        raise InputError("method='panin' allows no nonlinear constraints; use the default")
    if method in ("kiwiel", "panin") and (maximizer is not None or quadratic is not None):
        raise InputError(
            f"method={method!r} maximises more than f, so it cannot use your maximiser"
        )


def _run(method: str, setting: Setting) -> Outcome:
    objective, region, domain = setting.objective, setting.region, setting.objective.domain
    point = objective.evaluate(region.start)
    if not region.is_consistent:
        return Outcome("infeasible", point)
    if point.values.max() == np.inf and np.isinf(domain.upper - domain.lower).any():
        return Outcome("unbounded_worst_case", point)
    if not np.isfinite(point.worst):
        k = int(np.isfinite(point.values).argmin())
        kind = describe_nonfinite(point.values[k])
        raise InputError(f"at the start, the worst case is {kind}, with y = {point.scenarios[k]}")
    sqp = Sqp(objective, region, point, setting.tol, setting.budget)
    sqp.require_derivatives()
    if method == "sqp":
        return Outcome(sqp.run(), sqp.point, sqp.weights, sqp.value_scale())
    if objective.sharpen(point):
        point.jacobian = objective.jacobian(point)
    iterates = METHODS[method](setting, point)
    while not (status := setting.budget.spent()):
        trial = following(iterates)
        if trial is None:
            return _audit(setting, point)
        point = trial
        setting.budget.count(point.x, point.worst)
    return Outcome(status, point)


def _audit(setting: Setting, point: Point) -> Outcome:
    """The classical stopping tests can pass at a jam, so see whether the default gets further."""
    objective, region, budget = setting.objective, setting.region, setting.budget.side_budget(200)
    if isinstance(objective.adversary, Climber):
        objective.adversary.tolerance = TIGHT_TOLERANCE
    sqp = Sqp(objective, region, objective.evaluate(point.x, point), DEFAULT_TOLERANCE, budget)
    status = sqp.run()
    if status != "optimal":
        return Outcome("jammed" if status in ("stalled", "iteration_limit") else status, point)
    point, scale = objective.evaluate(point.x, sqp.point), sqp.value_scale()
    is_feasible = region.max_violation(point.x, region.levels(point.x)) <= 100 * setting.tol
    is_close = abs(point.worst - sqp.point.worst) <= 100 * setting.tol * max(
        scale, min(1e3 * scale, 1)
    )
    return Outcome("optimal" if is_feasible and is_close else "jammed", point, sqp.weights, scale)
