import numpy as np
import pytest

from seawall import InputError, alm

RISING = alm.YieldCurve([1, 2, 4], [0.02, 0.03, 0.035], compounding="semiannual")
NEGATIVE = alm.YieldCurve([1, 10], [-0.007, 0.001])


@pytest.mark.parametrize("reversion", [0, 0.3])
@pytest.mark.parametrize(
    ("curve", "model", "volatility"), [(RISING, "lognormal", 0.3), (NEGATIVE, "normal", 0.01)]
)
def test_the_tree_prices_the_curve(curve, model, volatility, reversion):
    tree, rates = alm.short_rate_tree(
        8, curve, volatility, period=0.5, model=model, mean_reversion=reversion
    )
    prices = tree.path_probabilities / tree.compound((1 + rates[tree.parents]) ** 0.5 - 1)
    assert np.bincount(tree.stage, prices) == pytest.approx(curve.discount(tree.times), abs=1e-13)
    moved = np.log(rates[tree.leaves] + (model == "normal"))
    years = (1 - np.exp(-8 * reversion)) / (2 * reversion) if reversion else 4
    assert moved.var() == pytest.approx(volatility**2 * years)


def test_dedication_at_negative_rates():
    tree, rates = alm.short_rate_tree(2, -0.01, 0.0, model="normal")
    assert rates == pytest.approx(-0.01)
    result = alm.dedicate(tree, rates, [alm.Bond(0, 1)], [101], 99 * (tree.stage == 2))
    assert result.holdings == pytest.approx([1])


@pytest.mark.parametrize(
    ("rate", "options", "message"),
    [
        (NEGATIVE, {}, "model='normal'"),
        (-0.01, {}, "model='normal'"),
        (RISING, {"drift": 0.1}, "sets the drift"),
        (RISING, {"model": "normal"}, "percent"),
        (5, {}, "percent"),
        (RISING, {"period": 2}, "too short"),
    ],
)
def test_bad_input(rate, options, message):
    with pytest.raises(InputError, match=message):
        alm.short_rate_tree(3, rate, 0.2, **options)
