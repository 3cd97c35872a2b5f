"""Tables with a row for each date and asset."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from seawall import InputError
from seawall.io import read_returns, read_table

DAYS = pd.to_datetime(["2024-01-12", "2024-01-15", "2024-01-16"])
RETURNS = [[0.01, -0.004], [-0.02, 0.007], [0.005, -0.011]]


def long(header, row, names=("AAA", "BBB"), day="%Y-%m-%d"):
    lines = [
        row.format(name=name, day=date.strftime(day), value=values[place], number=1000 + place)
        for place, name in enumerate(names)
        for date, values in zip(DAYS, RETURNS, strict=True)
    ]
    return "\n".join([header, *lines, ""])


def assert_wide(frame, names=("AAA", "BBB"), values=RETURNS):
    assert (list(frame), list(frame.index)) == (list(names), list(DAYS))
    assert_array_equal(frame, values)


@pytest.mark.parametrize("heading", ["Name", "ts_code", "PERMNO", "stock_id", "Wertpapier"])
@pytest.mark.parametrize("names", [("3M", "NA"), ("000001.SZ", "600000.SH"), ("10001", "10002")])
def test_identifiers(save, heading, names):
    assert_wide(read_table(save(long(f"date,{heading},x", "{day},{name},{value}", names))), names)


@pytest.mark.parametrize("heading", ["datadate", "trade_date", "when"])
@pytest.mark.parametrize("day", ["%Y%m%d", "%Y%m%d.0"])
def test_compact_dates_under_any_heading(save, tmp_path, heading, day):
    path = save(long(f"gvkey,{heading},tic,trt1d", "{number},{day},{name},{value}", day=day))
    assert_wide(read_table(path))
    pd.read_csv(path).to_parquet(tmp_path / "long.parquet")
    assert_wide(read_table(tmp_path / "long.parquet"))


def test_the_reader_of_returns_takes_returns(save):
    path = save(long("PERMNO,date,TICKER,PRC,RET", "{number},{day},{name},9.5,{value}"))
    assert_wide(read_returns(path), ["1000", "1001"])
    assert_array_equal(read_table(path), np.full((3, 2), 9.5))


@pytest.mark.parametrize("code", ["C", ".B", "-66.0", "-99"])
def test_codes_for_missing_returns(save, code):
    text = long("PERMNO,date,RET", "{name},{day},{value}").replace("0.007", code)
    assert_wide(read_table(save(text)), values=[RETURNS[0], [-0.02, np.nan], RETURNS[2]])


def test_repeats_are_judged_for_each_asset(save):
    path = save(long("date,comnam,ret", "{day},{name},{value}") + "2024-01-12,BBB,0.5\n")
    with pytest.raises(InputError, match="'BBB' at 2024-01-12 is repeated, on lines 5, 8"):
        read_table(path)
    assert_wide(first := read_table(path, repeats="first"))
    assert "'BBB' at 2024-01-12 is repeated, on lines 5, 8" in first.attrs["notes"][-1]
    assert_wide(read_table(path, repeats="last"), values=[[0.01, 0.5], *RETURNS[1:]])
    assert_array_equal(read_table(path, columns="AAA"), np.array(RETURNS)[:, :1])
    assert_array_equal(read_table(path, since="2024-01-15"), RETURNS[1:])


def test_an_unwanted_asset_or_field_cannot_stop_the_read(save):
    text = long("date,ticker,ret,volume", "{day},{name},{value},3M") + "2024-01-12,CCC,halt,1\n"
    with pytest.raises(InputError, match="'halt' on line 8"):
        read_table(save(text))
    assert_wide(read_table(save(text), exclude="CCC"))


def test_one_asset_does_not_make_its_identifier_another(save):
    path = save(long("PERMNO,date,RET", "{name},{day},{value}", ["10001"]))
    assert_wide(read_table(path), ["10001"], np.array(RETURNS)[:, :1])


def test_spellings_of_one_name_and_rows_with_none(save):
    text = long("date,name,ret", "{day},{name},{value}", ("Société", "BBB"))
    frame = read_table(save(text.replace("é", "e\u0301", 2) + "2024-01-12,,0.5\n"))
    assert_wide(frame, ("Société", "BBB"))
    assert "left out 1 row with no 'name', from line 8" in frame.attrs["notes"]


def test_rows_without_values_are_neither_headers_nor_footers(save):
    text = long("ticker,date,ret", "{name},{day},{value}", ("AAA", "MAX"))
    for value in ("0.01\n", "0.007\n", "-0.011\n"):
        text = text.replace(value, "\n")
    expected = [[np.nan, -0.004], [-0.02, np.nan], [0.005, np.nan]]
    assert_wide(read_table(save(text)), ("AAA", "MAX"), expected)
