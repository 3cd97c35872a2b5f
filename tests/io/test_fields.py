"""Open, high, low, close and volume are fields of an asset, never assets."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from seawall import InputError
from seawall.io import read_returns, read_table

DATES = pd.bdate_range("2024-01-01", periods=40, name="Date")


def bars(seed):
    """The open, high, low, close and volume of a synthetic random walk."""
    rng = np.random.default_rng(seed)
    ticks = 50 * seed * np.exp(rng.normal(0, 0.002, 40 * 30).cumsum()).reshape(40, 30)
    volume = rng.integers(10**5, 10**6, 40)
    fields = [ticks[:, 0], ticks.max(axis=1), ticks.min(axis=1), ticks[:, -1], volume]
    return pd.DataFrame(np.transpose(fields), DATES, ["Open", "High", "Low", "Close", "Volume"])


A, B = bars(1), bars(2)


@pytest.mark.parametrize(
    "headings",
    [
        "1. open,2. high,3. low,4. close,5. volume",
        "Open Price,High Price,Low Price,Close Price,Total Traded Quantity",
        "<OPEN>,<HIGH>,<LOW>,<CLOSE>,<VOL>",
        "PX_OPEN,PX_HIGH,PX_LOW,PX_LAST,PX_VOLUME",
        "Open (USD),High (USD),Low (USD),Close (USD),Volume",
        "Otwarcie,Najwyzszy,Najnizszy,Zamkniecie,Wolumen",
        "Eröffnung,Hoch,Tief,Schlusskurs,Umsatz",
        "Apertura,Máximo,Mínimo,Último,Vol.",
        "始値,高値,安値,終値,出来高",
    ],
)
def test_one_asset_is_named_after_its_file(save, headings):
    frame = read_table(save(A.to_csv(header=headings.split(",")), "BRK.B.csv"))
    assert frame.to_dict("list") == {"BRK.B": list(A.Close)}


@pytest.mark.parametrize(
    "spelling", ["{0}.{1}", "{1}_{0}", "{0} {1}", "{0}{1}", "{1} ({0})", "('{1}', '{0}')"]
)
@pytest.mark.parametrize("names", [("AAA", "BRK.B"), ("LOW", "OPEN")])
def test_fields_under_a_prefix_or_suffix(save, spelling, names):
    if names[0] == "LOW" and spelling.index("{1}") < spelling.index("{0}"):
        names = ("3M", "7203.T")
    headings = [spelling.format(name, field) for name in names for field in A]
    path = save(pd.concat([A, B], axis=1).to_csv(header=headings))
    expected = dict(zip(names, [list(A.Close), list(B.Close)], strict=True))
    assert read_table(path).to_dict("list") == expected
    assert_array_equal(read_table(path, field="high", columns=names[1]), B[["High"]])


@pytest.mark.parametrize("order", ["OHLCV", "COHLV", "CHLOV", "OLHC", "HLC"])
def test_unknown_headings_are_recognised_by_their_values(save, order):
    frame = A.set_axis(list("OHLCV"), axis=1)[list(order)].add_prefix("x")
    path = save(frame.to_csv(), "ACME.csv")
    with pytest.raises(InputError, match=r"fields of one asset.*--field xC\)"):
        read_returns(path, kind="prices")
    assert read_table(path, field="xC").to_dict("list") == {"ACME": list(A.Close)}
    assert_array_equal(read_table(path, columns=list(frame)), frame)


@pytest.mark.parametrize("others", ["Open High Low Volume", "OPEN_PRC xH xL xV"])
def test_the_field_that_is_advised_is_no_open_or_volume(save, others):
    # An open that owes nothing to the last close cannot be told from a close by its values.
    frame = A.assign(Open=(A.High + A.Low) / 2)[["Close", "Open", "High", "Low", "Volume"]]
    with pytest.raises(InputError, match=r"--field Kurssi\)"):
        read_table(save(frame.to_csv(header=["Kurssi", *others.split()])))


def test_the_notes_in_a_folder_are_no_asset(tmp_path):
    A.to_csv(tmp_path / "A.csv")
    (tmp_path / "README.txt").write_text("Synthetic prices")
    assert read_table(tmp_path).to_dict("list") == {"A": list(A.Close)}
    (tmp_path / "B.txt").write_text("Not found")
    with pytest.raises(InputError, match=r"B\.txt"):
        read_table(tmp_path)


@pytest.mark.parametrize(
    "names",
    [
        ["Gold price", "Oil price", "Low Vol", "High Yield"],
        ["Low", "Medium", "High", "High-Low"],
        ["LOW", "OPEN", "VOD", "ID"],
        ["AAA Close", "BBB Close", "CCC Close", "DDD Close"],
    ],
)
def test_assets_whose_names_recall_fields(save, names):
    frame = pd.concat([bars(seed).Close for seed in range(1, 5)], axis=1, keys=names)
    assert read_table(save(frame.to_csv())).to_dict("list") == frame.to_dict("list")


def test_a_curve_keeps_its_order_without_being_a_bar(save):
    curve = pd.DataFrame({f"{years} Yr": A.Close * (1 + years / 50) for years in (2, 1, 9, 5)})
    assert_array_equal(read_table(save(curve.to_csv())), curve)


def test_the_field_suits_the_reader(save):
    path = save(A.assign(**{"Adj Close": A.Close / 2, "Return": B.Close.pct_change()})[1:].to_csv())
    assert_array_equal(read_table(path).iloc[:, 0], A.Close[1:] / 2)
    assert_allclose(read_returns(path).iloc[:, 0], B.Close.pct_change()[1:], rtol=1e-15)


def test_an_unwanted_field_cannot_stop_the_read(save):
    text = "Date;Close;Volume;Change %\n2024-01-12;1.020;32,88M;0,41%\n2024-01-15;997;1e999;-\n"
    assert_array_equal(read_table(save(text)), [[1020], [997]])


@pytest.mark.parametrize("headings", ["AAA,Volume", "AAA,AAA Volume", "AAA Adj Close,AAA Close"])
def test_two_columns_of_one_asset(save, headings):
    path = save(A[["Close", "Volume"]].to_csv(header=headings.split(",")))
    assert read_table(path).to_dict("list") == {"AAA": list(A.Close)}
