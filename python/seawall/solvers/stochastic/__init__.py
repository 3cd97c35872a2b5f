"""The mean, variance and worst case of F = f'f, where f(x, v) is disturbed by v."""

from seawall.solvers.stochastic._affine_minimax import WorstLossResult
from seawall.solvers.stochastic._estimator import LossMoments
from seawall.solvers.stochastic._mean_variance import (
    MeanVarianceResult,
    loss_moments,
    minimize_mean_variance,
)
from seawall.solvers.stochastic._noise import Normal
from seawall.solvers.stochastic._worst_loss import h_infinity_threshold, minimize_worst_loss

__all__ = [
    "LossMoments",
    "MeanVarianceResult",
    "Normal",
    "WorstLossResult",
    "h_infinity_threshold",
    "loss_moments",
    "minimize_mean_variance",
    "minimize_worst_loss",
]
