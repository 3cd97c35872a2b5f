"""The methods of Rustem and Howe (2002, chapters 2, 4 and 5), with their errata mended.

Each is a generator of iterates, and ends when its own test is met or its line search fails.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from seawall._base.checks import Array
from seawall._base.errors import InputError
from seawall.kernels._dispatch import native
from seawall.solvers._shared.functions import Budget
from seawall.solvers._shared.objective import Point, solve_subproblem
from seawall.solvers._shared.payoff import Payoff
from seawall.solvers._shared.region import EMPTY, Region
from seawall.solvers._shared.sqp import ARMIJO, DEFAULT_TOLERANCE, Sqp
from seawall.solvers.continuous._climbing import TIGHT_TOLERANCE, Climber
from seawall.solvers.continuous._worst_case import Scenarios, WorstCase

_TIE = 1e-8
_HALVINGS = 50
_KIWIEL_ACCURACY = 2e-3
_MOST_CUTS = 2000


class _Linearized(Payoff):
    """f(x, y) plus its slope in x along a direction, taken by a short difference."""

    _SHARE = 1e-3

    def __init__(self, payoff: Payoff, direction: Array) -> None:
        super().__init__(payoff.values, None, None, ())
        self._direction = direction

    def values(self, x: Array, scenarios: Array) -> Array:
        here: Array = self._fun(x, scenarios)
        there: Array = self._fun(x + self._SHARE * self._direction, scenarios)
        return here + (there - here) / self._SHARE


@dataclass(frozen=True)
class Setting:
    """The problem and the parts that the methods share."""

    objective: WorstCase
    region: Region
    budget: Budget
    tol: float

    def climb_to(self, tolerance: float) -> None:
        """Set the accuracy of the local solves over y."""
        for member in self.objective.adversary.members():
            if isinstance(member, Climber):
                member.tolerance = tolerance

    def settled(self, base: Point, trial: Point) -> Point:
        self.objective.carry(base, trial, EMPTY)
        trial.jacobian = self.objective.jacobian(trial)
        return trial

    def trials(self, point: Point, direction: Array) -> Iterator[tuple[float, Point]]:
        """Steps of length 1, 1/2, 1/4 and so on."""
        for halving in range(_HALVINGS):
            x = self.region.clip(point.x + 0.5**halving * direction)
            if np.array_equal(x, point.x) or not np.isfinite(x).all():
                return
            yield 0.5**halving, self.objective.evaluate(x, point)

    def armijo(self, point: Point, direction: Array, promise: float) -> Point | None:
        for length, trial in self.trials(point, direction):
            if trial.worst - point.worst <= ARMIJO * length * promise:
                return self.settled(point, trial)
        return None

    def cut(self, point: Point, direction: Array, level: float) -> int | None:
        """A piece whose linearisation exceeds `level` along the direction, found if need be."""
        model = point.values + point.jacobian @ direction
        best = int(model.argmax())
        if model[best] > level:
            return best
        linearized = _Linearized(self.objective.payoff, direction)
        finds = self.objective.adversary.search(linearized, point.x, point.scenarios[[best]], False)
        is_new = self.objective.add(point, finds.best(1).scenarios, direction, level)
        return len(model) if is_new else None


def _descent_gradient(setting: Setting, point: Point, factor: Array, combine: bool) -> Array:
    """The maximisers' gradient of least norm, or their least combination if that does not serve."""
    gradients = point.jacobian[point.values >= point.worst - _TIE * max(abs(point.worst), 1)]
    mapped = np.linalg.solve(factor.T, gradients.T).T
    least = int((mapped**2).sum(axis=1).argmin())
    if combine and (mapped @ mapped[least]).min() <= setting.tol:
        ties = Point(point.x, np.zeros(len(gradients)), 0.0, jacobian=gradients)
        step = solve_subproblem(factor, ties, setting.region)
        if step.solved:
            return step.gradient
    return np.array(gradients[least])


def quasi_newton(setting: Setting, point: Point, combine: bool) -> Iterator[Point]:
    """QN1, or QN2 if the maximisers' gradients are never combined."""
    factor = np.eye(len(point.x))
    while True:
        gradient = _descent_gradient(setting, point, factor, combine)
        direction = -np.linalg.solve(factor, np.linalg.solve(factor.T, gradient))
        promise = float(gradient @ direction) / 2
        trial = setting.armijo(point, direction, promise) if promise < -setting.tol else None
        if trial is None:
            return
        change = _descent_gradient(setting, trial, factor, combine) - gradient
        native.update_bfgs(factor, trial.x - point.x, change, 1.0)
        yield (point := trial)


def _aggregate(setting: Setting, point: Point) -> tuple[Array, float]:
    """Kiwiel's auxiliary algorithm: the aggregate gradient and the decrease that it promises."""
    first = int(point.values.argmax())
    gradient, value = point.jacobian[first], point.worst
    for _ in range(_MOST_CUTS):
        promise = -float(gradient @ gradient + point.worst - value)
        level = point.worst + _KIWIEL_ACCURACY * promise
        piece = setting.cut(point, -gradient, level) if promise < -setting.tol else None
        if piece is None:
            break
        turn, rise = point.jacobian[piece] - gradient, point.values[piece] - value
        share = np.clip((rise - gradient @ turn) / (turn @ turn + 1e-300), 0, 1)
        gradient, value = gradient + share * turn, value + share * rise
    return gradient, promise


