"""Continuous minimax: the worst case over a set."""

from seawall.solvers.continuous._polytope import Polytope
from seawall.solvers.continuous._report import ContinuousMinimaxResult
from seawall.solvers.continuous._sets import Ball, Box, Simplex
from seawall.solvers.continuous._solve import continuous_minimax

__all__ = ["Ball", "Box", "ContinuousMinimaxResult", "Polytope", "Simplex", "continuous_minimax"]
