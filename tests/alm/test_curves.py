import datetime

import numpy as np
import pandas as pd
import pytest

from seawall import InputError, alm

COMPOUNDINGS = ["annual", "semiannual", "quarterly", "monthly", "continuous"]
FLOWS = alm.CashFlows([0, 0.4, 1, 2.5, 7, 12], [5, 10, -3, 40, 70, 20])


def curve(compounding="annual"):
    return alm.YieldCurve([1, 5, 10], [0.02, 0.04, 0.05], compounding=compounding, extrapolate=True)


@pytest.mark.parametrize("compounding", COMPOUNDINGS)
def test_key_rate_derivatives_match_differences(compounding):
    today, steps = curve(compounding), 1e-6 * np.eye(3)

    def slope(measure):
        return [(measure(today.shifted(h)) - measure(today.shifted(-h))) / 2e-6 for h in steps]

    gradient, hessian = FLOWS.gradient(today), FLOWS.hessian(today)
    np.testing.assert_allclose(gradient, slope(FLOWS.value), rtol=1e-7)
    np.testing.assert_allclose(hessian, slope(FLOWS.gradient), rtol=1e-7, atol=1e-7)
    assert FLOWS.duration(today) == pytest.approx(-gradient.sum() / FLOWS.value(today))
    assert FLOWS.convexity(today) == pytest.approx(hessian.sum() / FLOWS.value(today))


@pytest.mark.parametrize("compounding", COMPOUNDINGS)
@pytest.mark.parametrize("rate", [-0.02, 0, 0.07, 3])
def test_yield_inverts_value(compounding, rate):
    bond = alm.Bond(0.04, 29.3, frequency=2, face=1e9)
    price = bond.value(rate, compounding=compounding)
    assert bond.yield_to_maturity(price, compounding=compounding) == pytest.approx(rate, abs=1e-12)


def test_compounding():
    assert curve("continuous").discount(3) == pytest.approx(np.exp(-0.09))
    assert curve("quarterly").discount(3) == pytest.approx(1.0075**-12)
    changed = curve().with_compounding("monthly")
    assert changed.discount([1, 5, 10]) == pytest.approx(curve().discount([1, 5, 10]))


def test_par_bonds_are_worth_par():
    maturities, yields = [0.25, 0.5, 2, 10, 30], [0.059, 0.057, 0.051, 0.052, 0.0546]
    spot = alm.YieldCurve.from_par_yields(maturities, yields)
    assert spot.discount(0.25) == pytest.approx(1 / (1 + 0.059 / 4))
    for maturity, coupon in zip(maturities[1:], yields[1:], strict=True):
        assert alm.Bond(coupon, maturity, frequency=2).value(spot) == pytest.approx(100, abs=1e-10)


