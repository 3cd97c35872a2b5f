"""The minimax hedge of American bond options."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from seawall._base.checks import Array, as_number, as_vector
from seawall._base.errors import InputError
from seawall.hedging._scenarios import ScenarioHedge, hedge_scenarios
from seawall.pricing._black_scholes import SAME_DATE
from seawall.pricing._hull_white import (
    BondOption,
    Curve,
    HullWhite,
    HullWhiteTree,
    as_bond_option,
    payments,
)


def hedge_bond_options(
    options: BondOption | Sequence[BondOption],
    model: HullWhite,
    *,
    step: float,
    short_rates: Any = None,
    curves: Sequence[HullWhite] = (),
    steps: int = 200,
    option_price: Any = None,
    current: Any = None,
    cash: Any = None,
    costs: Any = 0.0,
    penalty: float = 100.0,
    objective: str = "error",
) -> ScenarioHedge:
    """Hedge each option with its bond against yield-curve scenarios, each priced on its own tree.

    Args:
        options: One option, or a list of them.
        model: Today's curve, which also gives the interest on cash.
        short_rates: Scenarios: the short rate after the step, from which `model` gives the curve.
        curves: Scenarios: whole curves as seen after the step, which follow `short_rates`. With
            neither, the scenarios are the three branches of a one-step tree.
        steps: The steps of each tree.
        option_price: Today's quotes. By default, the tree's prices.
        current: The bonds held now. By default, the delta hedge against the short rate.

    The other arguments are those of `hedge`.

    Example:
        >>> model = HullWhite([1, 5], [0.04, 0.05], mean_reversion=0.1, volatility=0.01)
        >>> put = BondOption(100, 1, 5, coupon=0.05, kind="put", clean=True)
        >>> hedge_bond_options(put, model, step=0.02).holdings < 0
        True
    """
    single = not isinstance(options, Sequence)
    book = [as_bond_option(o) for o in (options if isinstance(options, Sequence) else [options])]
    if not book:
        raise InputError("options is empty")
    if not isinstance(curves, Sequence) or not all(
        isinstance(m, HullWhite) for m in (model, *curves)
    ):
        raise InputError("model must be a HullWhite, and curves a list of them")
    step = as_number(step, "step", above=0)
    if (soonest := min(option.expiry for option in book)) < step - SAME_DATE:
        raise InputError(f"an expiry of {soonest:g} years falls within step={step:g}")

    def values(source: HullWhite, curve: Curve, elapsed: float) -> Array:
        return np.transpose([_values(option, source, curve, elapsed, steps) for option in book])

    def after_step(rates: Any) -> list[Array]:
        return [values(model, partial(_curve_after, model, step, rate), step) for rate in rates]

    branches = (
        model.forward_rate(step) + math.sqrt(3) * model.rate_deviation(step) * np.r_[-1, 0, 1]
    )
    if short_rates is None:
        scenarios = [] if curves else after_step(branches)
    else:
        rates = as_vector(short_rates, "short_rates")
        if np.abs(rates).max() > 1:
            raise InputError("short_rates must lie between -1 and 1; 5% a year is 0.05")
        scenarios = after_step(rates)
    scenarios += [values(curve, curve.discount, step) for curve in curves]
    sizes = np.array([option.size for option in book], dtype=float)
    if current is None:
        down, up = (
            scenarios[::2] if short_rates is None and not curves else after_step(branches[::2])
        )
        current = sizes * (up[1] - down[1]) / (up[0] - down[0])
    spot, premium = values(model, model.discount, 0.0)
    prices, option_prices = np.swapaxes(scenarios, 0, 1)
    return hedge_scenarios(
        spot[0] if single else spot,
        premium if option_price is None else option_price,
        prices + [_paid(option, model, step) for option in book],
        option_prices,
        step=step,
        rate=(1 / float(model.discount(step)) - 1) / step,
        size=sizes,
        current=current,
        cash=cash,
        costs=costs,
        penalty=penalty,
        objective=objective,
    )


def _curve_after(model: HullWhite, step: float, short_rate: float, times: Array) -> Array:
    return model.future_discount(step, step + times, short_rate)


def _values(
    option: BondOption, model: HullWhite, curve: Curve, elapsed: float, steps: int
) -> tuple[float, float]:
    """The prices of the bond and of the option on a curve seen `elapsed` years from now."""
    times, amounts = payments(option, elapsed)
    tree = HullWhiteTree(model, curve, max(option.expiry - elapsed, SAME_DATE / 100), steps)
    return float(amounts @ curve(times - elapsed)), tree.option_price(option, elapsed=elapsed)


def _paid(option: BondOption, model: HullWhite, step: float) -> float:
    """The coupons paid during the step, with their interest."""
    times, amounts = payments(option, 0.0)
    due = slice(len(payments(option, step)[0]), None)
    return float(amounts[due] @ model.discount(times[due]) / model.discount(step))
