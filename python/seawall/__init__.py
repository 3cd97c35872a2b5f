"""Worst-case optimisation: minimax solvers, CVaR, and the robust models built on them."""

import importlib
from typing import TYPE_CHECKING

from seawall import kernels
from seawall._base.errors import (
    ConvergenceError,
    InfeasibleError,
    InputError,
    SeawallError,
    UnboundedError,
)
from seawall._base.moved import forward_moved_modules as _forward_moved_modules
from seawall.solvers._shared.derivative_check import DerivativeCheck, check_derivatives
from seawall.solvers.continuous import (
    Ball,
    Box,
    ContinuousMinimaxResult,
    ForAll,
    Polytope,
    Simplex,
    Union,
    continuous_minimax,
)
from seawall.solvers.cutting_planes import Cut, CuttingPlanesResult, cutting_planes
from seawall.solvers.minimax import (
    MinimaxResult,
    NaiveMinimaxResult,
    minimax,
    minimize_pooled,
    naive_minimax,
)
from seawall.solvers.saddle import SaddlePointResult, saddle_point
from seawall.solvers.stochastic import (
    LossMoments,
    MeanVarianceResult,
    Normal,
    WorstLossResult,
    h_infinity_threshold,
    loss_moments,
    minimize_mean_variance,
    minimize_worst_loss,
)

if TYPE_CHECKING:
    from seawall import alm, currency, hedging, io, plot, policy, portfolio, report
else:

    def __getattr__(name: str) -> object:
        """The applications load on first use, which keeps the import quick."""
        if name not in __all__:
            raise AttributeError(f"module 'seawall' has no attribute {name!r}")
        return importlib.import_module(f"seawall.{name}")


_forward_moved_modules()

__version__ = "0.1.0"

__all__ = [
    "Ball",
    "Box",
    "ContinuousMinimaxResult",
    "ConvergenceError",
    "Cut",
    "CuttingPlanesResult",
    "DerivativeCheck",
    "ForAll",
    "InfeasibleError",
    "InputError",
    "LossMoments",
    "MeanVarianceResult",
    "MinimaxResult",
    "NaiveMinimaxResult",
    "Normal",
    "Polytope",
    "SaddlePointResult",
    "SeawallError",
    "Simplex",
    "UnboundedError",
    "Union",
    "WorstLossResult",
    "alm",
    "check_derivatives",
    "continuous_minimax",
    "currency",
    "cutting_planes",
    "h_infinity_threshold",
    "hedging",
    "io",
    "kernels",
    "loss_moments",
    "minimax",
    "minimize_mean_variance",
    "minimize_pooled",
    "minimize_worst_loss",
    "naive_minimax",
    "plot",
    "policy",
    "portfolio",
    "report",
    "saddle_point",
]
