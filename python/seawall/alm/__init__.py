"""Asset/liability management: immunisation, scenario-tree models and an options overlay."""

from seawall.alm._balance_sheet import BalanceSheetPlan, plan_balance_sheet
from seawall.alm._cash_flows import Bond, CashFlows
from seawall.alm._curves import CurveRange, YieldCurve
from seawall.alm._dedication import Dedication, dedicate
from seawall.alm._duration import DurationMatch, match_convexity, match_duration, minimax_yield
from seawall.alm._immunization import Immunization, immunize
from seawall.alm._instruments import Account, Instrument
from seawall.alm._multistage import (
    Moments,
    MultistagePortfolio,
    mixture_moments,
    multistage_portfolio,
)
from seawall.alm._overlay import Option, OptionsOverlay, options_overlay
from seawall.alm._short_rates import short_rate_tree
from seawall.alm._stages import TreeResult
from seawall.alm._timing import TimingRisk
from seawall.alm._tree import ScenarioTree

__all__ = [
    "Account",
    "BalanceSheetPlan",
    "Bond",
    "CashFlows",
    "CurveRange",
    "Dedication",
    "DurationMatch",
    "Immunization",
    "Instrument",
    "Moments",
    "MultistagePortfolio",
    "Option",
    "OptionsOverlay",
    "ScenarioTree",
    "TimingRisk",
    "TreeResult",
    "YieldCurve",
    "dedicate",
    "immunize",
    "match_convexity",
    "match_duration",
    "minimax_yield",
    "mixture_moments",
    "multistage_portfolio",
    "options_overlay",
    "plan_balance_sheet",
    "short_rate_tree",
]
