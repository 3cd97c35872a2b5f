"""Checks of symmetric and semidefinite matrices."""

import math
from typing import Any

import numpy as np

from seawall._base.checks import Array, as_floats, require_dense_order, require_finite
from seawall._base.errors import InputError
from seawall.kernels._dispatch import native

_ASYMMETRY = 1e-7
INDEFINITENESS = 1e-9
# Entries with fewer digits than this, in units of correlation, were chosen and not rounded.
_COARSEST_ROUNDING = 3e-4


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
    return native.is_semidefinite(matrix, INDEFINITENESS)


def _rounding_error(matrix: Array) -> Array:
    """The most by which each entry was moved, if all are float32s or have few decimal digits."""
    sizes = np.abs(matrix)
    error = np.zeros_like(sizes)
    if sizes.max() < 1e38 and (sizes.astype(np.float32) == sizes).all():
        # Sums that were made in float32 are off by several of its steps.
        error += 2.0**-21 * np.sqrt(np.outer(sizes.diagonal(), sizes.diagonal()))
    decades = 10.0 ** np.floor(np.log10(np.where(sizes > 1e-290, sizes, 1)))
    for unit in (decades, 10.0 ** np.floor(np.log10(sizes.max()))):
        for digits in range(12):
            steps = sizes / (step := unit * 10.0**-digits)
            if np.abs(steps - np.rint(steps)).max() < 1e-3:
                error = np.maximum(error, np.where(sizes > 0, step / 2, 0))
                break
    return error


def is_rounded_semidefinite(matrix: Array) -> bool:
    """Whether the rounding of its storage can explain why a symmetric matrix is indefinite."""
    variances = matrix.diagonal()
    if variances.min() < 0 or matrix[variances == 0].any():
        return False
    deviations = np.sqrt(np.where(variances > 0, variances, 1))
    units = np.outer(deviations, deviations)
    error = _rounding_error(matrix) / units
    if not 0 < np.median(error[matrix != 0]) <= _COARSEST_ROUNDING:
        return False
    # Errors of random sign move an eigenvalue by less than this (Bandeira and van Handel, 2016).
    reach = 2 * float(np.linalg.norm(error, axis=1).max())
    return native.is_semidefinite(matrix / units, reach)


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
