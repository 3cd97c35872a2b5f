import itertools
import pickle

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog

from seawall import InfeasibleError, InputError, alm

CURVE = alm.YieldCurve([2, 8, 20], [0.03, 0.04, 0.045], compounding="continuous")
BONDS = {f"{years}y": alm.Bond(0.04, years) for years in (1, 4, 9, 14, 20)}
OWED = alm.CashFlows(np.arange(0.5, 19), np.linspace(100, 30, 19))
RIVALS = {"up": 0.01, "down": -0.01, "twist": [0.01, 0, -0.01], "hump": [0, 0.01, 0]}
RANGES = {
    "box": alm.CurveRange(-0.02, [0.02, 0.03, 0.02]),
    "step": alm.CurveRange(-0.03, 0.03, max_step=0.006),
    "parallel": alm.CurveRange(-0.03, 0.03, max_step=0),
    "forward": alm.CurveRange(-0.03, 0.03, min_forward=0.03, max_forward=0.06),
}


def inside(limits, shifts):
    forwards = np.diff((CURVE.rates + shifts) * CURVE.maturities) / np.diff(CURVE.maturities)
    step = np.inf if limits.max_step is None else limits.max_step
    low, high = limits.min_forward or -np.inf, limits.max_forward or np.inf
    slack = [shifts - limits.lower, limits.upper - shifts, step - abs(np.diff(shifts))]
    return np.hstack([*slack, forwards - low, high - forwards]).min(axis=-1) >= -1e-10


def losses(flows, shifts):
    """Straight from the definition, for many shifts at once."""
    weights = np.array([np.interp(flows.times, CURVE.maturities, unit) for unit in np.eye(3)])
    values = np.exp(-(CURVE.rates + shifts) @ weights * flows.times) @ flows.amounts
    return flows.value(CURVE) - values


@pytest.mark.parametrize(
    ("name", "two_sided"), [*((name, False) for name in RANGES), ("step", True)]
)
def test_exact_range_agrees_with_a_grid(name, two_sided):
    limits = RANGES[name]
    result = alm.immunize(BONDS, OWED, CURVE, limits, two_sided=two_sided)
    axes = np.linspace(limits.lower + np.zeros(3), limits.upper, 31).T
    grid = np.array(list(itertools.product(*axes)))
    worst = result.worst_curve.rates - CURVE.rates
    assert inside(limits, worst)
    met = [curve.rates - CURVE.rates for curve in result.curves]
    grid = np.vstack([grid, met])
    grid = grid[inside(limits, grid)]
    table = np.column_stack([losses(flows, grid) for flows in (*BONDS.values(), OWED)])
    if two_sided:
        table = np.vstack([table, -table])
    assert (table @ np.append(result.holdings, -1)).max() == pytest.approx(
        result.worst_loss, abs=1e-5
    )
    values = [[*(bond.value(CURVE) for bond in BONDS.values()), 0]]
    rows = np.column_stack([table[:, :-1], -np.ones(len(table))])
    best = linprog(np.eye(6)[-1], rows, table[:, -1], values, [OWED.value(CURVE)])
    assert result.worst_loss == pytest.approx(best.fun, abs=1e-5)
    assert 0 <= result.loss_bound - result.worst_loss < 1e-4 * result.cost


def test_the_worst_curve_can_lie_inside_the_range():
    bonds, owed = [alm.Bond(0, 1), alm.Bond(0, 19)], alm.CashFlows([10], [100])
    flat, held = alm.YieldCurve([20], 0.04, compounding="continuous"), np.array([0.3, 0.7])
    result = alm.immunize(
        bonds, owed, flat, alm.CurveRange(-0.1, 0.1), funding_ratio=None, lower=held, upper=held
    )
    rates = np.linspace(-0.06, 0.14, 200_001)
    surplus = 100 * np.exp(-np.outer(rates, [1, 19, 10])) @ [*held, -1]
    assert 0 < surplus.argmin() < len(rates) - 1
    assert result.worst_loss == pytest.approx(result.surplus_today - surplus.min(), abs=1e-8)


@pytest.mark.parametrize("scenarios", [RIVALS, RANGES["step"]], ids=["rivals", "range"])
@pytest.mark.parametrize("method", ["exact", "taylor"])
@pytest.mark.parametrize("timing", [None, alm.TimingRisk(0.01)], ids=["plain", "timed"])
def test_the_money_unit_does_not_matter(scenarios, method, timing):
    small, large = (
        alm.immunize(BONDS, OWED * unit, CURVE, scenarios, method=method, timing=timing)
        for unit in (1, 1e9)
    )
    assert large.objective / 1e9 == pytest.approx(small.objective, rel=1e-9)
    assert large.holdings / 1e9 == pytest.approx(small.holdings, abs=1e-4)


