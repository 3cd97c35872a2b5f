"""The damped BFGS update of a Cholesky factor."""

import numpy as np
from numpy.typing import ArrayLike

from seawall._base.checks import Array, as_matrix, as_vector
from seawall._base.errors import InputError
from seawall.kernels._dispatch import native


def bfgs_update(factor: ArrayLike, step: ArrayLike, gradient_change: ArrayLike) -> Array:
    """The Cholesky factor of a Hessian after one BFGS update with Powell's damping, in O(n²).

    Where the curvature along the step is below a fifth of what the Hessian expects, the gradient
    change is blended with the expected one, so the result is always positive definite.

    Args:
        factor: (n, n), lower triangular with a positive diagonal, as from `np.linalg.cholesky`.
        step: (n,), the change in x. A zero step changes nothing.
        gradient_change: (n,).

    Example:
        >>> bfgs_update(np.eye(2), [1, 0], [4, 0])
        array([[2., 0.],
               [0., 1.]])
    """
    move = as_vector(step, "step")
    n = len(move)
    change = as_vector(gradient_change, "gradient_change", n)
    upper = np.array(as_matrix(factor, "factor", n, n).T, order="C")
    if np.tril(upper, -1).any() or upper.diagonal().min() <= 0:
        raise InputError("factor must be lower triangular with a positive diagonal")
    updated = native.update_bfgs(upper, move, change, 1.0)
    if not (np.isfinite(upper).all() and (updated or not move.any())):
        raise InputError("the update overflows; rescale step and gradient_change")
    return upper.T
