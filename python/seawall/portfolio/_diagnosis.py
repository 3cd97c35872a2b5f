"""Says why no portfolio is feasible, in the user's own names for the limits."""

from __future__ import annotations

import math
import time
from collections.abc import Sequence

import numpy as np

from seawall._base.checks import Array
from seawall._base.errors import InfeasibleError
from seawall.kernels._dispatch import native
from seawall.portfolio._formulation import (
    LEAST_RISK,
    MOST_RETURN,
    TIE,
    Formulation,
    Goal,
)
from seawall.portfolio._model import CLOCK
from seawall.portfolio.mandate._rules import Cap, LinearRule
from seawall.solvers._shared.outcome import Outcome

Rule = LinearRule | Cap
_MOST_NAMED = 5


def _number(value: float, beside: float = math.nan) -> str:
    """Short, but with enough digits to differ from the number `beside` it."""
    is_round = math.isfinite(value) and abs(round(value, 2) - value) < 1e-10 * abs(value) + 1e-15
    if is_round and f"{value:.9g}" != f"{beside:.9g}":
        return f"{value + 0.0:.2f}"
    digits = next((d for d in (6, 9, 12) if f"{value:.{d}g}" != f"{beside:.{d}g}"), 17)
    return f"{value:.{digits}g}"


def _joined(names: Sequence[str]) -> str:
    if len(names) > _MOST_NAMED + 1:
        names = [*names[: _MOST_NAMED - 1], f"{len(names) - _MOST_NAMED} more limits", names[-1]]
    return names[0] if len(names) == 1 else f"{', '.join(names[:-1])} and {names[-1]}"


def explain_infeasible(
    formulation: Formulation, goal: Goal, target: Cap | None, tol: float
) -> InfeasibleError:
    """The error for a problem that the engine has proved infeasible."""
    return _against_bounds(formulation) or _Diagnosis(formulation, tol).error(goal, target)


def _against_bounds(formulation: Formulation) -> InfeasibleError | None:
    """What the bounds alone rule out, which needs no solver."""
    mandate = formulation.mandate
    lower, upper = mandate.lower, mandate.upper
    if (lower > upper).any():
        j = int((lower > upper).argmax())
        if mandate.frame.lower[j] <= mandate.frame.upper[j]:
            return InfeasibleError(
                f"{formulation.assets.name(j)} is held too far outside its bounds for max_trade",
                ("max_trade", "the bounds"),
            )
        return InfeasibleError(
            f"{formulation.assets.name(j)} has lower bound {_number(lower[j], upper[j])} above its "
            f"upper bound {_number(upper[j], lower[j])}",
            ("the bounds",),
        )
    for name, row, least, most in mandate.linear_rules:
        if least > most:
            return InfeasibleError(
                f"{name} has lower limit {_number(least, most)} above its upper limit "
                f"{_number(most, least)}",
                (name,),
            )
        used = row != 0
        ends = row[used] * lower[used], row[used] * upper[used]
        low, high = float(np.minimum(*ends).sum()), float(np.maximum(*ends).sum())
        whose = "the assets'" if name == "the budget" else "its assets'"
        plain = bool((row >= 0).all())
        if high < least - 1e-12 * abs(least):
            message = (
                f"{name} needs {_number(least, high)} but {whose} {'upper ' * plain}bounds "
                f"allow {_number(high, least)}"
            )
        elif low > most + 1e-12 * abs(most):
            message = (
                f"{name} allows {_number(most, low)} but {whose} {'lower ' * plain}bounds "
                f"need {_number(low, most)}"
            )
        else:
            continue
        return InfeasibleError(message, (name, "the bounds"))
    return None


def _least(outcome: Outcome) -> float:
    return {"optimal": outcome.objective, "unbounded": -math.inf}.get(outcome.status, math.nan)


def _breadth(rule: Rule) -> float:
    return float(np.count_nonzero(rule.row)) if isinstance(rule, LinearRule) else math.inf


