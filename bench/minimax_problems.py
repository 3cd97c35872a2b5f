"""The published minimax test problems, with derivatives by complex steps."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

import seawall as sw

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


def continuous_arguments(case: Case, derivatives: bool = True) -> dict[str, Any]:
    """A case as keyword arguments of `continuous_minimax`, with the book's curvature."""
    fun, shape = compiled(case["f"], "x, y"), case["Y"]
    if shape["type"] == "box":
        uncertainty = sw.Box(shape["lower"], shape["upper"])
    elif shape["type"] == "simplex":
        uncertainty = sw.Simplex(case["m"])
    else:
        rows, origin = compiled(shape["ineq"], "y"), np.zeros(case["m"])
        uncertainty = sw.Polytope(complex_step(rows)(origin), -rows(origin))
    curvature = "convex" if case["y_structure"] in ("convex", "linear") else "concave"
    arguments = {"fun": fun, "x0": case["x0"], "uncertainty": uncertainty, "curvature": curvature}
    if derivatives:
        swapped = complex_step(lambda y, x: fun(x, y))
        arguments |= {"jac_x": complex_step(fun), "jac_y": lambda x, y: swapped(y, x)}
    return arguments | limits(case, derivatives)
