"""Sequential quadratic programming for the largest of several smooth functions.

This is the method of Rustem and Howe (2002, chapter 7) with an exact penalty in place of their
quadratic one, with a second-order correction, and with Levenberg's damping after a short step.
"""

import math

import numpy as np

from seawall._base.checks import Array, require_finite
from seawall.kernels._dispatch import native
from seawall.solvers._shared.functions import Budget
from seawall.solvers._shared.objective import Objective, Point, Step, Violation, solve_subproblem
from seawall.solvers._shared.probing import directions, ray
from seawall.solvers._shared.region import EMPTY, Region
from seawall.solvers._shared.scales import Scales, first_factor

DEFAULT_TOLERANCE = 1e-11
ARMIJO = 1e-4

_LONGEST_STEP = 10.0  # in units of max(|x|, 1)
_LEAST_HESSIAN_SCALE = 0.2
_CORRECTIONS = 10  # second-order corrections of one step, each of which must halve the excess
_PATIENCE = 2  # steps that promise nothing before the Hessian is measured
_FUTILE_STEPS = 4  # short or elastic steps before feasibility is restored
_RESTORATIONS = 10
_LEAP = 100.0  # a leap is this many steps long at least, and promises this many times the accuracy
_MOST_MEASURED = 200  # variables, beyond which a doubtful slope is tested by a leap alone


def feasibility_tolerance(tol: float) -> float:
    return min(max(100 * tol, 1e-12), 1e-6)


