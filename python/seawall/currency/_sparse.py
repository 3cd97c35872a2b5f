"""The programs of many currencies, stated for the shared sparse solvers."""

from importlib.util import find_spec
from math import inf, sqrt
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from seawall._base.checks import Array
from seawall._base.errors import InfeasibleError
from seawall.solvers.sparse import Affine, Program

# Up to this many rows the dense QP kernel is done before a sparse solver has started.
_DENSE_ROWS = 40


class Ball(NamedTuple):
    """The limit ``|root @ (matrix @ v + offset)| <= 1``."""

    root: Array
    matrix: Array
    offset: Array


def suits(rows: int, *, linear: bool) -> bool:
    """Squares need Clarabel, which is optional. Without it the dense kernel takes them, slowly."""
    return rows > _DENSE_ROWS and (linear or find_spec("clarabel") is not None)


def solve_sparse(
    slope: Array,
    rows: Array,
    limits: tuple[Array | float, Array | float],
    bounds: tuple[Array, Array],
    root: Array | None = None,
    ball: Ball | None = None,
    deadline: float = inf,
) -> Array | None:
    """Minimise ``slope @ v + |root @ v|**2 / 2``, or give None if the limits conflict.

    `slope`, `bounds`, `root` and `ball` may cover only the first variables; the rest are
    non-negative and free of charge.
    """
    width, core = rows.shape[1], len(bounds[0])
    least = np.pad(bounds[0], (0, width - core))
    most = np.pad(bounds[1], (0, width - core), constant_values=inf)
    if (least > most).any():
        return None
    program = Program(deadline)
    program.variables(width, least, most)
    program.require(_product(rows), *limits)
    if ball is not None:
        # Variables of its own keep the dense root narrow, and each square is of order one.
        point, count = program.variables(len(ball.offset)), len(ball.root)
        program.require(point - _product(ball.matrix), ball.offset, ball.offset)
        program.require(program.sum_squares(point @ (sqrt(count) * ball.root.T)), upper=count)
    squares = [] if root is None else [_product(root * sqrt(0.5))]
    try:
        return program.minimize(_product(slope[None]).reshape(), squares).x[:core]
    except InfeasibleError:
        return None


def root_of(matrix: Array) -> Array:
    """R with ``R.T @ R`` equal to a semidefinite matrix, and a row for each unit of its rank.

    It is triangular but for the order of its columns, which halves a sparse solver's entries.
    """
    factor, pivots, rank, _ = lapack.dpstrf(matrix)
    root: Array = np.triu(factor)[:rank, np.argsort(pivots)]
    return root


def _product(matrix: Array) -> Affine:
    return Affine(np.zeros(len(matrix)), sparse.csr_array(matrix))