class _Diagnosis:
    def __init__(self, formulation: Formulation, tol: float) -> None:
        self._formulation, self._tol = formulation, tol
        self._solver = native.Solver()

    def error(self, goal: Goal, target: Cap | None) -> InfeasibleError:
        rules: list[Rule] = [*self._formulation.mandate.linear_rules, *self._formulation.caps]
        if target and (best := self._minimize(target.term, rules)).status != "infeasible":
            return self._unreachable(goal, target, _least(best), rules)
        conflict = self._irreducible([], rules)
        # A long conflict is told as what its many parts need of the widest.
        last = conflict[-1] if len(conflict) <= _MOST_NAMED else max(conflict, key=_breadth)
        return self._conflicting(last, [rule for rule in conflict if rule is not last], rules)

    def _minimize(
        self, objective: native.Term, rules: Sequence[Rule], start: Array | None = None
    ) -> Outcome:
        formulation = self._formulation
        linear = [rule for rule in rules if isinstance(rule, LinearRule)]
        caps = [rule for rule in rules if isinstance(rule, Cap)]
        region = formulation.mandate.region_of(linear)
        seconds = CLOCK.deadline - time.monotonic()
        settings = False, self._tol, 0.0, seconds, None, -1
        return Outcome(
            *self._solver.minimize([(1.0, objective)], caps, region, None, start, *settings)
        )

    def _is_infeasible(self, rules: Sequence[Rule]) -> bool:
        return self._minimize(native.weighted_sum([]), rules).status == "infeasible"

    def _irreducible(self, kept: list[Rule], rules: list[Rule]) -> list[Rule]:
        """The rules without which the conflict would go, found by halving (Junker, 2004)."""
        if len(rules) <= 1:
            return rules
        first, second = rules[: len(rules) // 2], rules[len(rules) // 2 :]
        if self._is_infeasible(kept + first):
            return self._irreducible(kept, first)
        second = self._irreducible(kept + first, second)
        if self._is_infeasible(kept + second):
            return second
        return self._irreducible(kept + second, first) + second

    def _other_end(self, goal: Goal, target: Cap, rules: list[Rule]) -> float:
        """The least of the target's term among the portfolios that do best without a target."""
        opposite = self._formulation.objective(LEAST_RISK if goal.max_risk is None else MOST_RETURN)
        first = self._minimize(opposite, rules)
        if first.status != "optimal" or first.x is None:
            return math.inf
        value = target.term.value(first.x)
        step = Cap("a gain", target.term, value - TIE * target.term.scale)
        probe = self._minimize(opposite, [*rules, step], first.x)
        if (
            probe.status == "infeasible"
            or probe.lower_bound > first.objective + 1e-13 * first.scale
        ):
            return value
        tie = Cap("the optimum", opposite, first.objective)
        second = self._minimize(target.term, [*rules, tie], first.x)
        return second.objective if second.objective < value - TIE * second.scale else value

    def _unreachable(
        self, goal: Goal, target: Cap, least: float, rules: list[Rule]
    ) -> InfeasibleError:
        """The range runs between the two ends of the efficient frontier."""
        for_return = goal.min_return is not None
        sign = -1 if for_return else 1
        level, best = sign * target.level, sign * least
        if math.isnan(best):
            return InfeasibleError(f"{target.name}={level:g} is out of reach", (target.name,))
        far = sign * max(self._other_end(goal, target, rules), least)
        ends = (far, best) if for_return else (best, far)
        shown = _number(best, level)
        return InfeasibleError(
            f"{target.name}={_number(level, best)} is out of reach: the "
            f"{'highest return' if for_return else 'lowest risk'} is {shown}, and efficient "
            f"portfolios range from {_number(ends[0])} to {_number(ends[1])}",
            (target.name,),
            ends,
        )

    def _range(self, rule: Rule, others: Sequence[Rule]) -> tuple[float, float]:
        """What the other rules leave for this one's quantity; NaN if they conflict themselves."""
        if isinstance(rule, Cap):
            return _least(self._minimize(rule.term, others)), math.inf
        rising, falling = (native.affine(sign, rule.row, None) for sign in (1, -1))
        return _least(self._minimize(rising, others)), -_least(self._minimize(falling, others))

    def _conflicting(self, last: Rule, others: list[Rule], rules: list[Rule]) -> InfeasibleError:
        names = tuple(rule.name for rule in [*others, last])
        culprits = _joined([*names[:-1], "the bounds"])
        low, high = self._range(last, others)
        # Rules outside the conflict may narrow the range further, and the user must meet those too.
        whole = self._range(last, [rule for rule in rules if rule is not last])
        least, most = (
            (last.lower, last.upper) if isinstance(last, LinearRule) else (-math.inf, last.level)
        )
        side = 0 if low > most else 1
        if not math.isnan(whole[side]) and not math.isclose(
            whole[side], (low, high)[side], rel_tol=1e-6
        ):
            (low, high), culprits = whole, _joined([*names[:-1], "the other limits"])
        if high < least:
            clash = f"needs {_number(least, high)} but {culprits} allow {_number(high, least)}"
        elif low > most:
            clash = f"allows {_number(most, low)} but {culprits} need {_number(low, most)}"
        else:
            return InfeasibleError(f"{last.name} conflicts with {culprits}", (*names, "the bounds"))
        return InfeasibleError(f"{last.name} {clash}", (*names, "the bounds"), (low, high))
