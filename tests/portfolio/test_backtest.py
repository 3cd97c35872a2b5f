import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from seawall import InfeasibleError, InputError
from seawall import portfolio as pf

RETURNS = pd.DataFrame(
    np.random.default_rng(0).normal(0.002, 0.03, (60, 4)),
    pd.date_range("2024-01-01", periods=60),
    list("ABCD"),
)


def least_cvar(window):
    return pf.optimize(risk=pf.CVaR(window.returns, 0.8), start=window.start)


@pytest.mark.parametrize("every", [1, 7])
def test_wealth_is_that_of_a_ledger_of_shares_and_cash(every):
    targets = np.random.default_rng(1).normal(0.2, 0.3, (60, 4))  # short, and not fully invested
    rates, opening = np.array([0.01, 0.0, 0.002, 0.03]), np.array([0.5, 0, 0, 0.2])
    prices = np.vstack([np.ones(4), (1 + RETURNS).cumprod()])
    shares, cash, wealth, weights = opening / prices[10], 0.3, [], []
    for t in range(10, 60):
        worth = cash + shares @ prices[t]
        if (t - 10) % every == 0:
            worth -= rates @ np.abs(targets[t] * worth - shares * prices[t])
            shares, cash = targets[t] * worth / prices[t], worth * (1 - targets[t].sum())
        weights.append(shares * prices[t] / worth)
        wealth.append(cash + shares @ prices[t + 1])
    result = pf.backtest(
        RETURNS,
        lambda window: targets[len(window.returns)],
        window=10,
        every=every,
        expanding=True,
        costs=dict(zip("DCBA", rates[::-1], strict=True)),
        current={"A": 0.5, "D": 0.2},
    )
    assert_allclose(result.wealth, wealth, rtol=1e-12)
    assert_allclose(result.weights, weights, atol=1e-12)
    assert list(result.rebalances) == list(RETURNS.index[10::every])
    assert result.weights.index.equals(RETURNS.index[10:])


def test_statistics_by_hand():
    result = pf.backtest([[0], [-0.1], [0.5], [-0.2]], lambda window: [1], window=1)
    expected = [0.08, 0.2 / 3, np.std([-0.1, 0.5, -0.2], ddof=1), 0.2, 0.2, 1, 0]
    assert list(result.statistics.values()) == pytest.approx(expected)
    assert "max drawdown     0.2\n" in repr(result)


def test_the_future_changes_no_decision():
    changed = RETURNS.copy()
    changed.iloc[40:] = -3 * changed.iloc[40:]
    first, second = (pf.backtest(r, least_cvar, window=20).weights for r in (RETURNS, changed))
    assert_array_equal(first[:21], second[:21])
    assert not np.allclose(first[21:], second[21:])


@pytest.mark.parametrize("convert", [pd.DataFrame.copy, np.array, pl.from_pandas])
def test_windows_are_private_copies_of_the_past_in_the_callers_type(convert):
    history, seen = convert(RETURNS), []

    def strategy(window):
        assert type(window.returns) is type(history)
        seen.append((np.array(window.returns), window.start))
        if isinstance(history, np.ndarray):
            assert window.returns.base is None
            window.returns[:] = 9
        return np.full(4, len(seen) / 100)

    result = pf.backtest(history, strategy, window=20, every=15)
    for (past, _), stop in zip(seen, (20, 35, 50), strict=True):
        assert_array_equal(past, RETURNS[stop - 20 : stop])
    assert seen[0][1] is None
    assert_array_equal(seen[2][1], np.full(4, 0.02))
    assert_array_equal(pickle.loads(pickle.dumps(result)).wealth, result.wealth)


def test_warm_starts_change_nothing_and_turnover_caps_hold():
    cold = pf.backtest(RETURNS, lambda w: pf.optimize(risk=pf.CVaR(w.returns, 0.8)), window=21)
    assert_allclose(pf.backtest(RETURNS, least_cvar, window=21).weights, cold.weights, atol=1e-6)
    model = pf.RobustPortfolio(beta=0.8, trading=pf.Trading(0, max_turnover=0.05))
    turnover = pf.backtest(RETURNS, model, window=21).turnover
    assert turnover.iloc[0] == pytest.approx(1)
    assert turnover[1:].max() == pytest.approx(0.05)


def test_failures_raise_or_are_recorded(capsys):
    def strategy(window):
        if len(window.returns) == 30:
            raise InfeasibleError("no way")
        return {"A": 0.5, "B": 0.5}

    options = {"window": 20, "every": 10, "expanding": True, "costs": 0.01}
    with pytest.raises(InfeasibleError, match="in the window before 2024-01-31"):
        pf.backtest(RETURNS, strategy, **options)
    result = pf.backtest(RETURNS, strategy, **options, record_failures=True, progress=True)
    assert "4/4" in capsys.readouterr().err
    assert list(result.failures) == [RETURNS.index[30]]
    untouched = pf.backtest(RETURNS, strategy, **options | {"every": 20})
    assert_allclose(result.wealth[:30], untouched.wealth[:30])
    with pytest.raises(ZeroDivisionError):
        pf.backtest(RETURNS, lambda window: 1 / 0, window=9, record_failures=True)


def test_ruin_ends_the_backtest():
    result = pf.backtest([[0], [0.1], [-0.5], [0.3], [0.2]], lambda window: [3], window=1)
    assert_allclose(result.wealth, [1.3, 0])


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"window": 60}, "leaves none"),
        ({"window": 2.5}, "whole number"),
        ({"every": 0}, "every"),
        ({"costs": -1}, "negative"),
        ({"current": {"E": 1}}, "unknown asset 'E'"),
        ({"returns": RETURNS[::-1]}, "oldest to newest"),
        ({"returns": RETURNS.to_period()[::-1]}, "oldest to newest"),
        ({"returns": RETURNS.mask(RETURNS > 0.05)}, "NaN"),
        ({"strategy": [0.25] * 4}, "must be a function"),
        ({"strategy": lambda window: None}, "answer must hold real numbers"),
        ({"strategy": lambda window: [1, 0]}, "answer has 2 assets"),
        ({"executor": 4}, "submit"),
    ],
)
def test_bad_input(change, cause):
    with pytest.raises(InputError, match=cause):
        pf.backtest(**{"returns": RETURNS, "strategy": least_cvar, "window": 20} | change)
