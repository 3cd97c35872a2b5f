"""Portfolios that are best in the worst case: any view of the mean with any risk."""

from seawall.portfolio._combinations import Pooled, Relative, Rivals
from seawall.portfolio._constraints import Constraints, Group, Limit, Trading
from seawall.portfolio._downside import DownsideRisk, Semivariance, WorstShortfall
from seawall.portfolio._uncertain_variances import VarianceBox, VarianceTail
from seawall.portfolio._means import MeanBox, MeanEllipsoid
from seawall.portfolio._model import WorstCase
from seawall.portfolio._optimize import optimize
from seawall.portfolio._result import Evaluation, Result
from seawall.portfolio._tails import CVaR, MeanTail
from seawall.portfolio._variances import FactorVariance, TrackingVariance, Variance

__all__ = [
"DownsideRisk", "Semivariance", "WorstShortfall", "VarianceBox", "VarianceTail",
    "CVaR",
    "Constraints",
    "Evaluation",
    "FactorVariance",
    "Group",
    "Limit",
    "MeanBox",
    "MeanEllipsoid",
    "MeanTail",
    "Pooled",
    "Relative",
    "Result",
    "Rivals",
    "TrackingVariance",
    "Trading",
    "Variance",
    "WorstCase",
    "optimize",
]
