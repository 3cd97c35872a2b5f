"""Checks of symmetric and semidefinite matrices."""

import math
from typing import Any

import numpy as np

from seawall._base.checks import Array, as_floats, require_dense_order, require_finite
from seawall._base.errors import InputError
from seawall.kernels._dispatch import native

_ASYMMETRY = 1e-7
_INDEFINITENESS = 1e-9


def as_symmetric(value: Any, name: str, order: int | None = None) -> Array:
    """A finite symmetric matrix in C order, with asymmetry from rounding averaged out."""
    shape: Any = getattr(value, "shape", ())
    if len(shape) == 2 and shape[0] == shape[1]:
        require_dense_order(shape[0], name)
    matrix = as_floats(value, name)
    square = matrix.ndim == 2 and matrix.shape[0] == matrix.shape[1] and matrix.size > 0
    if not square or order not in (None, len(matrix)):
        wanted = "a square matrix" if order is None else f"a {order} x {order} matrix"
        raise InputError(f"{name} must be {wanted}, but its shape is {matrix.shape}")
    ordered = matrix.T if matrix.flags.f_contiguous else np.ascontiguousarray(matrix)
    asymmetry = native.asymmetry(ordered)
    if math.isnan(asymmetry):
        require_finite(matrix, name)
    if asymmetry > _ASYMMETRY:
        i, j = np.unravel_index(np.abs(matrix - matrix.T).argmax(), matrix.shape)
        raise InputError(
            f"{name} is not symmetric: [{i}, {j}] is {matrix[i, j]:.9g} "
            f"but [{j}, {i}] is {matrix[j, i]:.9g}"
        )
    return ordered if asymmetry < 1e-15 else np.ascontiguousarray((ordered + ordered.T) / 2)


def is_semidefinite(matrix: Array) -> bool:
    """Whether a matrix from `as_symmetric` is positive semidefinite, up to rounding."""
    return native.is_semidefinite(matrix, _INDEFINITENESS)


def indefinite_error(matrix: Array, name: str, remedy: str = "") -> InputError:
    eigenvalues = np.linalg.eigvalsh(matrix)
    return InputError(
        f"{name} is not positive semidefinite: its smallest eigenvalue is {eigenvalues[0]:.6g} "
        f"(the largest is {eigenvalues[-1]:.6g}){remedy}"
    )


def as_semidefinite(value: Any, name: str, order: int | None = None) -> Array:
    """A symmetric positive semidefinite matrix."""
    matrix = as_symmetric(value, name, order)
    if not is_semidefinite(matrix):
        raise indefinite_error(matrix, name)
    return matrix


def nearest_semidefinite(matrix: Array) -> Array:
    """The semidefinite matrix nearest in the Frobenius norm (Higham, 1988)."""
    eigenvalues, vectors = np.linalg.eigh(matrix)
    root: Array = vectors * np.sqrt(np.maximum(eigenvalues, 0))
    return root @ root.T