@pytest.mark.parametrize("downside", [False, True])
def test_timing_and_prices_agree_with_cvxpy(downside):
    timing = alm.TimingRisk(0.02, period=2, horizon=10, downside=downside)
    values = np.array([bond.value(CURVE) for bond in BONDS.values()])
    prices = values * [1, 1.002, 0.997, 1, 1.001]
    labelled = pd.Series(prices, index=list(BONDS))[::-1]
    result = alm.immunize(
        BONDS, OWED, CURVE, RIVALS, prices=labelled, timing=timing, upper={"4y": 2}
    )
    x, owed = cp.Variable(5, nonneg=True), OWED.value(CURVE)

    def surplus(measure):
        return np.transpose([measure(bond) for bond in BONDS.values()]) @ x - measure(OWED)

    def charge(curve):
        def weighted(f):
            terms = f.amounts * f.times * curve.discount(f.times)
            return np.array([terms[np.ceil(f.times / 2) == k].sum() for k in range(1, 6)])

        gaps = surplus(weighted) * (0.02 / owed) ** 0.5
        return cp.sum_squares(cp.neg(gaps) if downside else gaps)

    totals = [
        cp.pos(surplus(lambda f, c=c: f.value(CURVE) - f.value(c))) + charge(c)
        for c in map(CURVE.shifted, RIVALS.values())
    ]
    objective = cp.Minimize(prices @ x + charge(CURVE) + cp.maximum(*totals))
    peer = cp.Problem(objective, [values @ x == owed, x[1] <= 2]).solve()
    assert result.objective == pytest.approx(peer, rel=1e-7)


def test_result_shows_the_worst_curve():
    rivals = {**RIVALS, "other keys": alm.YieldCurve([30], 0.08)}
    result = pickle.loads(pickle.dumps(alm.immunize(BONDS, OWED, CURVE, rivals, funding_ratio=1.1)))
    held = sum(bond * units for bond, units in zip(BONDS.values(), result.holdings, strict=True))
    assert result.surplus == pytest.approx([held.value(c) - OWED.value(c) for c in result.curves])
    worst = result.scenarios.index(result.worst_scenario)
    assert result.surplus[worst] == pytest.approx(result.surplus.min())
    assert result.surplus_today == pytest.approx(0.1 * OWED.value(CURVE))
    assert result.worst_loss == pytest.approx(result.surplus_today - result.surplus.min())


def test_liabilities_that_cannot_be_funded():
    with pytest.raises(
        InfeasibleError, match=f"cannot be funded.*at least {OWED.value(CURVE):.6g}"
    ):
        alm.immunize(BONDS, OWED, CURVE, RIVALS, budget=500)
    with pytest.raises(InfeasibleError, match=r"cannot be funded.*upper"):
        alm.immunize(BONDS, OWED, CURVE, RANGES["box"], upper=1)
    with pytest.raises(InfeasibleError, match="duration is"):
        alm.match_duration([BONDS["1y"], BONDS["4y"]], OWED, CURVE)


@pytest.mark.parametrize("model", [alm.minimax_yield, alm.match_convexity])
def test_a_curve_stands_for_the_yields_it_implies(model):
    def implied(curve):
        return np.array([f.yield_to_maturity(f.value(curve)) for f in (*BONDS.values(), OWED)])

    today = implied(CURVE)
    shifts = np.array([implied(CURVE.shifted(shift)) for shift in RIVALS.values()]) - today
    own = {"liability_yield": today[-1], "liability_shifts": shifts[:, -1]}
    by_yield = model(BONDS, OWED, today[:-1], shifts[:, :-1], **own)
    by_curve = model(BONDS, OWED * 1e9, CURVE, RIVALS)
    assert by_curve.holdings / 1e9 == pytest.approx(by_yield.holdings, abs=1e-4)
    assert by_curve.surplus / 1e9 == pytest.approx(by_yield.surplus, abs=1e-4)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"assets": []}, "non-empty"),
        ({"assets": [1.0]}, r"assets\[0\]"),
        ({"liabilities": OWED * -1}, "positive value"),
        ({"curve": alm.YieldCurve([10], 0.04)}, "too short"),
        ({"scenarios": [alm.YieldCurve([10], 0.04)]}, "too short"),
        ({"scenarios": []}, "scenarios"),
        ({"scenarios": {"odd": [0.01, 0.02]}}, "odd.*length 3"),
        ({"scenarios": alm.CurveRange(0.01, 0)}, "exceeds"),
        ({"scenarios": alm.CurveRange([0, 0.02, 0], [0, 0.03, 0], max_step=0.01)}, "no curve"),
        ({"scenarios": RANGES["box"], "min_convexity": 1}, "zero shift"),
        ({"scenarios": RANGES["forward"], "curve": CURVE.with_compounding("annual")}, "continuous"),
        ({"scenarios": [alm.YieldCurve([30], 0.04)], "method": "taylor"}, "compounded"),
        ({"prices": {"1y": 100}}, "no entry"),
        ({"upper": {"2y": 1}}, "2y"),
        ({"lower": 2, "upper": 1}, "lower exceeds upper"),
        ({"timing": 1.0}, "TimingRisk"),
    ],
)
def test_bad_input(changes, message):
    problem = {"assets": BONDS, "liabilities": OWED, "curve": CURVE, "scenarios": RIVALS}
    with pytest.raises(InputError, match=message):
        alm.immunize(**problem | changes)
