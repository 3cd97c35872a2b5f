"""A user's f(x, v) and its derivatives: batched, counted and checked."""

from typing import Any

import numpy as np

from seawall._base.checks import Array, as_floats, describe_nonfinite
from seawall._base.errors import InputError
from seawall.solvers._shared.functions import (
    Function,
    as_arguments,
    as_derivative,
    as_function,
    as_output,
)
from seawall.solvers.stochastic._affine import MAX_ENTRIES

BATCH = 8192


class System:
    """Disturbances are rows here, and columns for a vectorised f.

    Attributes:
        outputs: The length of f.
        fault: Describes the last place where f was not finite.
    """

    def __init__(
        self, fun: Any, jac_x: Any, jac_v: Any, args: Any, vectorized: bool, x: Array, v: Array
    ) -> None:
        self._fun, self._args = as_function(fun, "fun"), as_arguments(args)
        self.jac_x, self.jac_v = as_derivative(jac_x, "jac_x"), as_derivative(jac_v, "jac_v")
        self.vectorized, self.fault = bool(vectorized), ""
        self.nfev, self.njev = 1, 0
        first = self._fun(x.copy(), (v[:, None] if vectorized else v).copy(), *self._args)
        if vectorized and isinstance(first, list | tuple):
            first = _broadcast(first, (len(first),), 1)
        output = as_floats(first, "fun(x, v)")
        if output.size == 0 or output.squeeze().ndim > 1:
            raise InputError(f"fun(x, v) must be a non-empty vector, not of shape {output.shape}")
        self.outputs = output.size

    def values(self, x: Array, points: Array) -> Array:
        """(count, k)."""
        self.nfev += len(points)
        values = self._call(self._fun, "fun(x, v)", x, points, (self.outputs,))
        if not np.isfinite(values).all():
            row, entry = np.argwhere(~np.isfinite(values))[0]
            kind = describe_nonfinite(values[row, entry])
            self.fault = f"fun(x, v)[{entry}] is {kind} at x = {x}, v = {points[row]}"
        return values

    def slopes(self, variable: str, x: Array, points: Array) -> Array:
        """(count, k, n) for the variable "x", and (count, k, m) for "v"."""
        self.njev += len(points)
        function, size = (self.jac_x, len(x)) if variable == "x" else (self.jac_v, points.shape[1])
        assert function is not None
        return self._call(function, f"jac_{variable}(x, v)", x, points, (self.outputs, size))

    def require_finite(self, value: Any, remedy: str = "") -> None:
        """Explain why something computed from f is not finite."""
        if not np.isfinite(value).all():
            cause = self.fault or "the loss overflows, or a derivative of fun is not finite"
            raise InputError(cause + remedy)

    def _call(
        self, function: Function, name: str, x: Array, points: Array, shape: tuple[int, ...]
    ) -> Array:
        require_room(len(points) * int(np.prod(shape)), f"{name} at {len(points):,} points")
        output = np.empty((len(points), *shape))
        if self.vectorized:
            for first in range(0, len(points), BATCH):
                batch = np.array(points[first : first + BATCH].T, order="C")
                returned = _broadcast(function(x.copy(), batch, *self._args), shape, batch.shape[1])
                part = as_output(returned, f"the vectorized {name}", (*shape, batch.shape[1]))
                output[first : first + BATCH] = np.moveaxis(part, -1, 0)
        else:
            for i, v in enumerate(points.copy()):
                output[i] = as_output(function(x.copy(), v, *self._args), name, shape)
        return output


def _broadcast(output: Any, shape: tuple[int, ...], count: int) -> Any:
    """In a list, an entry that does not depend on v may be one number for the whole batch."""
    if not shape:
        return np.full(count, output) if np.isscalar(output) else output
    if isinstance(output, list | tuple) and len(output) == shape[0]:
        return [_broadcast(entry, shape[1:], count) for entry in output]
    return output


def require_room(entries: int, what: str) -> None:
    if entries > MAX_ENTRIES:
        raise InputError(f"{what} would take {entries:,} numbers; the limit is {MAX_ENTRIES:,}")
