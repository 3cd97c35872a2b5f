import cvxpy as cp
import numpy as np
import pytest

TERMS = """
[trading]
current = { bonds = 0.5, gold = 0.25, bank = 0.25 }
costs = 0.0002
sell_costs = { gold = 0.001 }
impact = 0.001
quadratic = 0.002
borrow = 0.0003
max_trade = { bonds = 0.1 }
"""


def test_costs_and_soft_limits_match_a_conic_program(answer, returns):
    toml = "linear.rates = { coefficients = { bonds = 7 }, upper = { level = 1, price = 1e-4 } }"
    found = answer("portfolio --demo --mean nominal --risk volatility --lower -0.1", toml + TERMS)
    bonds, gold, bank = (np.array(returns.columns == k, float) for k in ("bonds", "gold", "bank"))
    x = cp.Variable(12)
    z = x - (0.5 * bonds + 0.25 * gold + 0.25 * bank)
    cost = 0.0002 * cp.norm1(z) + 0.0008 * cp.neg(gold @ z) + 0.0003 * cp.sum(cp.neg(x))
    cost += 0.001 * cp.sum(cp.abs(z) ** 1.5) + 0.002 * cp.sum_squares(z)
    risk = cp.norm(np.linalg.cholesky(returns.cov()).T @ x)
    aim = cost - returns.mean().to_numpy() @ x + 0.05 * risk + 1e-4 * cp.pos(7 * bonds @ x - 1)
    rules = [cp.sum(x) == 1, x >= -0.1, cp.abs(bonds @ z) <= 0.1]
    best = cp.Problem(cp.Minimize(1e3 * aim), rules).solve(cp.CLARABEL) / 1e3
    assert found["objective"] == pytest.approx(best, abs=1e-9)
    assert found["excesses"] == {"rates": pytest.approx(7 * found["weights"]["bonds"] - 1)}
    assert found["shadow_prices"]["rates"] == pytest.approx(-1e-4)
    assert "rates" in found["binding"]
    assert found["trades"]["gold"] == pytest.approx(found["weights"]["gold"] - 0.25)
    assert sum(found["risk_contributions"].values()) == pytest.approx(found["risk"])


def test_correlation_band(answer, returns):
    found = answer("portfolio --demo --risk correlation-band --width 0.1")
    x = np.array(list(found["weights"].values()))
    assert found["risk"] == pytest.approx(x @ returns.cov() @ x + 0.1 * (returns.std() @ x) ** 2)


def test_an_annual_soft_volatility(answer):
    toml = "max_risk = { level = 0.1, price = 50 }"
    found = answer("portfolio --demo --mean nominal --risk volatility --annual", toml)
    assert found["risk"] == pytest.approx(0.1 / 52**0.5)
    assert found["model"]["max_risk"]["price"] == 50


def test_a_backtest_pays_for_impact(answer):
    toml = "[trading]\nimpact = 0.01\nmax_trade = 0.01"
    found = answer("backtest --demo --model variance --window 250 --every 5", toml)
    first = np.array([path[0] for path in found["weights"].values()])
    assert found["costs"][0] == pytest.approx(0.01 * (first**1.5).sum())


@pytest.mark.parametrize(
    ("toml", "words"),
    [
        ("constraints.gross = { level = 1 }", "constraints.gross needs price"),
        ("max_risk = { level = 1, price = -1 }", "max_risk: the price"),
        ("risk = 'correlation-band'", "needs a width"),
        ("trading = { current = 0, borrow = { oil = -1 } }", "borrow is negative for asset 'oil'"),
    ],
)
def test_bad_terms(seawall, toml, words):
    done = seawall("portfolio --demo", toml)
    assert done.code == 3
    assert words in done.err
