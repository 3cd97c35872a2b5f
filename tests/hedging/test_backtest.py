import pickle

import numpy as np
import pytest

import seawall as sw
from seawall import hedging as hg

TERMS = {"strike": 100, "volatility": 0.3, "rate": 0.05, "costs": 0.01, "size": 10}
PATHS = hg.simulate_paths(100, 0.3, days=8, paths=3, seed=4)


@pytest.mark.parametrize("kind", ["call", "put"])
@pytest.mark.parametrize(
    "model",
    [{"variant": v} for v in ("A", "B", "B*", "C", "D")] + [{"objective": "loss"}, {"periods": 2}],
    ids=str,
)
def test_a_backtest_makes_the_trades_of_hedge(kind, model):
    result = hg.backtest(PATHS, {"s": hg.Minimax(**model)}, **TERMS, kind=kind, record=True)
    held, cash = result.ledgers["s"].holdings, result.ledgers["s"].cash
    for day, path in ((1, 0), (4, 1), (6, 2)):
        option = hg.Options(PATHS[day, path], 100, (8 - day) / 250, 0.3, size=10, kind=kind)
        account = {"current": held[day - 1, path], "cash": cash[day - 1, path] * (1 + 0.05 / 250)}
        account["previous_spot"] = PATHS[day - 1, path]
        alone = hg.hedge(option, step=1 / 250, rate=0.05, costs=0.01, **account, **model)
        assert held[day, path] == pytest.approx(alone.holdings, abs=1e-4)

    sign = 1 if kind == "call" else -1
    delivered = 10 * sign * (sign * (PATHS[-1] - 100) > 0)
    sigma = hg.leland_volatility(0.3, costs=0.01, step=1 / 250)
    premium = 10 * hg.black_scholes_price(100, 100, 8 / 250, sigma, 0.05, kind=kind)
    holdings = np.vstack([held[:-1], delivered])
    ledger = hg.cash_ledger(PATHS, holdings, step=1 / 250, rate=0.05, costs=0.01, cash=premium)
    np.testing.assert_allclose(cash[:-1], ledger[:-1])
    np.testing.assert_allclose(result.profits["s"], (ledger[-1] + 100 * delivered) / 10)


def test_costless_delta_hedging_has_the_known_spread():
    """Derman and Kamal (1999): the spread is about root(pi / 4n) times vega times volatility."""
    paths = hg.simulate_paths(100, 0.2, days=60, paths=4000, seed=0)
    result = hg.backtest(paths, {"delta": hg.Delta()}, strike=100, volatility=0.2).summary()[
        "delta"
    ]
    vega = 100 * np.sqrt(60 / 250 / (2 * np.pi))
    assert abs(result.mean) < 3 * result.mean_error
    assert result.spread == pytest.approx(np.sqrt(np.pi / 240) * vega * 0.2, rel=0.06)


def test_standard_errors_match_the_scatter_between_samples():
    strategies, results = {"delta": hg.Delta(), "band": hg.Delta(0.1)}, []
    for seed in range(150):
        paths = hg.simulate_paths(100, 0.3, days=5, paths=300, seed=seed)
        results.append(hg.backtest(paths, strategies, **TERMS).summary()["band"])
    for name in ("mean", "spread", "gain"):
        scatter = np.std([getattr(result, name) for result in results])
        stated = np.mean([getattr(result, f"{name}_error") for result in results])
        assert stated == pytest.approx(scatter, rel=0.2)


def test_paths_are_grouped_by_crossings_and_abrupt_moves():
    """A daily deviation is 1.9%, so a move of 3% towards the strike is abrupt."""
    days = np.arange(41)

    def swings(low, high, count):
        return np.where((days % 2 == 1) & (days <= count), high, low)

    quiet = np.full(41, 120.0)
    crossing, abrupt, both = swings(99.9, 100.1, 40), swings(120, 124, 40), swings(98.5, 101.5, 40)
    usual = np.where(days < 16, swings(99.9, 100.1, 16), swings(120, 124, 40))
    paths = np.c_[quiet, crossing, abrupt, both, np.tile(usual, (20, 1)).T]
    result = hg.backtest(paths, {"delta": hg.Delta()}, **TERMS)
    assert result.groups.tolist() == [1, 2, 3, 4] + [5] * 20
    assert result.summary(group=5)["delta"].paths == 20
    with pytest.raises(sw.InputError, match="no path falls in group 0"):
        result.summary(group=0)


def test_one_path_with_a_short_last_interval(capsys):
    result = hg.backtest(PATHS[:, 0], **TERMS, every=3, record=True, progress=True)
    assert "Backtest" in capsys.readouterr().err
    assert np.flatnonzero(np.diff(result.ledgers["delta"].holdings[:-1, 0])).tolist() == [2, 5]
    result = pickle.loads(pickle.dumps(result))
    assert result.summary(baseline="C")["C"].gain == 0
    assert np.isnan(result.summary()["C"].spread)
    assert "band 0.05" in str(result)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"paths": [100, np.nan, 101]}, r"paths\[1\] is NaN"),
        ({"paths": [100, 0]}, r"paths\[1\] must be above 0"),
        ({"paths": [100]}, "two or more days"),
        ({"volatility": -0.3}, "volatility"),
        ({"every": 9}, "every"),
        ({"strike": [100, 100]}, "strike"),
        ({"strategies": {"C": "C"}}, r"strategies\['C'\]"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(sw.InputError, match=message):
        hg.backtest(**{"paths": PATHS} | TERMS | change)


def test_an_absurd_simulation_is_refused():
    with pytest.raises(sw.InputError, match="limit"):
        hg.simulate_paths(100, 0.2, days=10**6, paths=10**6)
