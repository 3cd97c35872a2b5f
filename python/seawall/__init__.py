"""Worst-case optimisation: minimax solvers, CVaR, and the robust models built on them."""

from seawall import kernels
from seawall._errors import (
    ConvergenceError,
    InfeasibleError,
    InputError,
    SeawallError,
    UnboundedError,
)

__version__ = "0.1.0"

__all__ = [
    "ConvergenceError",
    "InfeasibleError",
    "InputError",
    "SeawallError",
    "UnboundedError",
    "kernels",
]
