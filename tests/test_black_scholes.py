import numpy as np
import pytest
from scipy import integrate, stats

import seawall as sw
from seawall.pricing._black_scholes import (
    black_delta,
    black_price,
    black_scholes_delta,
    black_scholes_price,
    leland_volatility,
)


@pytest.mark.parametrize(("kind", "sign"), [("call", 1), ("put", -1)])
def test_price_is_the_discounted_expected_payoff(kind, sign):
    forward, spread = 95 * np.exp(0.03 * 0.7), 0.3 * np.sqrt(0.7)

    def payoff(z):
        return max(sign * (forward * np.exp(spread * z - spread**2 / 2) - 100), 0)

    kink = np.log(100 / forward) / spread + spread / 2
    mean = integrate.quad(lambda z: payoff(z) * stats.norm.pdf(z), -10, 10, points=[kink])[0]
    price = black_scholes_price(95, 100, 0.7, 0.3, 0.05, kind=kind, dividend_yield=0.02)
    assert price == pytest.approx(np.exp(-0.05 * 0.7) * mean, rel=1e-9)
    assert black_price(forward, 100, 0.7, 0.3, 0.05, kind=kind) == pytest.approx(price, rel=1e-12)


@pytest.mark.parametrize(
    ("price", "delta"), [(black_scholes_price, black_scholes_delta), (black_price, black_delta)]
)
def test_delta_is_the_slope_of_the_price(price, delta):
    spots, kinds = np.linspace(60, 150, 7)[:, None], ["call", "put"]
    up, down = (price(spots + h, 100, 0.5, 0.25, 0.04, kind=kinds) for h in (1e-4, -1e-4))
    slopes = delta(spots, 100, 0.5, 0.25, 0.04, kind=kinds)
    np.testing.assert_allclose(slopes, (up - down) / 2e-4, atol=1e-8)


def test_no_time_or_no_volatility_gives_the_payoff():
    assert black_scholes_price([90, 100, 110], 100, 0, 0.2).tolist() == [0, 0, 10]
    assert black_scholes_price([90, 110], 100, 1, 0, kind="put").tolist() == [10, 0]
    assert black_scholes_delta([90, 110], 100, 0, 0.2).tolist() == [0, 1]


def test_leland_volatility_without_costs_is_the_volatility():
    assert leland_volatility(0.2, costs=0, step=0.02) == pytest.approx(0.2)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"volatility": -0.2}, "volatility must be at least 0"),
        ({"expiry": [1, -1]}, r"expiry\[1\].*expired"),
        ({"spot": 0}, "spot must be above 0"),
        ({"strike": np.nan}, "strike is NaN"),
        ({"kind": "straddle"}, "kind"),
        ({"rate": 1e4}, "rate"),
        ({"spot": [1, 2], "strike": [1, 2, 3]}, r"spot \(2,\), strike \(3,\)"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(sw.InputError, match=message):
        black_scholes_price(**{"spot": 1, "strike": 1, "expiry": 1, "volatility": 0.2} | change)
