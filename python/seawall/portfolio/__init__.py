"""Portfolios that are best in the worst case: any view of the mean with any risk."""

from typing import TYPE_CHECKING, Any

from seawall.portfolio._ambiguous import AmbiguousCVaR, AmbiguousVaR, ExposureTier
from seawall.portfolio._attacks import WorstAttack
from seawall.portfolio._backtest import Backtest, Window, backtest
from seawall.portfolio._combinations import Pooled, Relative, Rivals
from seawall.portfolio._comparison import (
    CrossEvaluation,
    NaiveChoice,
    cross_evaluate,
    evaluate,
    naive_choice,
)
from seawall.portfolio._constraints import Constraints, Group, Limit, Trading
from seawall.portfolio._downside import DownsideRisk, Semivariance, WorstShortfall
from seawall.portfolio._frontier import Frontier, frontier
from seawall.portfolio._histogram import MeanHistogram, MeanOutliers, Segment, Tier
from seawall.portfolio._means import MeanBox, MeanEllipsoid
from seawall.portfolio._missing_factor import MeanMissingFactor
from seawall.portfolio._model import WorstCase
from seawall.portfolio._near_nominal import NearNominalResult, optimize_near_nominal
from seawall.portfolio._optimize import optimize
from seawall.portfolio._result import Evaluation, Result
from seawall.portfolio._sampling import Estimate, sample_covariances, sample_means
from seawall.portfolio._shock import Shock
from seawall.portfolio._study import ActualFrontiers, actual_frontiers
from seawall.portfolio._tails import CVaR, MeanTail
from seawall.portfolio._uncertain_variances import VarianceBox, VarianceTail
from seawall.portfolio._variance_frontier import variance_frontier
from seawall.portfolio._variances import FactorVariance, TrackingVariance, Variance

__all__ = [
    "ActualFrontiers",
    "AmbiguousCVaR",
    "AmbiguousVaR",
    "Backtest",
    "CVaR",
    "Constraints",
    "CrossEvaluation",
    "DownsideRisk",
    "Estimate",
    "Evaluation",
    "ExposureTier",
    "FactorVariance",
    "Frontier",
    "Group",
    "Limit",
    "MeanBox",
    "MeanEllipsoid",
    "MeanHistogram",
    "MeanMissingFactor",
    "MeanOutliers",
    "MeanTail",
    "NaiveChoice",
    "NearNominalResult",
    "Pooled",
    "Relative",
    "Result",
    "Rivals",
    "Segment",
    "Semivariance",
    "Shock",
    "Tier",
    "TrackingVariance",
    "Trading",
    "Variance",
    "VarianceBox",
    "VarianceTail",
    "Window",
    "WorstAttack",
    "WorstCase",
    "WorstShortfall",
    "actual_frontiers",
    "backtest",
    "cross_evaluate",
    "evaluate",
    "frontier",
    "naive_choice",
    "optimize",
    "optimize_near_nominal",
    "sample_covariances",
    "sample_means",
    "variance_frontier",
]

# The estimator needs scikit-learn, so it is loaded on first use and is not in `__all__`.
if TYPE_CHECKING:
    from seawall.portfolio._estimator import RobustPortfolio as RobustPortfolio
else:

    def __getattr__(name: str) -> Any:
        if name != "RobustPortfolio":
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        from seawall.portfolio._estimator import RobustPortfolio

        return RobustPortfolio
