"""Portfolios that are best in the worst case: any view of the mean with any risk."""

from typing import TYPE_CHECKING, Any

from seawall.portfolio._batch import optimize_many
from seawall.portfolio._budgets import risk_budget
from seawall.portfolio._combinations import Pooled, Relative, Rivals
from seawall.portfolio._frontier import Frontier, frontier
from seawall.portfolio._lots import Lots, round_lots
from seawall.portfolio._model import WorstCase
from seawall.portfolio._problem import Problem, optimize
from seawall.portfolio._result import Evaluation, Result
from seawall.portfolio.adversaries._ambiguous import AmbiguousCVaR, AmbiguousVaR, ExposureTier
from seawall.portfolio.adversaries._attacks import WorstAttack
from seawall.portfolio.adversaries._histogram import MeanHistogram, MeanOutliers, Segment, Tier
from seawall.portfolio.adversaries._missing_factor import MeanMissingFactor
from seawall.portfolio.adversaries._near_nominal import NearNominalResult, optimize_near_nominal
from seawall.portfolio.adversaries._shock import Shock
from seawall.portfolio.mandate._constraints import (
    Constraints,
    Exposure,
    Group,
    Limit,
    Soft,
    Trading,
)
from seawall.portfolio.means._sampling import Estimate, sample_covariances, sample_means
from seawall.portfolio.means._sets import MeanBox, MeanEllipsoid
from seawall.portfolio.risks._downside import (
    DownsideRisk,
    MeanAbsoluteDeviation,
    Semivariance,
    WorstShortfall,
)
from seawall.portfolio.risks._drawdown import Drawdown
from seawall.portfolio.risks._ranked import Gini, SpectralRisk
from seawall.portfolio.risks._shrinkage import shrunk_variance
from seawall.portfolio.risks._tails import CVaR, MeanTail
from seawall.portfolio.risks._uncertain_tails import EVaR, MixtureCVaR, WassersteinCVaR
from seawall.portfolio.risks._uncertain_variances import VarianceBox, VarianceTail
from seawall.portfolio.risks._variances import FactorVariance, TrackingVariance, Variance
from seawall.portfolio.risks._volatility import CorrelationBand, Volatility
from seawall.portfolio.studies._actual_frontiers import ActualFrontiers, actual_frontiers
from seawall.portfolio.studies._backtest import Backtest, Window, backtest
from seawall.portfolio.studies._comparison import (
    CrossEvaluation,
    NaiveChoice,
    cross_evaluate,
    evaluate,
    naive_choice,
)
from seawall.portfolio.studies._variance_frontier import variance_frontier

__all__ = [
    "ActualFrontiers",
    "AmbiguousCVaR",
    "AmbiguousVaR",
    "Backtest",
    "CVaR",
    "Constraints",
    "CorrelationBand",
    "CrossEvaluation",
    "DownsideRisk",
    "Drawdown",
    "EVaR",
    "Estimate",
    "Evaluation",
    "Exposure",
    "ExposureTier",
    "FactorVariance",
    "Frontier",
    "Gini",
    "Group",
    "Limit",
    "Lots",
    "MeanAbsoluteDeviation",
    "MeanBox",
    "MeanEllipsoid",
    "MeanHistogram",
    "MeanMissingFactor",
    "MeanOutliers",
    "MeanTail",
    "MixtureCVaR",
    "NaiveChoice",
    "NearNominalResult",
    "Pooled",
    "Problem",
    "Relative",
    "Result",
    "Rivals",
    "Segment",
    "Semivariance",
    "Shock",
    "Soft",
    "SpectralRisk",
    "Tier",
    "TrackingVariance",
    "Trading",
    "Variance",
    "VarianceBox",
    "VarianceTail",
    "Volatility",
    "WassersteinCVaR",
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
    "optimize_many",
    "optimize_near_nominal",
    "risk_budget",
    "round_lots",
    "sample_covariances",
    "sample_means",
    "shrunk_variance",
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
