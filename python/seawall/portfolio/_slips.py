"""Problems that can be solved as they are stated, but were probably not meant."""

from __future__ import annotations

import math

import numpy as np

from seawall.portfolio._formulation import LEAST_RISK, Formulation, Goal
from seawall.portfolio.mandate._constraints import Soft
from seawall.portfolio.risks._variances import KnownVariance


def slip_in(formulation: Formulation, goal: Goal) -> str | None:
    """What to warn of, if anything."""
    if formulation.trades and formulation.trades.charge and goal is LEAST_RISK:
        return (
            "trading costs come off the return, so they play no part when a risk alone is "
            "minimised; give a risk_aversion to weigh them against it"
        )
    if formulation.constraints is not None:
        mandate = formulation.mandate
        for name, _, _, most in mandate.linear_rules[:1]:
            if most == 0 and name == "the budget" and not mandate.lower.any():
                return (
                    "with a budget of 0 and no short positions, nothing can be held; for a neutral "
                    "book give a negative lower bound"
                )
    return None if goal.max_risk is None else _volatility_as_variance(formulation, goal.max_risk)


def _volatility_as_variance(formulation: Formulation, cap: float | Soft) -> str | None:
    """It is plain if the cap is far above every asset's variance, and near their volatilities."""
    risk, level = formulation.risk, cap.level if isinstance(cap, Soft) else cap
    rules = formulation.mandate.linear_rules
    if not isinstance(risk, KnownVariance) or not rules or rules[0].upper != 1:
        return None
    specific = risk._form(frame := formulation.mandate.frame)[1]
    if specific is not None and specific.max() >= level:
        return None
    variances = risk._variances(frame)
    typical, largest = float(np.median(variances)), float(variances.max())
    if not max(largest, 3 * typical) < level <= min(math.sqrt(largest), 1):
        return None
    return (
        f"max_risk={level:g} caps the variance, and no asset has one above {largest:.3g}; for a "
        f"volatility of {level:g} give max_risk={level**2:.6g}, or use Volatility"
    )
