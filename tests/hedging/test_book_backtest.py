import numpy as np
import pandas as pd
import pytest

import seawall as sw
from seawall import hedging as hg

DAYS, DAY, RATE = 6, 1 / 250, 0.05
PATHS = hg.simulate_paths(100, 0.3, days=DAYS, paths=2, seed=4)
VOLATILITY = np.linspace(0.2, 0.4, DAYS + 1)
LEFT = np.arange(DAYS, -1, -1) * DAY
RULES = {
    "band": hg.Delta(0.05),
    "B*": hg.Minimax("B*"),
    "two": hg.Minimax(periods=2),
    "variable": hg.Minimax("D", trigger=0.1),
}


@pytest.mark.parametrize("quoted", [False, True])
@pytest.mark.parametrize("kind", ["call", "put"])
def test_a_book_of_one_option_is_the_single_backtest(kind, quoted):
    implied = VOLATILITY[::-1, None]
    quotes = hg.black_scholes_price(PATHS, 100, LEFT[:, None], implied, RATE, kind=kind)
    terms = {"volatility": VOLATILITY, "quotes": quotes if quoted else None, "rate": RATE}
    terms |= {"costs": 0.01, "every": 2}
    book = hg.Options(100, 100, DAYS * DAY, 0.3, size=10, kind=kind)
    whole = hg.backtest(PATHS, RULES, book=book, **terms)
    single = hg.backtest(PATHS, RULES, strike=100, size=10, kind=kind, **terms)
    for name in RULES:
        np.testing.assert_allclose(whole.profits[name], single.profits[name], atol=1e-4)
        np.testing.assert_allclose(whole.trading_costs[name], single.trading_costs[name], atol=1e-4)


def test_quotes_set_the_premium_and_each_days_delta():
    path = PATHS[:, 0]
    quotes = hg.black_scholes_price(path, 100, LEFT, VOLATILITY, RATE)
    terms = {"strike": 100, "volatility": 0.9, "rate": RATE, "record": True}
    ledger = hg.backtest(path, {"d": hg.Delta()}, quotes=quotes, **terms).ledgers["d"]
    deltas = hg.black_scholes_delta(path, 100, LEFT, VOLATILITY, RATE)[:-1]
    np.testing.assert_allclose(ledger.holdings[:-1, 0], deltas, atol=1e-9)
    assert ledger.cash[0, 0] == pytest.approx(quotes[0] - deltas[0] * 100)


BOOK = {
    "strike": [99, 103, 100],
    "size": [100, -60, 50],
    "kind": ["call", "call", "put"],
    "underlying": ["A", "A", "B"],
    "dividend_yield": {"B": 0.04},
}
EXPIRY = np.array([3 * DAY, 0.3, 5 * DAY])


@pytest.mark.parametrize("market", [None, hg.Market({"B": 0.8, "A": 1.2}, 0.1, 0.2)])
def test_a_book_makes_the_trades_of_hedge_and_its_profit_adds_up(market):
    book = hg.Options({"A": 100, "B": 100}, expiry=EXPIRY, volatility=0.3, **BOOK)
    frame = pd.DataFrame(PATHS, columns=["A", "B"])[["B", "A"]]
    terms = {"costs": 0.002, "market": market, "leland": False}
    result = hg.backtest(frame, {"C": hg.Minimax()}, book=book, **terms, every=2, record=True)
    held, cash = result.ledgers["C"].holdings[:, 0], result.ledgers["C"].cash[:, 0]
    spot = dict(zip("AB", PATHS[2], strict=True))
    later = hg.Options(spot, expiry=EXPIRY - 2 * DAY, volatility=0.3, **BOOK)
    alone = hg.hedge(later, step=2 * DAY, current=held[1], cash=cash[1], **terms, tol=1e-9)
    np.testing.assert_allclose(held[2], list(alone.holdings.values()), atol=0.02)

    def worth(prices, left):
        options = {"kind": BOOK["kind"], "dividend_yield": [0, 0, 0.04]}
        return hg.black_scholes_price(prices, BOOK["strike"], left, 0.3, **options) @ BOOK["size"]

    settled = worth(PATHS[[3, DAYS, 5], [0, 0, 1]], [0, 0.3 - DAYS * DAY, 0])
    shares = (held[:-1] * (np.diff(PATHS, axis=0) + PATHS[:-1] * [0, 0.04 * DAY])).sum()
    notional = np.abs(BOOK["size"]) @ BOOK["strike"]
    gross = 100 * (worth(100, EXPIRY) - settled + shares) / notional
    assert result.profits["C"] + result.trading_costs["C"] == pytest.approx([gross])
    assert held[5, 1] == 0


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"strike": 100}, "omit strike"),
        ({"paths": PATHS[:, :1]}, r"paths must be shaped \(days \+ 1, 2\)"),
        ({"quotes": np.ones((3, 3))}, "7 days"),
        ({"quotes": np.full((7, 3), np.nan)}, r"quotes\[0\]\[0\] is NaN"),
        ({"volatility": np.full((7, 2), 20)}, "20% a year"),
        ({"costs": 5}, "basis points"),
        ({"book": None}, "needs strike and volatility"),
    ],
)
def test_bad_input_is_named(change, message):
    book = hg.Options({"A": 100, "B": 100}, expiry=EXPIRY, volatility=0.3, **BOOK)
    with pytest.raises(sw.InputError, match=message):
        hg.backtest(**{"paths": PATHS, "book": book} | change)
