"""Arrays of affine expressions, held as one sparse matrix."""

import copy
import operator
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from seawall._base.checks import Array, Indices

Matrix: TypeAlias = "sparse.csr_array[np.float64, tuple[int, int]]"


def from_rows(data: Array, indices: Any, starts: Any, width: int) -> Matrix:
    return sparse.csr_array((data, indices, starts), shape=(len(starts) - 1, width))


class Affine:
    """An array whose entries are affine in a program's variables.

    It indexes and broadcasts like a NumPy array. Row i of `matrix` holds the coefficients of the
    ith entry in C order; variables made after the expression have no column.
    """

    __array_ufunc__ = None  # So that `array * affine` comes here.

    def __init__(self, constant: ArrayLike, matrix: "Matrix | None" = None) -> None:
        self.constant = np.asarray(constant, dtype=np.float64)
        self.matrix: Matrix = (
            sparse.csr_array((self.constant.size, 0)) if matrix is None else matrix
        )

    @staticmethod
    def join(parts: Sequence["Affine"]) -> "Affine":
        """The entries of all the parts, as one vector."""
        if not parts:
            return Affine(np.empty(0))
        width = max(part.matrix.shape[1] for part in parts)
        matrix = sparse.vstack([part.widened(width) for part in parts], format="csr")
        return Affine(np.concatenate([part.constant.ravel() for part in parts]), matrix)

    @staticmethod
    def side_by_side(parts: Sequence["Affine"]) -> "Affine":
        """Vectors and matrices of one length, as the columns of a matrix."""
        starts = np.cumsum([0] + [part.constant.size for part in parts])
        places = [start + part._places() for start, part in zip(starts, parts, strict=False)]
        return Affine.join(parts)._take(np.column_stack(places))

    @property
    def shape(self) -> tuple[int, ...]:
        return self.constant.shape

    def widened(self, width: int) -> Matrix:
        if width == self.matrix.shape[1]:
            return self.matrix
        matrix = copy.copy(self.matrix)  # Shares the arrays, and skips the constructor's checks.
        shape: Any = matrix.shape[0], width
        matrix.resize(shape)
        return matrix

    def at(self, x: Array) -> Array:
        product: Any = self.matrix @ x[: self.matrix.shape[1]]
        return np.asarray(product.reshape(self.shape) + self.constant)

    def _places(self) -> Indices:
        return np.arange(self.constant.size).reshape(self.shape)

    def _take(self, places: Indices) -> "Affine":
        return Affine(self.constant.ravel()[places], self.matrix[np.ravel(places)])

    def reshape(self, *shape: int) -> "Affine":
        return Affine(self.constant.reshape(shape), self.matrix)

    def broadcast(self, shape: tuple[int, ...]) -> "Affine":
        return self if shape == self.shape else self._take(np.broadcast_to(self._places(), shape))

    def __getitem__(self, key: Any) -> "Affine":
        return self._take(self._places()[key])

    def _combine(
        self, other: "Affine | ArrayLike", operation: Callable[[Any, Any], Any]
    ) -> "Affine":
        if not isinstance(other, Affine):
            constant = operation(self.constant, np.asarray(other))
            return Affine(constant, self.broadcast(constant.shape).matrix)
        constant = operation(self.constant, other.constant)
        width = max(self.matrix.shape[1], other.matrix.shape[1])
        left, right = (part.broadcast(constant.shape).widened(width) for part in (self, other))
        return Affine(constant, operation(left, right))

    def __add__(self, other: "Affine | ArrayLike") -> "Affine":
        return self._combine(other, operator.add)

    def __mul__(self, factor: ArrayLike) -> "Affine":
        constant = self.constant * np.asarray(factor)
        # A shallow copy shares the pattern, and skips the checks that take most of the time.
        matrix = copy.copy(self.broadcast(constant.shape).matrix)
        factors = np.broadcast_to(factor, constant.shape).ravel()
        matrix.data = matrix.data * np.repeat(factors, np.diff(matrix.indptr))
        return Affine(constant, matrix)

    __radd__ = __add__
    __rmul__ = __mul__

    def __neg__(self) -> "Affine":
        return self * -1.0

    def __sub__(self, other: "Affine | ArrayLike") -> "Affine":
        return self._combine(other, operator.sub)

    def __rsub__(self, other: ArrayLike) -> "Affine":
        return -self + other

    def __matmul__(self, right: ArrayLike) -> "Affine":
        """Multiply the last axis by a dense vector or matrix."""
        factor = np.asarray(right, dtype=np.float64)
        if factor.ndim == 1 and self.shape == factor.shape:
            # A dense row spares sorting the coefficients of a long vector.
            row: Any = self.matrix.T @ factor
            used = np.flatnonzero(row)
            return Affine(
                self.constant @ factor, from_rows(row[used], used, [0, len(used)], len(row))
            )
        if factor.ndim == 1:
            return (self * factor).sum()
        blocks: Any = sparse.csr_array(factor.T)
        if len(self.shape) > 1:
            blocks = sparse.kron(sparse.eye_array(int(np.prod(self.shape[:-1]))), blocks, "csr")
        return Affine(self.constant @ factor, sparse.csr_array(blocks @ self.matrix))

    def sum(self) -> "Affine":
        """Sum over the last axis."""
        length, old = self.shape[-1], self.matrix
        if length == 1:
            return self.reshape(*self.shape[:-1])
        if length == 0:
            return Affine(self.constant.sum(axis=-1))
        starts = old.indptr[::length].copy()
        matrix = from_rows(old.data.copy(), old.indices.copy(), starts, old.shape[1])
        matrix.sum_duplicates()
        return Affine(self.constant.sum(axis=-1), matrix)

    def sum_by(self, groups: Indices, count: int) -> "Affine":
        """Sum a vector's entries into `count` groups."""
        members: Any = from_rows(np.ones(len(groups)), groups, np.arange(len(groups) + 1), count).T
        return Affine(members @ self.constant, sparse.csr_array(members.tocsr() @ self.matrix))
