"""The function of two players, f(x, y)."""

from typing import Any

import numpy as np

from seawall._base.checks import Array
from seawall.solvers._shared.functions import (
    as_arguments,
    as_derivative,
    as_function,
    as_output,
    refuse_truth_values,
)


class Payoff:
    """A user's f(x, y) and its gradients, counted and checked. Scenarios are rows of y."""

    def __init__(
        self, fun: Any, jac_x: Any, jac_y: Any, args: Any, vectorized: bool = False
    ) -> None:
        self._fun, self._args = as_function(fun, "fun"), as_arguments(args)
        self._jac_x, self._jac_y = as_derivative(jac_x, "jac_x"), as_derivative(jac_y, "jac_y")
        self.vectorized, self.has_gradient_x = vectorized, self._jac_x is not None
        self.has_gradient_y = self._jac_y is not None
        self.nfev = self.njev = 0

    def values(self, x: Array, scenarios: Array) -> Array:
        count = len(scenarios)
        self.nfev += count
        if self.vectorized and count:
            output = self._fun(x.copy(), np.array(scenarios.T, order="C"), *self._args)
            refuse_truth_values(output, "fun(x, y)")
            return as_output(output, "the vectorized fun(x, y)", (count,))
        values = np.empty(count)
        for k, y in enumerate(np.array(scenarios, order="C")):
            output = self._fun(x.copy(), y, *self._args)
            if not isinstance(output, float):
                refuse_truth_values(output, "fun(x, y)")
                output = as_output(output, "fun(x, y)", ())
            values[k] = output
        return values

    def gradient_x(self, x: Array, y: Array) -> Array | None:
        """None if the user gave none."""
        if self._jac_x is None:
            return None
        return as_output(self._jac_x(x.copy(), y.copy(), *self._args), "jac_x(x, y)", x.shape)

    def gradient_y(self, x: Array, y: Array) -> Array | None:
        if self._jac_y is None:
            return None
        return as_output(self._jac_y(x.copy(), y.copy(), *self._args), "jac_y(x, y)", y.shape)
