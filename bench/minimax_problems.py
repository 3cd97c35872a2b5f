"""The published minimax test problems, with derivatives by complex steps."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

Case = dict[str, Any]
Function = Callable[..., Any]


def _load(name: str) -> dict[str, Case]:
    cases = json.loads((Path(__file__).parent / name).read_text())
    return {case["name"]: case for case in cases}


DISCRETE = _load("discrete_minimax.json")
CONTINUOUS = _load("continuous_minimax.json")


def compiled(expression: str, arguments: str = "x") -> Function:
    return eval(f"lambda {arguments}: {expression}", {"np": np})


def complex_step(fun: Function) -> Function:
    """The derivative in the first argument, exact to rounding."""

    def derivative(x: Any, *rest: Any) -> Any:
        points = x + 1e-30j * np.eye(len(x))
        return np.array([fun(point, *rest) for point in points]).imag.T * 1e30

    return derivative


def limits(case: Case, derivatives: bool = True) -> dict[str, Any]:
    """A case's bounds and constraints, as keyword arguments."""
    constraints = []
    for kind, lower in (("eq", 0.0), ("ineq", -np.inf)):
        if kind not in case:
            continue
        fun, origin = compiled(case[kind]), np.zeros(len(case["x0"]))
        if case.get("linear"):
            rows, offset = complex_step(fun)(origin), fun(origin)
            constraints.append(LinearConstraint(rows, lower - offset, -offset))
        else:
            jac = complex_step(fun) if derivatives else "2-point"
            constraints.append(NonlinearConstraint(fun, lower, 0.0, jac))
    floor = [-np.inf if limit is None else limit for limit in case.get("lower", ())]
    return {"bounds": Bounds(floor, np.inf) if floor else None, "constraints": constraints}
