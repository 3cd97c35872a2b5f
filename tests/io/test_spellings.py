"""However a table is saved, it gives the clean file's numbers exactly."""

import gzip
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from seawall import InputError
from seawall.io import read_table

HEADER = "Date,Acme,Société\n"
ROWS = ["2024-01-12,1234.5,-0.25\n", "2024-01-15,1240.25,0.5\n", "2024-02-01,999.75,0.125\n"]
BODY = "".join(ROWS)
CLEAN = HEADER + BODY
DATES = pd.to_datetime(["2024-01-12", "2024-01-15", "2024-02-01"])
VALUES = [[1234.5, -0.25], [1240.25, 0.5], [999.75, 0.125]]
FRAME = pd.DataFrame(VALUES, DATES.rename("Date"), ["Acme", "Société"])
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


def assert_clean(frame):
    assert list(frame.columns) == ["Acme", "Société"]
    assert list(frame.index) == list(DATES)
    assert_array_equal(frame, VALUES)


SPELLINGS = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be")},
    **{name: CLEAN.encode(name) for name in ("utf-32", "cp1252")},
    **{f"separator {mark!r}": CLEAN.replace(",", mark) for mark in (";", "\t", "|", "  ", " , ")},
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "gzip": gzip.compress(CLEAN.encode()),
    "declared separator": "sep=;\n" + GERMAN,
    "decimal commas": GERMAN,
    "mixed decimal marks": GERMAN.replace("-0,25", "-0.25"),
    "thousands points": GERMAN.replace(";12", ";1.2"),
    "thousands spaces": GERMAN.replace(";12", ";1\u00a02"),
    "thousands commas": CLEAN.replace("1234.5", '"1,234.5"'),
    "apostrophes": CLEAN.replace("1234.5", "1'234.5"),
    "accounting": CLEAN.replace("1234.5", '"$1,234.50"').replace("-0.25", "(0.25)"),
    "percent": CLEAN.replace("-0.25", "\u221225%").replace("0.5", "50 %").replace("0.125", "12.5%"),
    "full width": CLEAN.replace("0.5", "\uff10\uff0e\uff15"),
    "kept as text": CLEAN.replace("0.5", '="0.5"').replace("999.75", "'999.75"),
    "titles": "Prices, daily, 2024\n\nRows,3\nAs of,2024-03-01\nMarch 2024\n" + CLEAN,
    "padded title": "Prices,,\n,,\n" + CLEAN,
    "footers": CLEAN + "Total,3474.5,0.375\nRows,3\n\nSource: synthetic, 2024\n",
    "remarks": HEADER + ROWS[0] + "#2024-01-13,1,2\n\n,,\nholiday\n" + ROWS[1] + ROWS[2],
    "header again": HEADER + ROWS[0] + HEADER + ROWS[1] + ROWS[2],
    "trailing separators": CLEAN.replace("\n", ",,\n"),
    "trailing separators in the body": HEADER + BODY.replace("\n", ",\n"),
    "margin": "".join(",," + line for line in [HEADER, *ROWS]),
    "newest first": HEADER + "".join(ROWS[::-1]),
    "shuffled": HEADER + ROWS[1] + ROWS[2] + ROWS[0],
    "units": HEADER + ",USD,EUR\n" + BODY,
    "blank units": HEADER + ",-,-\n" + BODY,
    "groups": ",Stocks,Bonds\n" + CLEAN,
    "counter": "," + HEADER + "".join(f"{2 * i},{row}" for i, row in enumerate(ROWS)),
    "no name for the labels": "Acme,Société\n" + BODY,
    "text column": CLEAN.replace("\n", ",note\n"),
    "date and time": "Date,Time,Acme,Société\n"
    + "".join(r.replace(",", ",0:00,", 1) for r in ROWS),
    "date in parts": "Year,Month,Day,Acme,Société\n"
    + "".join(r.replace("-", ",", 2) for r in ROWS),
    "dates last": FRAME.reset_index().iloc[:, [1, 2, 0]].to_csv(index=False),
    "dates across": FRAME.T.to_csv(),
    "long": FRAME.rename_axis(columns="Name").stack().rename("Value").to_csv(),
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_spellings(save, name):
    assert_clean(read_table(save(SPELLINGS[name])))


