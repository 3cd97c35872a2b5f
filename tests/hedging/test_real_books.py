"""Bought options, yields, early expiries and quotes, against errors written from the definition."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize_scalar

import seawall as sw
from seawall import hedging as hg

STEP, RATE = 0.02, 0.03


class Mixed:
    def __init__(self, seed, stocks, expiries=(0.01, 0.021, 0.05, 0.5)):
        rng, lines = np.random.default_rng(seed), 5 * stocks
        self.owners = np.arange(lines) % stocks
        self.spot, self.yields = rng.uniform(50, 200, stocks), rng.uniform(0, 0.06, stocks)
        self.strike = self.spot[self.owners] * rng.uniform(0.94, 1.06, lines)
        self.expiry, self.kind = rng.choice(expiries, lines), rng.choice(["call", "put"], lines)
        self.size = rng.uniform(20, 100, lines) * (-1.0) ** (np.arange(lines) // stocks)
        self.options = hg.Options(
            *(self.spot, self.strike, self.expiry, 0.3),
            size=self.size,
            kind=self.kind,
            underlying=self.owners,
            dividend_yield=self.yields,
        )

    def owed(self, prices, elapsed):
        terms = prices[..., self.owners], self.strike, np.maximum(self.expiry - elapsed, 0), 0.3
        each = hg.black_scholes_price(
            *terms, RATE, kind=self.kind, dividend_yield=self.yields[self.owners]
        )
        return (each * self.size) @ np.eye(len(self.spot))[self.owners]

    def errors(self, prices):
        """Each stock's error is the first plus its holding times the second."""
        moves = prices - self.spot * (1 + (RATE - self.yields) * STEP)
        return self.owed(self.spot, 0) * (1 + RATE * STEP) - self.owed(prices, STEP), moves

    def grid(self, lower, upper, points):
        kinks = np.clip(self.strike.reshape(5, -1), lower, upper)
        return np.vstack([np.linspace(lower, upper, points), kinks])


