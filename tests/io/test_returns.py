import datetime

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from seawall import InputError
from seawall.io import read_returns

RETURNS = pd.DataFrame(
    np.random.default_rng(0).normal(0, 0.02, (60, 3)),
    pd.date_range("2024-01-01", periods=60, name="Date"),
    list("ABC"),
)
PRICES = (1 + RETURNS).cumprod() * 30
GAPS = "t,A,B\nT1,100,\nT2,110,50\nT3,121,\nT4,110,60\nT5,99,30\n"


def test_prices_give_simple_returns_oldest_first(save):
    returns = read_returns(save(PRICES[::-1].to_csv()), kind="prices")
    assert list(returns.index) == list(RETURNS.index[1:])
    assert_allclose(returns, RETURNS[1:], atol=1e-15)


def test_window_and_columns(save):
    path = save(RETURNS.to_csv())
    returns = read_returns(
        path, columns=["C", "A"], since=datetime.date(2024, 1, 9), until="2024-01"
    )
    assert_array_equal(returns, RETURNS.loc["2024-01-09":"2024-01-31", ["C", "A"]])
    assert_allclose(read_returns(save(GAPS), kind="prices", since="T4"), [[-0.1, -0.5]])


def test_missing_data_is_an_error_that_names_the_choices(save):
    with pytest.raises(InputError, match=r"(?s)'B' lacks 2 rows \(T1 to T3\).*--missing drop-rows"):
        read_returns(save(GAPS), kind="prices")
    with pytest.raises(InputError, match=r"inside the span.*'B' lacks 1 row \(T3\)"):
        read_returns(save(GAPS), kind="prices", missing="trim")


@pytest.mark.parametrize(
    ("missing", "expected"),
    [
        ("drop-rows", [[0, 0.2], [-0.1, -0.5]]),
        ("drop-assets", [[0.1], [0.1], [-1 / 11], [-0.1]]),
        ("fill", [[0.1, 0], [0.1, 0], [-1 / 11, 0.2], [-0.1, -0.5]]),
    ],
)
def test_choices_for_missing_prices(save, missing, expected):
    returns = read_returns(save(GAPS), kind="prices", missing=missing)
    assert_allclose(returns, expected)
    assert "B" in returns.attrs["notes"][-1]


def test_an_asset_with_no_value_is_never_filled(save):
    with pytest.raises(InputError, match="cannot mend"):
        read_returns(save("t,A,B\nT1,0.01,\nT2,-0.01,\n"), missing="fill")


@pytest.mark.parametrize(
    ("frame", "options"),
    [
        (PRICES, {}),
        (PRICES[:2], {}),
        (PRICES / 10_000, {}),
        (PRICES, {"units": "percent"}),
        (RETURNS.assign(B=PRICES["B"]), {}),
        (1 + RETURNS, {}),
    ],
)
def test_prices_passed_as_returns(save, frame, options):
    with pytest.raises(InputError, match=r'look like prices.*kind="prices" \(--prices\)'):
        read_returns(save(frame.to_csv()), **options)
    assert_array_equal(read_returns(save(frame.to_csv()), check=False), frame)


@pytest.mark.parametrize("frame", [RETURNS, RETURNS.abs(), 1 + RETURNS])
def test_returns_passed_as_prices(save, frame):
    with pytest.raises(InputError, match=r'kind="returns" \(--returns\)'):
        read_returns(save(frame.to_csv()), kind="prices")


def test_percent_is_inferred_even_beside_cash(save):
    frame = RETURNS.assign(cash=0.006)
    assert_array_equal(read_returns(save(frame.to_csv())), frame)
    returns = read_returns(save((100 * frame).to_csv()))
    assert_allclose(returns, frame, rtol=1e-15)
    assert "percent" in returns.attrs["notes"][0]


def test_small_percentages_go_by_the_title(save):
    path = save("Daily returns (%)\n" + (10 * RETURNS).to_csv())
    assert_allclose(read_returns(path), RETURNS / 10, rtol=1e-15)


@pytest.mark.parametrize(
    ("frame", "units", "scale"),
    [
        (RETURNS * 10_000, "basis-points", 10_000),
        (RETURNS.clip(-0.009) * 100, "percent", 100),
        (RETURNS.assign(A=RETURNS["A"] * 100), "percent", 100),
    ],
)
def test_doubtful_units_must_be_given(save, frame, units, scale):
    with pytest.raises(InputError, match=f"--units {units}"):
        read_returns(save(frame.to_csv()))
    assert_array_equal(read_returns(save(frame.to_csv()), units=units), frame / scale)
