"""A check of a user's derivatives against differences."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from seawall._base.checks import Array, as_number, require_finite
from seawall.solvers._shared.differences import Differences
from seawall.solvers._shared.functions import (
    Function,
    VectorFunction,
    as_function,
    as_start,
    quietly,
)
from seawall.solvers._shared.region import as_bounds


@dataclass(frozen=True, slots=True)
class DerivativeCheck:
    """The outcome of `check_derivatives`.

    Attributes:
        success: Whether every entry agrees.
        message: Names the entry that agrees least, with both its values.
        given, estimated: (m, n), the Jacobian from `jac` and from central differences.
        errors: (m, n), their relative differences.
    """

    success: bool
    message: str
    given: Array
    estimated: Array
    errors: Array


def check_derivatives(
    fun: Function,
    jac: Function | bool,
    x: ArrayLike,
    bounds: Any = None,
    *,
    args: Any = (),
    tol: float = 1e-5,
) -> DerivativeCheck:
    """Compare ``jac(x, *args)`` with differences of ``fun(x, *args)``, taken within the bounds.

    `fun` returns a scalar or (m,), and `jac` returns (n,) or (m, n).

    Example:
        >>> check_derivatives(lambda x: x**2, lambda x: np.diag(x), [3.0]).message
        'Entry [0, 0] agrees least: jac gives 3, differences give 6.'
    """
    tolerance, point = as_number(tol, "tol", above=0), as_start(x, "x")
    lower, upper = as_bounds(bounds, "bounds", len(point))
    point = np.clip(point, lower, upper)
    derivative = jac if jac is True else as_function(jac, "jac")
    function = VectorFunction(fun, derivative, args, lower, upper)
    differences = Differences(lower, upper)
    with quietly():
        values = function(point)
        require_finite(values, "fun(x)")
        given = function.jacobian(point, values)
        differences.sharpen(function, point, values)
        estimated = differences.jacobian(function, point, values)
        # An entry that is zero is judged against the error that differencing it may have.
        errors = np.abs(given - estimated) / (
            np.maximum(np.abs(given), np.abs(estimated))
            + differences.uncertainty(function, point, values) / tolerance
            + 1e-300
        )
    errors = np.where(np.isnan(errors), np.inf, errors)
    errors[:, lower == upper] = 0
    i, j = np.unravel_index(errors.argmax(), errors.shape)
    message = (
        f"Entry [{i}, {j}] agrees least: "
        f"jac gives {given[i, j]:.8g}, differences give {estimated[i, j]:.8g}."
    )
    return DerivativeCheck(bool(errors[i, j] <= tolerance), message, given, estimated, errors)
