"""Files as vendors publish them: synthetic imitations, then the public files themselves."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from public_data import public_file
from seawall import InputError
from seawall.io import read_returns, read_table

STACKED = """Synthetic returns of 2 industries, from the 202104 database.

Missing data are indicated by -99.99 or -999.

  Value Weighted Returns -- Monthly
,Farms,Toys \r
192611,   2.50, -99.99
192612,  -3.25,   1.50
192701,   4.00,  -2.75

  Value Weighted Returns -- Annual
,Farms,Toys \r
1926,  12.50, -999
1927, -20.25,  31.00

Copyright 2021 nobody
"""
FIELDS = """Price,Adj Close,Adj Close,Close,Close,Volume,Volume
Ticker,AAA,BBB,AAA,BBB,AAA,BBB
Date,,,,,,
2015-07-01,50.0,20.0,80.0,20.0,1000,2000
2015-07-02,55.0,19.0,84.0,19.0,1500,2500
"""


def test_stacked_tables_in_percent(save):
    path = save(STACKED)
    with pytest.raises(InputError, match=r"(?s)2 tables.*--table 1.*Monthly.*Annual"):
        read_table(path)
    returns = read_returns(path, table=1, missing="trim")
    assert returns.to_dict("list") == {"Farms": [-0.0325, 0.04], "Toys": [0.015, -0.0275]}
    assert list(returns.index.astype(str)) == ["1926-12-01", "1927-01-01"]
    annual = read_table(path, table="annual")
    assert_array_equal(annual, [[12.5, np.nan], [-20.25, 31]])
    assert list(annual.index.year) == [1926, 1927]


def test_several_fields_for_each_ticker(save):
    returns = read_returns(save(FIELDS), kind="prices")
    assert list(returns) == ["AAA", "BBB"]
    assert_allclose(returns, [[0.1, -0.05]])
    assert_array_equal(read_table(save(FIELDS), field="Close"), [[80, 20], [84, 19]])


def test_exchange_rates_with_a_dead_currency(save):
    rates = read_table(save("Date,AAA,BBB,\n2008-01-02,1.25,N/A,\n2007-12-31,1.5,0.58,\n"))
    assert list(rates) == ["AAA", "BBB"]
    assert_array_equal(rates, [[1.5, 0.58], [1.25, np.nan]])


def test_yield_curves_month_first(save):
    curves = read_table(save('Date,"3 Mo","1 Yr"\n01/13/2000,5.10,5.50\n01/03/2000,5.00,5.40\n'))
    assert curves.to_dict("list") == {"3 Mo": [5, 5.1], "1 Yr": [5.4, 5.5]}
    assert list(curves.index.day) == [3, 13]


def test_histories_that_start_on_different_days(save):
    path = save("date,AAA,BBB\n1990-01-02,,4.0\n1990-01-03,10.0,5.0\n1990-01-04,11.0,4.0\n")
    assert_allclose(read_returns(path, kind="prices", missing="trim"), [[0.1, -0.2]])


@pytest.mark.parametrize(
    ("name", "options", "recipe"),
    [
        ("as_downloaded/ecb_eurofxref-hist.csv", {}, {"usecols": range(42)}),
        ("as_downloaded/ragged_stock_prices.csv", {}, {}),
        ("as_downloaded/treasury_daily_rates_2000.csv", {}, {"date_format": "%m/%d/%Y"}),
        (
            "as_downloaded/yahoo_multiheader_BND_SPY_TSLA.csv",
            {},
            {"skiprows": [0, 2], "usecols": range(4)},
        ),
        (
            "as_downloaded/french_49_Industry_Portfolios.CSV",
            {"table": 1},
            {"skiprows": 11, "nrows": 1138, "na_values": [" -99.99"], "date_format": "%Y%m"},
        ),
        ("bruni/DowJones.csv", {}, None),
        ("bruni/FF49Industries.csv", {}, None),
        ("orlib/indtrack1_prices.csv", {}, None),
        ("orlib/indtrack6_prices.csv", {}, None),
    ],
)
def test_public_files_equal_pandas_told_their_layout(name, options, recipe):
    path = public_file(name)
    dated = {} if recipe is None else {"parse_dates": True, **recipe}
    expected = pd.read_csv(path, index_col=0, dtype=str, **dated).map(float)
    expected = expected.sort_index() if dated else expected
    frame = read_table(path, **options)
    assert list(frame.columns) == list(expected.columns.str.strip())
    assert list(frame.index) == list(expected.index)
    assert_array_equal(frame, expected)


def test_public_returns():
    path = public_file("as_downloaded/french_49_Industry_Portfolios.CSV")
    returns = read_returns(path, table=1, missing="trim")
    assert returns.shape == (622, 49)
    assert_array_equal(returns, read_table(path, table=1, since="1969-07") / 100)
    assert read_returns(public_file("bruni/DowJones.csv")).shape == (1363, 28)
    assert read_returns(public_file("orlib/indtrack1_prices.csv"), kind="prices").shape == (290, 32)
