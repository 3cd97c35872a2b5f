import numpy as np
import pandas as pd
import pytest

import seawall as sw
from seawall import portfolio as pf

RETURNS = pd.DataFrame(np.random.default_rng(3).normal(0.002, 0.03, (20, 3)), columns=list("abc"))
RATES = {"costs": 0.001, "sell_costs": 0.004, "impact": 0.01, "quadratic": 0.02, "borrow": 0.003}
OPENING, TARGET = np.array([0.2, 0.5, 0.3]), np.array([0.9, -0.4, 0.5])


def test_wealth_matches_an_account_kept_in_money():
    trading = pf.Trading(OPENING, **RATES)
    run = pf.backtest(RETURNS, lambda window: TARGET, window=5, every=4, trading=trading)
    money, wealth = OPENING.copy(), []
    for t, returns in enumerate(RETURNS.to_numpy()[5:]):
        total = money.sum()
        wanted = TARGET * total if t % 4 == 0 else money
        bill = 0.0
        for new, old in zip(wanted, money, strict=True):
            size = abs(new - old)
            bill += size * (0.001 if new > old else 0.004) + 0.003 * max(-new, 0)
            bill += 0.01 * size**1.5 / total**0.5 + 0.02 * size**2 / total
        money = wanted * (1 - bill / total) * (1 + returns)
        wealth.append(money.sum())
    np.testing.assert_allclose(run.wealth, wealth, rtol=1e-13)


def test_the_optimiser_expects_what_the_backtest_charges():
    expected = []

    def strategy(window):
        trading = window.trading()
        expected.append(pf.evaluate(TARGET, window.returns.mean(), trading=trading).trading_cost)
        return TARGET

    run = pf.backtest(RETURNS, strategy, window=5, trading=pf.Trading(OPENING, **RATES))
    np.testing.assert_allclose(run.costs, expected, rtol=1e-12)


def test_borrowing_can_ruin():
    trading = pf.Trading(0, borrow=3)
    run = pf.backtest(RETURNS, lambda window: TARGET, window=5, every=4, trading=trading)
    assert run.returns.tolist() == [-1]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"trading": pf.Trading(0), "costs": 0.01}, "drop current and costs"),
        ({"trading": pf.Trading(0, max_trade=0.1)}, "max_trade"),
        ({"trading": pf.Trading(0, impact={"b": -1})}, "impact is negative for asset 'b'"),
    ],
)
def test_bad_terms(options, words):
    with pytest.raises(sw.InputError, match=words):
        pf.backtest(RETURNS, lambda window: TARGET, window=5, **options)