def kiwiel(setting: Setting, point: Point) -> Iterator[Point]:
    while True:
        gradient, promise = _aggregate(setting, point)
        trial = setting.armijo(point, -gradient, promise) if promise < -setting.tol else None
        if trial is None:
            return
        yield (point := trial)


def panin(setting: Setting, point: Point) -> Iterator[Point]:
    """The semi-infinite subproblem is solved by adding cuts until its value is known to 10%."""
    curvature = 1.0
    while True:
        factor = np.sqrt(curvature) * np.eye(len(point.x))
        for _ in range(_MOST_CUTS):
            step = solve_subproblem(factor, point, setting.region)
            if not step.solved:
                return
            direction = step.target - point.x
            promise = step.change + curvature / 2 * float(direction @ direction)
            if promise >= -setting.tol:
                return
            if setting.cut(point, direction, point.worst + step.change - promise / 10) is None:
                break
        for length, trial in setting.trials(point, direction):
            if trial.worst - point.worst <= 0.9 * length * length * promise:
                break
        else:
            return
        curvature *= 2 if length < 1 else 1
        yield (point := setting.settled(point, trial))


class _Centres:
    """What the methods of centres share: a direction that lowers f and every near constraint."""

    def __init__(self, setting: Setting, start: Point, method: str) -> None:
        self._setting, region = setting, setting.region
        rows = region.nonlinear_rows
        limits = np.concatenate([region.upper[:rows], -region.lower[:rows]])
        self._sides = np.flatnonzero(np.isfinite(limits))
        self._limits, self._linear = limits[self._sides], region.linear_part()
        is_outside = (self._excesses(region.levels(start.x)) > 0).any()
        if is_outside or (region.lower == region.upper)[:rows].any():
            raise InputError(
                f"method={method!r} needs a feasible start and no nonlinear equalities"
            )

    def direction(self, point: Point) -> tuple[Array, float] | None:
        """The d that minimises D + |d|²/2, and D, the largest of the linearised terms."""
        region = self._setting.region
        levels = region.levels(point.x)
        normals = region.normals(point.x, levels)
        top = point.jacobian[point.values.argmax()]
        slopes = np.vstack([top, np.concatenate([normals, -normals])[self._sides]])
        model = Point(point.x, np.append(0, self._excesses(levels)), 0.0, jacobian=slopes)
        step = solve_subproblem(np.eye(len(point.x)), model, self._linear)
        return (step.target - point.x, step.change) if step.solved else None

    def search(
        self, point: Point, direction: Array, change: float, shortest: float = 0.0
    ) -> Point | None:
        """Backtrack until f and every constraint have fallen by half of what was promised."""
        setting = self._setting
        for length, trial in setting.trials(point, direction):
            excesses = self._excesses(setting.region.levels(trial.x))
            if excesses.max(initial=trial.worst - point.worst) <= length * change / 2:
                return setting.settled(point, trial)
            if length <= shortest:
                break
        return None

    def _excesses(self, levels: Array) -> Array:
        return np.concatenate([levels, -levels])[self._sides] - self._limits


def pironneau_polak(setting: Setting, point: Point) -> Iterator[Point]:
    """The method of centres, with every maximisation over y carried out in full."""
    centres = _Centres(setting, point, "pironneau_polak")
    while (found := centres.direction(point)) and found[1] < -setting.tol:
        if (trial := centres.search(point, *found)) is None:
            return
        yield (point := trial)


def chaney(setting: Setting, point: Point) -> Iterator[Point]:
    """The method of centres, with an inner solve whose accuracy rises as progress slows."""
    centres, threshold, shortest = _Centres(setting, point, "chaney"), 1.0, 1.0
    while threshold > setting.tol / 4 and (found := centres.direction(point)):
        direction, change = found
        if change + direction @ direction / 2 <= -threshold:
            if trial := centres.search(point, direction, change, shortest):
                yield (point := trial)
                continue
            shortest *= 0.125
        threshold /= 4
        setting.climb_to(max(1e-3 * threshold**2, TIGHT_TOLERANCE))
        point = setting.settled(point, setting.objective.evaluate(point.x, point))


def exchange(setting: Setting, point: Point) -> Iterator[Point]:
    """Solve for the scenarios so far, within a box that keeps that bounded, and add the worst."""
    objective, radius = setting.objective, np.maximum(np.abs(point.x), 1)
    while True:
        finite = Scenarios(objective.payoff, objective.differences, point.scenarios)
        region, budget = setting.region.near(point.x, radius), setting.budget.side_budget(500)
        sqp = Sqp(finite, region, finite.evaluate(point.x), DEFAULT_TOLERANCE, budget)
        sqp.run()
        is_held = (np.abs(sqp.point.x - point.x) >= 0.999 * radius).any()
        trial = objective.evaluate(sqp.point.x, point)
        if not np.isfinite(trial.worst) or radius.max() > 1e15:
            return
        is_exact = trial.worst - sqp.point.worst <= setting.tol * max(abs(trial.worst), 1)
        radius = radius * (4 if is_held and is_exact else 1)
        yield (point := trial)
        if is_exact and not is_held:
            return


METHODS: dict[str, Callable[[Setting, Point], Iterator[Point]]] = {
    "qn1": partial(quasi_newton, combine=True),
    "qn2": partial(quasi_newton, combine=False),
    "kiwiel": kiwiel,
    "panin": panin,
    "pironneau_polak": pironneau_polak,
    "chaney": chaney,
    "exchange": exchange,
}
