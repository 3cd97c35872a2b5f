"""Sparse linear, mixed-integer and quadratic models, stated in arrays and checked once solved.

Linear and mixed-integer programs go to HiGHS, and programs with squares to Clarabel.

    >>> program = Program()
    >>> x = program.variables(2, lower=0)
    >>> rows = program.require(x.sum(), lower=1, name="the demand")
    >>> program.minimize(x @ [3.0, 2.0]).value(x)
    array([0., 1.])
"""

from seawall.solvers.sparse._affine import Affine
from seawall.solvers.sparse._program import Program, Solution

__all__ = ["Affine", "Program", "Solution"]
