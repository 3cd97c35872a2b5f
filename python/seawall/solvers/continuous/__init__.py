"""Continuous minimax: the worst case over a set."""

from seawall.solvers.continuous._for_all import ForAll
from seawall.solvers.continuous._polytope import Polytope
from seawall.solvers.continuous._report import ContinuousMinimaxResult
from seawall.solvers.continuous._sets import Ball, Box, Simplex, Union
from seawall.solvers.continuous._solve import continuous_minimax

__all__ = [
    "Ball",
    "Box",
    "ContinuousMinimaxResult",
    "ForAll",
    "Polytope",
    "Simplex",
    "Union",
    "continuous_minimax",
]
