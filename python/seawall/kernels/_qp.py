"""Dense convex quadratic programs."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from seawall._base.checks import (
    Array,
    as_floats,
    as_matrix,
    as_number,
    as_seconds,
    as_vector,
    require_dense_order,
    require_finite,
)
from seawall._base.errors import InputError
from seawall.kernels._dispatch import native
from seawall.kernels._matrices import as_symmetric, indefinite_error

_NO_LOWER, _NO_UPPER = np.array([-np.inf]), np.array([np.inf])

# Multipliers whose terms cancel to one part in this many leave rounding of 1e-6 in the gap.
_MOST_CANCELLATION = 4e9

_MESSAGES = {
    "optimal": "The optimality conditions hold.",
    "infeasible": "No point meets the limits; `certificate` combines them into a contradiction.",
    "unbounded": "The objective falls without limit along the ray in `certificate`.",
    "inaccurate": "No method met the tolerance; x is the best point found.",
    "time_limit": "The time limit was reached; x is the best point found.",
}


@dataclass(frozen=True, slots=True)
class QPResult:
    """The outcome of `solve_qp`.

    At an optimum ``P @ x + q + A.T @ row_multipliers + bound_multipliers`` is zero. A multiplier
    is positive at an upper limit and negative at a lower one.

    Attributes:
        x: The solution, within its bounds exactly; NaN if infeasible or unbounded.
        objective: Its value; +inf if infeasible and -inf if unbounded.
        status: "optimal", "infeasible", "unbounded", "inaccurate" or "time_limit".
        certificate: If infeasible, weights y on the rows and then the bounds, for which
            ``[A; I].T @ y`` is zero but the weighted limits sum below zero. If unbounded, a ray.
        nit: Pivots and interior-point iterations.
    """

    x: Array
    objective: float
    status: str
    row_multipliers: Array
    bound_multipliers: Array
    certificate: Array | None
    nit: int

    @property
    def success(self) -> bool:
        """Whether feasibility, stationarity and the duality gap were all checked and hold."""
        return self.status == "optimal"

    @property
    def message(self) -> str:
        return _MESSAGES[self.status]


def solve_qp(
    P: ArrayLike | None,
    q: ArrayLike,
    A: ArrayLike | None = None,
    lower: ArrayLike | None = None,
    upper: ArrayLike | None = None,
    bounds: Any = None,
    *,
    start: QPResult | None = None,
    tol: float = 1e-9,
    time_limit: float | None = None,
) -> QPResult:
    """Minimise ``x'Px/2 + q'x`` subject to ``lower <= A @ x <= upper`` and bounds on x.

    Args:
        P: (n, n), positive semidefinite. None makes it a linear program.
        q: (n,).
        A: (m, n). Rows may be dependent.
        lower, upper: (m,), a scalar or None. Equal limits make an equality, and a magnitude of
            1e19 or more is infinite.
        bounds: A `scipy.optimize.Bounds`, or a (lower, upper) pair like the limits above.
        start: The result for a similar problem of the same shape, whose active set is tried first.
        tol: The largest relative residual and duality gap that count as success.
        time_limit: Seconds.

    Example:
        >>> solve_qp([[2, 0], [0, 2]], [0, 0], [[1, 1]], 1, 1).x.round(9)
        array([0.5, 0.5])
    """
    slope = as_floats(q, "q")
    if slope.ndim != 1 or not slope.size:
        slope = as_vector(slope, "q")
    n = len(slope)
    require_dense_order(n, "the QP")
    hessian = np.zeros((n, n)) if P is None else as_symmetric(P, "P", n)
    if A is None and (lower is not None or upper is not None):
        raise InputError("lower and upper limit the rows of A, which is missing; see `bounds`")
    rows = np.empty((0, n)) if A is None else as_floats(A, "A")
    if rows.shape[1:] != (n,):
        rows = as_matrix(np.atleast_2d(rows), "A", None, n)
    m = len(rows)
    least, most = _limits(slope, rows, lower, upper, bounds)
    status, x, y, iterations = native.solve_qp(
        hessian,
        slope,
        rows,
        least,
        most,
        _warm_start(start, m, n),
        as_number(tol, "tol", above=0, below=1),
        as_seconds(time_limit),
    )
    if status == "nonconvex":
        raise indefinite_error(hessian, "P")
    if status in ("infeasible", "unbounded"):
        proof, objective = (y, np.inf) if status == "infeasible" else (x, -np.inf)
        proof = proof / np.abs(proof).max()
        return QPResult(
            np.full(n, np.nan), objective, status, np.zeros(m), np.zeros(n), proof, iterations
        )
    objective = 0.5 * float(x.dot(hessian.dot(x))) + float(slope.dot(x))
    if status == "optimal" and m and _is_lost_in_rounding(hessian, slope, rows, x, y[:m]):
        status = "inaccurate"
    return QPResult(x, objective, status, y[:m], y[m:], None, iterations)


def _is_lost_in_rounding(P: Array, q: Array, A: Array, x: Array, multipliers: Array) -> bool:
    """Whether the multipliers are so large that rounding in the rows could hide any gap."""
    sizes, active = np.abs(x), multipliers.nonzero()[0]
    terms = float(np.abs(multipliers[active]).dot(np.abs(A[active]).dot(sizes)))
    if terms <= _MOST_CANCELLATION * abs(float(q.dot(x))):
        return False
    reach = float(sizes.max())
    scale = (float(np.abs(q).max()) + float(P.diagonal().max()) * reach) * reach
    return terms > _MOST_CANCELLATION * scale > 0


def _reads_as_pairs(bounds: Any) -> bool:
    """Whether the bounds of two variables, written as SciPy has them, would mean something else."""
    kinds = list | tuple if isinstance(bounds, list) else tuple
    if not all(isinstance(side, kinds) and len(side) == 2 for side in bounds):
        return False
    (a, b), (c, d) = as_floats(bounds, "bounds")
    return bool(a <= b and c <= d and b != c)


def _limits(q: Array, A: Array, lower: Any, upper: Any, bounds: Any) -> tuple[Array, Array]:
    """The limits of the rows followed by those of the variables. Also checks q and A."""
    m, n = A.shape
    if bounds is None:
        bounds = (None, None)
    elif hasattr(bounds, "lb"):
        bounds = tuple(side.item() if side.size == 1 else side for side in (bounds.lb, bounds.ub))
    elif not hasattr(bounds, "__len__") or len(bounds) != 2:
        raise InputError("bounds must be a scipy.optimize.Bounds or a (lower, upper) pair")
    elif n == 2 and _reads_as_pairs(bounds):
        warnings.warn(
            "solve_qp reads bounds as (all lower limits, all upper limits), not as a pair for each "
            "variable; pass a scipy.optimize.Bounds to say which you mean",
            stacklevel=3,
        )
    sides = {
        "lower": _NO_LOWER if lower is None else _side(lower, "lower", m),
        "upper": _NO_UPPER if upper is None else _side(upper, "upper", m),
        "bounds' lower": _NO_LOWER if bounds[0] is None else _side(bounds[0], "bounds' lower", n),
        "bounds' upper": _NO_UPPER if bounds[1] is None else _side(bounds[1], "bounds' upper", n),
    }
    least, most, k, is_finite = native.stack_limits(q, A, *sides.values())
    if not is_finite:
        require_finite(q, "q")
        require_finite(A, "A")
    if k < m + n:
        for name, side in sides.items():
            require_finite(side, name, allow_infinite=True)
        place = f"row {k}" if k < m else f"variable {k - m}"
        raise InputError(f"{place} has lower limit {least[k]:g} and upper limit {most[k]:g}")
    return least, most


def _side(value: Any, name: str, size: int) -> Array:
    array = as_floats(value, name)
    if array.ndim == 0:
        return array.reshape(1)
    return array if array.shape == (size,) else as_vector(array, name, size)


def _warm_start(start: QPResult | None, m: int, n: int) -> tuple[Array, Array] | None:
    if start is None:
        return None
    if not isinstance(start, QPResult) or (len(start.row_multipliers), len(start.x)) != (m, n):
        raise InputError(f"start must be the result of a QP with {n} variables and {m} rows")
    if start.certificate is not None:
        return None
    return start.x, np.concatenate([start.row_multipliers, start.bound_multipliers])