@pytest.mark.parametrize("seed", range(12))
def test_one_stock_matches_a_dense_grid(seed):
    book = Mixed(seed, 1)
    result = hg.hedge(book.options, step=STEP, rate=RATE)
    fixed, moves = book.errors(book.grid(*result.price_range, 20_001))
    best = minimize_scalar(
        lambda x: np.abs(fixed + x * moves).max(), bounds=(-500, 500), options={"xatol": 1e-9}
    )
    assert abs(result.worst_error) == pytest.approx(best.fun, rel=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_a_book_has_the_extremes_of_a_dense_grid_and_no_better_neighbour(seed):
    book, rng = Mixed(seed, 3), np.random.default_rng(seed)
    result = hg.hedge(book.options, step=STEP, rate=RATE, costs=0.002, leland=False)
    fixed, moves = book.errors(book.grid(*result.price_range, 20_001))
    result = pickle.loads(pickle.dumps(result))
    for nudge in [0, *rng.normal(0, [[0.1], [1], [30]], (3, 3))]:
        other = result.evaluate(result.holdings + nudge)
        errors = fixed + other.holdings * moves
        assert other.largest_gain == pytest.approx(errors.max(axis=0).sum(), abs=1e-4)
        assert other.worst_loss == pytest.approx(-errors.min(axis=0).sum(), abs=1e-4)
        assert other.objective >= result.objective * (1 - 1e-11)


@pytest.mark.parametrize("seed", range(2))
def test_the_worst_index_level_is_global(seed):
    book, betas = Mixed(seed, 2), np.array([1.2, -0.6])
    market = hg.Market(betas, 0.03, index_range=(0.94, 1.06))
    result = hg.hedge(book.options, step=STEP, rate=RATE, market=market, tol=1e-8)
    index, specific = np.linspace(-0.06, 0.06, 601), np.linspace(-2, 2, 101) * 0.03 * STEP**0.5
    returns = ((1 - betas) * RATE - book.yields) * STEP + betas * index[:, None, None]
    fixed, moves = book.errors(book.spot * (1 + returns + specific[:, None]))
    errors = fixed + result.holdings * moves
    assert -1e-9 <= result.largest_gain - errors.max(axis=1).sum(axis=1).max() < 1
    assert -1e-9 <= result.worst_loss + errors.min(axis=1).sum(axis=1).min() < 1
    assert result.error(result.worst_prices) == pytest.approx(result.worst_error)


def test_two_periods_take_bought_options():
    book = Mixed(0, 2, expiries=(0.03, 0.5))
    result = hg.hedge(book.options, step=STEP, rate=RATE, periods=2)
    assert result.objective == pytest.approx((result.worst_error**2 + result.second_error**2) / 2)
    assert result.gap <= 1e-9 * result.objective


def test_a_bought_book_mirrors_the_written_one():
    written, bought = (
        hg.hedge(hg.Options(100, 103, 0.1, 0.3, size=size), step=STEP, rate=RATE)
        for size in (100, -100)
    )
    assert bought.holdings == pytest.approx(-written.holdings)
    assert bought.largest_gain == pytest.approx(written.worst_loss)


@pytest.mark.parametrize("expiry", [0.01, 0.5])
def test_a_synthetic_forward_is_hedged_exactly(expiry):
    terms = {"size": [100, -100], "kind": ["call", "put"], "underlying": [0, 0]}
    result = hg.hedge(hg.Options(100, 100, expiry, 0.2, **terms), step=STEP)
    assert (result.holdings, result.worst_error) == pytest.approx((100, 0), abs=1e-7)


@pytest.mark.parametrize("implied", [None, 0.26])
def test_a_quote_prices_tomorrow_as_it_does_today(implied):
    quote = hg.black_scholes_price(100, 110, 0.25, 0.26, RATE, dividend_yield=0.02)
    terms = {"size": 1e4, "dividend_yield": 0.02}
    model = {"step": 1 / 252, "rate": RATE, "costs": 0.002}
    quoted = hg.Options(100, 110, 0.25, 0.2, price=quote, implied_volatility=implied, **terms)
    plain = hg.Options(100, 110, 0.25, 0.2, implied_volatility=0.26, **terms)
    result, wanted = hg.hedge(quoted, **model), hg.hedge(plain, **model, leland=False)
    assert result.error(100.0, elapsed=0) == pytest.approx(0, abs=1e-9)
    assert result.worst_error == pytest.approx(wanted.worst_error)


def test_a_stale_quote_makes_no_error_and_an_impossible_one_is_refused():
    stale = hg.hedge(hg.Options(100, 80, 0.25, 0.2, price=19.5), step=STEP)
    assert stale.error(100.0, elapsed=0) == 0
    with pytest.raises(sw.InputError, match="one share"):
        hg.hedge(hg.Options(100, 100, 0.25, 0.2, price=400), step=STEP)


def test_lines_are_matched_by_label_and_dicts_may_leave_stocks_out():
    spot, owners = {"A": 100, "B": 50}, ["A", "A", "B"]
    strike = pd.Series({"low": 95, "high": 105, "other": 50})
    size = pd.Series({"other": 30, "high": -10, "low": 20})
    labelled = hg.Options(
        spot, strike, 0.5, 0.2, size=size, underlying=owners, dividend_yield={"B": 0.04}
    )
    plain = hg.Options(
        *(spot, [95, 105, 50], 0.5, 0.2),
        size=[20, -10, 30],
        underlying=owners,
        dividend_yield=[0, 0.04],
    )
    result = hg.hedge(labelled, step=STEP, current={"B": 5}, costs={"A": 0.01})
    assert result.holdings == hg.hedge(plain, step=STEP, current=[0, 5], costs=[0.01, 0]).holdings


def test_hedges_stored_by_release_1_still_evaluate():
    path = Path(__file__).parents[1] / "released" / "1" / "models.pickle"
    stored = pickle.loads(path.read_bytes())["others"]
    hedges = [item for item in stored if isinstance(item, hg.Hedge)]
    assert hedges
    for old in hedges:
        assert old.evaluate(old.holdings).objective == pytest.approx(old.objective)
        assert old.error(old.worst_prices) == pytest.approx(old.worst_error)


def test_a_call_that_expires_before_a_dividend_is_exercised_with_it():
    call = hg.Options(100, 50, 0.005, 0.2, coupons=[(0.01, 3)])
    result = hg.hedge(call, step=STEP)
    assert (result.holdings, result.worst_error) == pytest.approx((1, 0), abs=1e-9)
