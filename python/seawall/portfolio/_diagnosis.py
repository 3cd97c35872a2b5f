"""Says why no portfolio is feasible, in the user's own names for the limits."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from seawall._base.errors import InfeasibleError
from seawall.portfolio._formulation import LEAST_RISK, MOST_RETURN, Formulation, Goal
from seawall.portfolio.mandate._rules import ConvexRule, LinearRule, Mandate
from seawall.solvers.convex.minimize import minimize
from seawall.solvers.convex.problem import Outcome, Settings, Term
from seawall.solvers.convex.terms import Affine, Sum

Rule = LinearRule | ConvexRule


def _number(value: float, beside: float = math.nan) -> str:
    """Short, but with enough digits to differ from the number `beside` it."""
    is_round = math.isfinite(value) and abs(round(value, 2) - value) < 1e-10 * abs(value) + 1e-15
    if is_round and f"{value:.9g}" != f"{beside:.9g}":
        return f"{value + 0.0:.2f}"
    digits = next((d for d in (6, 9, 12) if f"{value:.{d}g}" != f"{beside:.{d}g}"), 17)
    return f"{value:.{digits}g}"


def _joined(names: Sequence[str]) -> str:
    return names[0] if len(names) == 1 else f"{', '.join(names[:-1])} and {names[-1]}"


def check_against_bounds(mandate: Mandate) -> None:
    """Raise for what the bounds alone rule out, which needs no solver."""
    lower, upper = mandate.lower, mandate.upper
    if (lower > upper).any():
        j = int((lower > upper).argmax())
        raise InfeasibleError(
            f"{mandate.assets.name(j)} has lower bound {_number(lower[j], upper[j])} above its "
            f"upper bound {_number(upper[j], lower[j])}",
            ("the bounds",),
        )
    for name, row, least, most in mandate.linear_rules:
        if least > most:
            raise InfeasibleError(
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
        raise InfeasibleError(message, (name, "the bounds"))


class Diagnosis:
    """Explains a problem that the engine has proved infeasible."""

    def __init__(self, formulation: Formulation, length: float, settings: Settings) -> None:
        self._formulation = formulation
        self._frame = formulation.frame(length, settings.deadline)
        self._settings = replace(settings, observer=None, epsilon=None)

    def error(self, goal: Goal) -> InfeasibleError:
        mandate = self._formulation.mandate
        rules: list[Rule] = [*mandate.linear_rules, *mandate.convex_rules]
        target = self._formulation.target(goal)
        if target and not self._is_infeasible(rules):
            return self._unreachable(goal, target[0], rules)
        conflict = self._irreducible([], rules)
        return self._conflicting(conflict[-1], conflict[:-1], rules)

    def _minimize(self, objective: Term, rules: Sequence[Rule]) -> Outcome:
        linear = [rule for rule in rules if isinstance(rule, LinearRule)]
        convex = [rule for rule in rules if isinstance(rule, ConvexRule)]
        problem = self._formulation.problem(objective, self._frame, linear, convex)
        return minimize(problem, self._settings)

    def _is_infeasible(self, rules: Sequence[Rule]) -> bool:
        return self._minimize(Sum([]), rules).status == "infeasible"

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

    def _least(self, term: Term, rules: Sequence[Rule]) -> float:
        outcome = self._minimize(term, rules)
        return {"optimal": outcome.objective, "unbounded": -math.inf}.get(outcome.status, math.nan)

    def _unreachable(self, goal: Goal, target: ConvexRule, rules: list[Rule]) -> InfeasibleError:
        """The range runs between the two ends of the efficient frontier."""
        for_return = goal.min_return is not None
        best = target.sign * self._least(target.make_term(self._frame), rules)
        opposite = self._formulation.terms(LEAST_RISK if for_return else MOST_RETURN, self._frame)
        other = self._minimize(opposite.objective, rules)
        far = target.sign * math.inf
        if other.status == "optimal" and other.x is not None:
            far = target.sign * target.make_term(self._frame).value(other.x)
        ends = (min(far, best), best) if for_return else (best, max(far, best))
        if math.isnan(best):
            return InfeasibleError(
                f"{target.name}={target.level:g} is out of reach", (target.name,)
            )
        shown = _number(best, target.level)
        return InfeasibleError(
            f"{target.name}={_number(target.level, best)} is out of reach: the "
            f"{'highest return' if for_return else 'lowest risk'} is {shown}, and efficient "
            f"portfolios range from {_number(ends[0])} to {_number(ends[1])}",
            (target.name,),
            ends,
        )

    def _range(self, rule: Rule, others: Sequence[Rule]) -> tuple[float, float]:
        """What the other rules leave for this one's quantity; NaN if they conflict themselves."""
        if isinstance(rule, ConvexRule):
            return self._least(rule.make_term(self._frame), others), math.inf
        rising, falling = (Affine(sign * rule.row, 0.0, self._frame.length) for sign in (1, -1))
        return self._least(rising, others), -self._least(falling, others)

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