class Sqp:
    """One solve. After `run`, `point`, `weights` and `multipliers` describe the answer.

    A small predicted decrease proves nothing if the Hessian approximation is too large. So success
    needs either a first-order test too, or a Hessian measured by differences at that point.
    Where the slope was zero from the first, or the curvature is negative, x is probed as well.
    """

    def __init__(
        self, objective: Objective, region: Region, point: Point, tol: float, budget: Budget
    ) -> None:
        self._objective, self._region, self._budget = objective, region, budget
        self._tol = tol
        self._feasibility = feasibility_tolerance(tol)
        self._scales = Scales(point.x, tol, objective.noise)
        self._restorations = 0
        self._start = point.x
        self._is_probing = self._is_terraced = False
        self._begin(point)
        reach = max(native.largest(point.x, True), 1.0)
        self._first_worst, self._horizon = point.worst, 1e15 * reach
        self._steepest = native.largest(point.jacobian.ravel(), True)
        self._abyss = -1e20 * (abs(point.worst) + reach * self._steepest + 1)

    def require_derivatives(self) -> None:
        if math.isnan(self._steepest):
            require_finite(self.point.jacobian, "at the start, the objective's Jacobian")
        if len(self.point.levels):
            require_finite(self.point.normals, "at the start, the constraints' Jacobian")

    def run(self, *, rough: bool = False, probe: bool = True) -> str:
        """Iterate, and return the status. A rough solve trusts the Hessian approximation.

        A caller that knows every stationary point to be a minimum has no need to `probe`.
        """
        self._is_probing = probe and not rough
        while True:
            step = self._solve(self.point)
            if not step.solved:
                status = self._budget.spent() or self._recover(None, math.inf)
            else:
                self.weights, self.multipliers = step.weights, step.multipliers
                self._scales.observe(self.point, step)
                status = self._iterate(step, self._predicted_decrease(step), rough)
            if status:
                return status

    def value_scale(self) -> float:
        """The size of the objective, against which its accuracy is measured."""
        return self._scales.generous_value(self.point)

    def _begin(self, point: Point) -> None:
        point.levels = self._region.levels(point.x)
        self._differentiate(point)
        self.point, self.weights, self.multipliers = point, EMPTY, EMPTY
        self.factor = first_factor(point, self._objective.absolute)
        self._penalties = np.zeros(len(point.levels))
        self._is_measured, self._last_decrease, self._damping = False, math.inf, 0.0
        self._doubts = self._futile_steps = self._null_steps = 0

    def _iterate(self, step: Step, decrease: float, rough: bool) -> str:
        if self._scales.is_negligible(decrease, self.point) and self._is_feasible():
            if self._sharpen():
                return ""
            self._doubts += 1
            is_hopeless = self._doubts > _PATIENCE or decrease <= self._scales.noise
            is_trusted = self._is_measured or (rough and is_hopeless)
            if is_trusted or self._scales.is_stationary(self.point, step):
                if rough:
                    return self._conclude(step)
                is_level = self._scales.has_levelled(self.point, step, self._region)
                if not (is_level or is_trusted) and len(step.target) <= _MOST_MEASURED:
                    return self._measure(step)
                if not is_level or decrease > 0.02 * self._last_decrease:
                    accuracy = 0.0 if is_level else self._scales.accuracy(self.point)
                    if self._leap(_LEAP * max(accuracy / decrease if decrease > 0 else 1, 1)):
                        return ""
                return self._conclude(step)
            if is_hopeless:
                return self._measure(step)
        if status := self._budget.spent():
            return status
        if not self._search(step, decrease):
            has_learned = len(self.point.values) > len(step.weights)
            return "" if has_learned else self._recover(step, decrease)
        self._last_decrease = decrease
        if self._has_run_away():
            return "unbounded" if self._is_feasible(1e3) else self._restore()
        return self._restore() if self._futile_steps >= _FUTILE_STEPS else ""

    def _has_run_away(self) -> bool:
        worst = self.point.worst
        is_far = worst < self._abyss or math.hypot(*self.point.x.tolist()) > self._horizon
        return is_far and worst < self._first_worst

    def _solve(self, point: Point) -> Step:
        return solve_subproblem(
            self.factor,
            point,
            self._region,
            self.weights,
            self.multipliers,
            self._objective.absolute,
            self._budget.seconds_left(),
            self._damping,
        )

    def _predicted_decrease(self, step: Step) -> float:
        """Update the penalties, and predict the fall in the merit."""
        point, region = self.point, self._region
        if not len(point.levels):
            return -step.change
        floor = 1e-4 * (self._scales.of_value(point) or 1.0)
        may_fall = self._budget.nit < 50  # penalties that may always fall can make iterates cycle
        penalty = native.update_penalties(
            point.levels,
            region.lower,
            region.upper,
            point.normals,
            self._scales.sizes,
            step.multipliers,
            floor,
            may_fall,
            self._penalties,
        )
        return (1 - step.elastic) * penalty - step.change

    def _penalty(self, point: Point) -> float:
        if not len(point.levels):
            return 0.0
        region = self._region
        return native.total_penalty(point.levels, region.lower, region.upper, self._penalties)

    def _search(self, step: Step, decrease: float) -> bool:
        """Move to a better point. False if there is none, or if this one gained a piece instead."""
        point, noise = self.point, self._scales.noise
        merit, x = point.worst + self._penalty(point), step.target
        length, bend, last_rise = 1.0, None, math.inf
        if step.span > _LONGEST_STEP:
            reach = (np.abs(x - point.x) / np.maximum(np.abs(point.x), self._scales.reach)).max()
            if reach > _LONGEST_STEP:
                length = _LONGEST_STEP / float(reach)
                x = self._region.clip(point.x + length * (x - point.x))
        longest = length
        for attempt in range(60):
            if x.tobytes() == point.x.tobytes():
                return False
            trial = self._evaluate(x)
            rise = trial.worst + self._penalty(trial) - merit
            # Damped steps that barely gain would creep on for ever, so they are corrected first.
            share = 0.25 if self._damping and attempt == 0 else ARMIJO
            allowed = (noise if attempt == 0 else 0) - share * length * max(decrease, 0)
            if -math.inf < rise <= allowed and self._move_to(trial, step, length):
                if length < longest:
                    self._raise_damping(step, length)
                elif -rise > 0.4 * length * decrease:
                    self._damping /= 3
                return True
            is_high = allowed < rise < math.inf
            may_learn = is_high and self._null_steps < 2 * len(x) + 10
            if may_learn and self._objective.learn(point, step, trial, rise - allowed):
                self._null_steps += 1
                return False
            may_bend = is_high and length == 1 and attempt < _CORRECTIONS and rise < last_rise / 2
            if may_bend and (corrected := self._correction(step, trial)) is not None:
                x, bend, last_rise = corrected, corrected - step.target, rise
                continue
            gain = length * decrease
            if gain <= noise or self._budget.seconds_left() < 0:
                return False
            length *= min(max(gain / (2 * (rise + gain)), 0.1), 0.5) if rise > allowed else 0.25
            path = step.target - point.x + (0 if bend is None else length * bend)
            x = self._region.clip(point.x + length * path)
        return False

    def _raise_damping(self, step: Step, length: float) -> None:
        """Where pieces meet, each can curve far more than the weighted sum that the Hessian models.

        Nearly redundant variables then give huge steps. Cutting one back spoils its useful part
        too, whereas damping holds back only those variables.
        """
        if step.span > 0 and np.count_nonzero(step.weights) > 1:
            needed = -0.2 * step.change / length / step.span / step.span
            self._damping = max(2 * self._damping, needed)

    def _evaluate(self, x: Array) -> Point:
        trial = self._objective.evaluate(x, self.point)
        trial.levels = self._region.levels(x)
        return trial

    def _correction(self, step: Step, trial: Point) -> Array | None:
        """The trial point brought back to a curved kink or constraint, to second order."""
        point = self.point
        if np.count_nonzero(step.weights) == 1 and not len(point.levels):
            return None
        move = trial.x - point.x
        values = trial.values[: len(point.values)] - point.jacobian.dot(move)
        shifted = Point(point.x, values, point.worst, jacobian=point.jacobian)
        shifted.normals = point.normals
        shifted.levels = trial.levels - point.normals.dot(move)
        corrected = self._solve(shifted)
        if not corrected.solved:
            return None
        sizes = self._scales.sizes
        first, second = move / sizes, (corrected.target - trial.x) / sizes
        return corrected.target if 0 < second.dot(second) < 0.25 * first.dot(first) else None

    def _move_to(self, trial: Point, step: Step, length: float) -> bool:
        """Accept a trial point, unless the derivatives are not finite there."""
        weights = self._objective.carry(self.point, trial, step.weights)
        self._differentiate(trial)
        if not native.update_lagrangian(
            self.factor,
            self.point.x,
            step.gradient,
            trial.x,
            trial.jacobian,
            weights,
            trial.normals,
            step.multipliers,
            _LEAST_HESSIAN_SCALE,
        ):
            return False
        self.point, self.weights, self._is_measured, self._null_steps = trial, weights, False, 0
        is_short = length < 0.02
        is_futile = (is_short or step.elastic > 0) and not self._is_feasible()
        self._futile_steps = self._futile_steps + 1 if is_futile else 0
        self._budget.count(trial.x, trial.worst)
        if length < 1e-3 and self._budget.nit > 1:
            self._sharpen()
        return True

    def _differentiate(self, point: Point) -> None:
        point.jacobian = self._objective.jacobian(point)
        point.normals = self._region.normals(point.x, point.levels)

    def _is_feasible(self, leniency: float = 1) -> bool:
        point, tol = self.point, leniency * self._feasibility
        if len(self._region.lower) == len(point.x):
            return True
        return self._region.is_met(point.x, point.levels, point.normals, self._scales.sizes, tol)

    def _sharpen(self) -> bool:
        point = self.point
        if not self._objective.sharpen(point) | self._region.sharpen(point.x, point.levels):
            return False
        self._differentiate(point)
        return True

    def _measure(self, step: Step) -> str:
        def gradient(x: Array) -> Array:
            own = self._objective.weighted_gradient(self.point, step.weights, x)
            normals = self._region.normals(x, self._region.levels(x))
            return own + step.multipliers[: len(normals)] @ normals

        self.factor = self._scales.measured_factor(gradient, self.point, step, self._region)
        self._is_measured, self._doubts, self._null_steps, self._damping = True, 0, 0, 0.0
        return ""

    def _leap(self, stretch: float) -> bool:
        """Look far beyond the step: x may be near an inflection, or the Hessian overstated."""
        point, factor, stretch = self.point, self.factor, min(stretch, 1e16)
        self.factor, self._damping = factor / math.sqrt(stretch), self._damping / stretch
        step = self._solve(point)
        weaker, self.factor = self.factor, factor
        if not step.solved or self._budget.spent() or not -step.change > self._scales.noise:
            return False
        trial = self._evaluate(step.target)
        if not (gain := self._gain(trial)):
            return False
        if gain > -0.75 * step.change:
            self.factor = weaker
        return self._move_to(trial, step, 1.0)

    def _gain(self, trial: Point) -> float:
        """The fall in the merit, or zero unless it is clear."""
        point = self.point
        gain = point.worst + self._penalty(point) - trial.worst - self._penalty(trial)
        least = self._scales.accuracy(point) + self._scales.value_error
        return gain if least < gain < math.inf else 0.0

    def _escape(self) -> bool:
        """Start again from a lower point, if x turns out to be a maximum, a saddle or a plateau."""
        point, scales, n = self.point, self._scales, len(self.point.x)
        is_held = (self.multipliers[-n:] != 0) | (self._region.floor == self._region.ceiling)
        has_moved = np.abs(point.x - self._start).max() > 1e-6 * np.abs(point.x).max()
        suspects = (scales.unfelt if has_moved else np.ones(n)) * ~is_held
        downhill = scales.downhill if self._is_measured else None
        for direction in directions(point.x, suspects, downhill):
            for sign in (1, -1):
                if (trial := self._lower_along(sign * direction)) is not None:
                    self._begin(trial)
                    # Only a staircase is flat at two heights.
                    top = self._top(point)
                    self._is_terraced |= not (
                        point.jacobian[top].any() or trial.jacobian[top].any()
                    )
                    self._budget.count(trial.x, trial.worst)
                    return True
        return False

    def _lower_along(self, direction: Array) -> Point | None:
        point = self.point
        broken = self._region.violations(point.levels)
        for x in ray(self._region, point.x, direction):
            trial = self._evaluate(x)
            if not (self._region.violations(trial.levels) <= broken).all():
                return None
            if self._gain(trial) and np.isfinite(self._objective.jacobian(trial)).all():
                return trial
            if not trial.worst <= point.worst + 2 * self._scales.accuracy(point):
                return None
        return None

    def _top(self, point: Point) -> int:
        return int((np.abs(point.values) if self._objective.absolute else point.values).argmax())

    def _widen(self, is_suspect: bool = True) -> bool:
        """Start again with wider differences, if the values turn out to be rounded or noisy."""
        if not (noise := self._objective.widen(self.point, is_suspect)):
            return False
        self._scales = Scales(self.point.x, self._tol, noise)
        self._begin(self.point)
        return True

    def _is_too_coarse(self) -> bool:
        """Whether noise that the user did not declare hides more than the tolerance allows."""
        if self._objective.noise:
            return False
        allowed = max(self._tol, 1e-8) * self.value_scale()
        return self._is_terraced or self._scales.value_error > allowed

    def _conclude(self, step: Step) -> str:
        if len(self._region.A) and self._rests_on_a_violation():
            return "infeasible"
        if self._is_probing:
            # Rounded values show as a slope of exactly zero, and noise as a failed model.
            is_suspect = self._is_measured or not self.point.jacobian[self._top(self.point)].any()
            if self._widen(is_suspect):
                return ""
            is_unexplored = self.point.x is self._start and 1 < len(self._start) <= _MOST_MEASURED
            if is_unexplored and not self._is_measured:
                return self._measure(step)
            if self._escape():
                return self._budget.spent()
            if self._is_too_coarse():
                return "stalled"
        if self._objective.confirm(self.point, self._scales.accuracy(self.point)):
            return "optimal"
        self._budget.count(self.point.x, self.point.worst)
        self._is_measured, self._doubts, self._null_steps = False, 0, 0
        if not math.isfinite(self.point.worst):
            return "stalled" if math.isnan(self.point.worst) else "unbounded_worst_case"
        return self._budget.spent()

    def _rests_on_a_violation(self) -> bool:
        """Whether breaking a linear row within its tolerance accounts for much of the value."""
        point, region = self.point, self._region
        broken = region.violations(np.concatenate([point.levels, region.A.dot(point.x)]))
        worth = broken.dot(np.abs(self.multipliers[: len(broken)]))
        return bool(worth > 0 and worth > 0.01 * max(abs(point.worst), self.value_scale()))

    def _recover(self, step: Step | None, decrease: float) -> str:
        """After a failed subproblem or line search, try each remedy that is left."""
        if self._budget.seconds_left() < 0:
            return "time_limit"
        if self._sharpen():
            return ""
        if not self._is_feasible(100):
            return self._restore()
        if step is None:
            fresh = first_factor(self.point, self._objective.absolute)
            if np.array_equal(fresh, self.factor):
                return "stalled"
            self.factor, self._is_measured = fresh, False
            self._budget.count(self.point.x, self.point.worst)
            return ""
        if not self._is_measured:
            return self._measure(step)
        is_done = self._scales.is_lost_in_noise(decrease, self.point)
        if is_done or self._scales.is_stationary(self.point, step):
            return self._conclude(step)
        return "" if self._widen() else "stalled"

    def _restore(self) -> str:
        """Minimise the violation alone, and start again from there."""
        self._restorations += 1
        if self._restorations > _RESTORATIONS or not len(self.point.levels):
            return "stalled"
        status, x = least_violation(self._region, self.point, self._budget)
        restored = self._objective.evaluate(x)
        if not math.isfinite(restored.worst):
            return "stalled"
        self._begin(restored)
        self._budget.count(restored.x, restored.worst)
        if self._has_run_away() and self._is_feasible(1e3):
            return "unbounded"
        return "infeasible" if status == "infeasible" and not self._is_feasible(100) else ""


def least_violation(region: Region, point: Point, budget: Budget) -> tuple[str, Array]:
    """Minimise the largest violation, which is another minimax problem."""
    violation, linear = Violation(region, point), region.linear_part()
    start = violation.evaluate(point.x)
    for _ in range(2):
        sqp = Sqp(violation, linear, start, DEFAULT_TOLERANCE, budget.side_budget(500))
        status, x = sqp.run(probe=False), sqp.point.x
        if status != "optimal" or sqp.point.worst <= 1e-9:
            return status, x
        # The violation is stationary, but perhaps at a maximum, as at the centre of a sphere.
        start = violation.evaluate(linear.nudged(x))
        if not math.isfinite(start.worst):
            break
    return "infeasible", x