@pytest.mark.parametrize(
    "spelling",
    [
        *("%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d.%m.%y", "%m/%d/%y", "%Y/%m/%d", "%Y%m%d"),
        *("%d %b %Y", "%d-%b-%y", "%d%b%Y", "%B %d, %Y", "%a, %d %b %Y", "%Y年%m月%d日"),
        *("%Y-%m-%dT00:00:00Z", "%Y-%m-%d 00:00:00-05:00", "%m/%d/%Y 12:00 AM"),
    ],
)
def test_dates(save, spelling):
    frame = FRAME.set_axis(pd.Index([date.strftime(spelling) for date in DATES], name="Date"))
    assert_clean(read_table(save(frame.to_csv())))


@pytest.mark.parametrize(
    ("cells", "dates"),
    [
        ("45303 45306", "2024-01-12 2024-01-15"),
        ("1705017600 1705276800", "2024-01-12 2024-01-15"),
        ("202312 202401", "2023-12-01 2024-01-01"),
        ("Dec-23 Jan-24", "2023-12-01 2024-01-01"),
        ("12/2023 01/2024", "2023-12-01 2024-01-01"),
        ("2023Q4 2024Q1", "2023-10-01 2024-01-01"),
        ("2020-W53 2021-W01", "2020-12-28 2021-01-04"),
        ("1999 2000", "1999-01-01 2000-01-01"),
        ("3-Okt-2023 4-Dez-2023", "2023-10-03 2023-12-04"),
        ("2024-03-31T01:30+01:00 2024-03-31T03:30+02:00", "2024-03-31T00:30 2024-03-31T01:30"),
    ],
)
def test_periods_and_times(save, cells, dates):
    text = "Date,A\n" + "".join(f"{cell},0.5\n" for cell in cells.split())
    assert list(read_table(save(text)).index) == list(pd.to_datetime(dates.split()))


@pytest.mark.parametrize(
    "mark", ["", "NA", "N/A", "#N/A", "nan", "null", "-", ".", "#DIV/0!", "-99.99", "-999"]
)
def test_missing_marks(save, mark):
    frame = read_table(save(CLEAN.replace("0.5", mark)))
    assert_array_equal(frame["Société"], [-0.25, np.nan, 0.125])
    assert "missing" in frame.attrs["notes"][-1]


def test_a_sentinel_among_numbers_of_its_size_is_a_number(save):
    path = save("Date,Profit\n2024-01-12,-999\n2024-01-15,-1500\n")
    assert_array_equal(read_table(path)["Profit"], [-999, -1500])
    assert_array_equal(read_table(path, missing_marks=-999)["Profit"], [np.nan, -1500])


@pytest.mark.parametrize(
    ("text", "columns", "labels"),
    [
        ("A,B\n0.5,1.5\n2.5,3.5", ["A", "B"], [0, 1]),
        ("0.5,1.5\n2.5,3.5", ["column_1", "column_2"], [0, 1]),
        ("# A B\n0.5 1.5\n2.5 3.5", ["A", "B"], [0, 1]),
        ("0,1\n0.5,1.5\n2.5,3.5", ["0", "1"], [0, 1]),
        (",0,1\n0,0.5,1.5\n1,2.5,3.5", ["0", "1"], ["0", "1"]),
        ("Set,7203,6758\nT1,0.5,1.5\nT2,2.5,3.5", ["7203", "6758"], ["T1", "T2"]),
        ("A,7203\n0.5,1.5\n2.5,3.5", ["A", "7203"], [0, 1]),
        ("A,B,Set\n0.5,1.5,T1\n2.5,3.5,T2", ["A", "B"], ["T1", "T2"]),
        ("T1,0.5,1.5\nT2,2.5,3.5", ["column_1", "column_2"], ["T1", "T2"]),
        ("Case,LOW,OPEN\nboom,0.5,1.5\naverage,2.5,3.5", ["LOW", "OPEN"], ["boom", "average"]),
    ],
)
def test_with_and_without_header_and_labels(save, text, columns, labels):
    frame = read_table(save(text))
    assert (list(frame.columns), list(frame.index)) == (columns, labels)
    assert_array_equal(frame, [[0.5, 1.5], [2.5, 3.5]])


@pytest.mark.parametrize("mark", ["", "NA"])
def test_a_first_row_with_no_values_is_kept(save, mark):
    assert_array_equal(read_table(save(f"t,A\nT1,{mark}\nT2,0.5\n"))["A"], [np.nan, 0.5])


def test_numbers_as_names_under_a_title_with_commas(save):
    frame = read_table(save("Codes, daily, in yen\nDate,7203,6758\n" + BODY))
    assert list(frame) == ["7203", "6758"]
    assert_array_equal(frame, VALUES)


