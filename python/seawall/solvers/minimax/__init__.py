"""Discrete minimax: the largest of finitely many smooth functions."""

from seawall.solvers.minimax._rivals import NaiveMinimaxResult, minimize_pooled, naive_minimax
from seawall.solvers.minimax._solve import MinimaxResult, minimax

__all__ = ["MinimaxResult", "NaiveMinimaxResult", "minimax", "minimize_pooled", "naive_minimax"]
