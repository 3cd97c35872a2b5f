"""Worst-case optimisation: minimax solvers, CVaR, and the robust models built on them."""

from seawall import currency, hedging, kernels, portfolio
from seawall._errors import (
    ConvergenceError,
    InfeasibleError,
    InputError,
    SeawallError,
    UnboundedError,
)
from seawall.solvers._shared.derivative_check import DerivativeCheck, check_derivatives
from seawall.solvers.continuous import (
    Ball,
    Box,
    ContinuousMinimaxResult,
    Polytope,
    Simplex,
    continuous_minimax,
)
from seawall.solvers.minimax import (
    MinimaxResult,
    NaiveMinimaxResult,
    minimax,
    minimize_pooled,
    naive_minimax,
)
from seawall.solvers.saddle import SaddlePointResult, saddle_point

__version__ = "0.1.0"

__all__ = [
    "Ball",
    "Box",
    "ContinuousMinimaxResult",
    "ConvergenceError",
    "DerivativeCheck",
    "InfeasibleError",
    "InputError",
    "MinimaxResult",
    "NaiveMinimaxResult",
    "Polytope",
    "SaddlePointResult",
    "SeawallError",
    "Simplex",
    "UnboundedError",
    "check_derivatives",
    "continuous_minimax",
    "currency",
    "hedging",
    "kernels",
    "minimax",
    "minimize_pooled",
    "naive_minimax",
    "portfolio",
    "saddle_point",
]