def test_flows_add_and_scale():
    total = sum([alm.Bond(0.1, 2), np.float64(2) * alm.Bond(0, 1)])
    assert (total.times.tolist(), total.amounts.tolist()) == ([1, 2], [210, 110])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: FLOWS.value(alm.YieldCurve([1, 10], 0.05)), "too short.*10 years.*12"),
        (lambda: alm.YieldCurve([2, 1], 0.05), "must rise"),
        (lambda: alm.YieldCurve([1, 2], [0.05, np.nan]), r"rates\[1\] is NaN"),
        (lambda: alm.YieldCurve([1], -1), "no annual discount"),
        (lambda: alm.YieldCurve([1], 0, compounding="daily"), "compounding"),
        (lambda: alm.YieldCurve.from_par_yields([1, 2], [5.3, 5.1]), "0.05"),
        (lambda: alm.CashFlows([-1], [1]), "times"),
        (lambda: alm.CashFlows([1, 2], [1, 2, 3]), "amounts"),
        (lambda: alm.Bond(5, 10), "decimal"),
        (lambda: alm.Bond(0.05, 1e12), "maturity"),
        (lambda: alm.Bond(0.05, 3).yield_to_maturity(-1), "sign"),
        (lambda: FLOWS.yield_to_maturity(100), "sign"),
        (lambda: alm.CashFlows([1], [0]).duration(0.05), "worth nothing"),
        (lambda: FLOWS.gradient(0.05), "YieldCurve"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_calendar_dates():
    bond = alm.Bond(0.06, "2026-08-31", frequency=2, today=datetime.date(2024, 5, 31))
    assert bond.accrued == pytest.approx(3 * 92 / 184)  # Since 29 February.
    assert bond.times * 365 == pytest.approx([92, 273, 365 + 92, 365 + 273, 730 + 92])
    whole = alm.Bond(0.05, pd.Timestamp("2054-05-15", tz="Asia/Tokyo"), today="2024-05-15")
    assert (whole.times.tolist(), whole.accrued) == (list(range(1, 31)), 0)
    flows = alm.CashFlows(pd.to_datetime(["2025-05-15", "2024-05-15"]), [1, 2], today="2024-05-15")
    assert (flows.times.tolist(), flows.amounts.tolist()) == ([0, 1], [2, 1])
    for call, message in (
        (lambda: bond + 2 * flows, "differ about today"),
        (lambda: alm.Bond(0.05, "2030-01-01"), "need today"),
        (lambda: alm.Bond(0.05, "2030-01-01", today="2030-01-01"), "matured"),
        (lambda: alm.CashFlows(["2020-01-01"], [1], today="2024-01-01"), "before today"),
        (lambda: alm.CashFlows(["1/2/2030"], [1], today="2024-01-01"), "must hold dates"),
        (lambda: alm.CashFlows([pd.NaT, whole.today], [1, 1], today="2024-01-01"), "date"),
    ):
        with pytest.raises(InputError, match=message):
            call()


def test_key_rates_are_matched_by_maturity():
    for shift in ({10: 0.01, 1: -0.01}, pd.Series({"10 Yr": 0.01, "12m": -0.01})):
        assert curve().shifted(shift).rates == pytest.approx([0.01, 0.04, 0.06])
    assert curve().shifted(pd.Series([0.01, 0, 0])).rates == pytest.approx([0.03, 0.04, 0.05])
    assert alm.YieldCurve([1, 5], pd.Series({5: 0.04, 1: 0.02})).rates.tolist() == [0.02, 0.04]
    table = pd.DataFrame({"years": [1, 5], "rate": [0.02, 0.04]}, index=[7, 8])
    assert alm.YieldCurve(table.years, table.rate[::-1]).rates.tolist() == [0.02, 0.04]
    with pytest.raises(InputError, match="shift names 7"):
        curve().shifted({7: 0.01})


TREE = alm.ScenarioTree.regular([2])


@pytest.mark.parametrize(
    "call",
    [
        lambda: alm.YieldCurve([1, 10], [5.32, 5.12]),
        lambda: FLOWS.value(5),
        lambda: curve().shifted(0.5),
        lambda: alm.immunize([FLOWS], FLOWS, curve(), {"up": 100}),
        lambda: alm.immunize([FLOWS], FLOWS, curve(), alm.CurveRange(-1, 1)),
        lambda: alm.immunize([FLOWS], FLOWS, curve(), alm.CurveRange(0, 0.01, max_step=5)),
        lambda: alm.immunize([FLOWS], FLOWS, curve(), [0.01], costs=5),
        lambda: alm.immunize([FLOWS], FLOWS, curve(), [0.01], funding_ratio=100),
        lambda: alm.match_duration([FLOWS], FLOWS, 5, liability_yield=0.05),
        lambda: alm.minimax_yield([FLOWS], FLOWS, 0.05, [1], liability_yield=0.05),
        lambda: alm.dedicate(TREE, 5, [FLOWS], 100, 1),
        lambda: alm.dedicate(TREE, 0.05, [FLOWS], 100, 1, spread=50),
        lambda: alm.multistage_portfolio(TREE, np.zeros((3, 1)), costs=0.5),
        lambda: alm.plan_balance_sheet(TREE, [alm.Instrument(1, costs=0.5)]),
        lambda: alm.plan_balance_sheet(TREE, [], accounts=[alm.Account(0.01, 4)]),
        lambda: alm.options_overlay([100], (70, 130), rate=4.5),
    ],
)
def test_percent_and_basis_points_are_refused(call):
    with pytest.raises(InputError, match="percent or basis points"):
        call()