def test_one_column(save):
    assert_array_equal(read_table(save("S&P 500\n0,5\n1,25\n"))["S&P 500"], [0.5, 1.25])


def test_labels_that_count_down_are_reversed(save):
    assert list(read_table(save("t,A\nT3,3\nT2,2\nT1,1\n"))["A"]) == [1, 2, 3]
    assert list(read_table(save("A\n3.5\n2.5\n"), newest_first=True)["A"]) == [2.5, 3.5]


def test_fields_of_one_asset_are_not_assets(save):
    path = save("Date,Open,Close,Volume\n2024-01-12,1.5,2.5,100\n", "ACME.csv")
    assert read_table(path).to_dict("list") == {"ACME": [2.5]}
    assert read_table(path, field="open").to_dict("list") == {"ACME": [1.5]}
    assert list(read_table(path, columns=["Volume", "Open"])) == ["Volume", "Open"]


def test_a_field_of_a_long_table(save):
    path = save("date,id,bid,ask\n2024-01-12,7,1,2\n2024-01-12,8,3,4\n2024-01-15,8,5,6\n")
    assert_array_equal(read_table(path, field="ask"), [[2, 4], [np.nan, 6]])


def test_workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Synthetic prices", 2024])
    sheet = book.create_sheet("Prices")
    for row in [["Prices"], [], [None, "Date", *FRAME]]:
        sheet.append(row)
    for row in FRAME.itertuples():
        sheet.append([None, *row])
    sheet["C4"] = "1.234,5"  # text, beside stored numbers such as 0.125
    path = tmp_path / "book.xlsx"
    book.save(path)
    assert_clean(read_table(path))
    book.copy_worksheet(sheet)
    book.save(path)
    with pytest.raises(InputError, match=r'sheet="Prices" \(--sheet Prices\)'):
        read_table(path)
    assert_clean(read_table(path, sheet="Prices"))
    assert_clean(read_table(path, sheet=3))


@pytest.mark.parametrize(
    "frame",
    [
        FRAME,
        FRAME.reset_index().set_axis([5, 3, 9]),
        FRAME.tz_localize("America/New_York"),
        FRAME.astype("Float32"),
        FRAME.T.set_axis(DATES.astype(str), axis=1),
        pd.concat({"Open": FRAME + 1, "Close": FRAME}, axis=1),
    ],
)
def test_parquet(tmp_path, frame):
    frame.to_parquet(tmp_path / "table.parquet")
    assert_clean(read_table(tmp_path / "table.parquet"))


def test_zip(tmp_path):
    with zipfile.ZipFile(tmp_path / "table.zip", "w") as archive:
        archive.writestr("table.csv", CLEAN)
    assert_clean(read_table(tmp_path / "table.zip"))


def test_floats_round_trip_exactly(tmp_path, save):
    rng = np.random.default_rng(0)
    values = rng.normal(size=(200, 4)) * 10.0 ** rng.integers(-300, 300, (200, 4))
    values[::2] = rng.normal(size=(100, 4))
    frame = pd.DataFrame(values, columns=list("ABCD"))
    np.save(tmp_path / "table.npy", values)
    assert_array_equal(read_table(tmp_path / "table.npy"), values)
    assert_array_equal(read_table(save(frame.to_csv())), values)
    assert_array_equal(read_table(save(frame.to_csv(sep=";", decimal=","))), values)


def test_notes_go_to_standard_error_unless_quiet(save, capsys):
    notes = read_table(save(GERMAN)).attrs["notes"]
    assert any("semicolon" in note for note in notes)
    assert capsys.readouterr() == ("", "".join(f"table.csv: {note}\n" for note in notes))
    assert read_table(save(GERMAN), quiet=True).attrs["notes"] == notes
    assert read_table(save(CLEAN)).attrs["notes"] == []
    assert capsys.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("period", "days"),
    [
        ("2024", 366),
        ("2024Q1", 91),
        ("202402", 29),
        ("2024/2", 29),
        ("20240229", 1),
        ("2024-2-9", 1),
    ],
)
def test_since_and_until_take_in_a_whole_period(save, period, days):
    frame = pd.DataFrame({"A": 0.5}, pd.date_range("2023-12-01 16:00", "2025-02-01", name="Date"))
    assert len(read_table(save(frame.to_csv()), since=period, until=period)) == days
