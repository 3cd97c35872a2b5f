"""Histories with dates of their own, vendors' sheets, and rows of metadata."""

import gzip
import struct
from datetime import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from seawall import InputError
from seawall.io import read_returns, read_table

DAYS = [datetime(2024, 1, day) for day in (12, 15, 16)]
JOINED = [[10.5, 20.5], [11.5, np.nan], [12.5, 22.5]]
AAA = "Date,Open,Close\n2024-01-12,1.5,10.5\n2024-01-15,1.5,11.5\n2024-01-16,1.5,12.5\n"
BBB = "Datum;Schluss\n16.01.2024;22,5\n12.01.2024;20,5\n"


def assert_joined(frame, names=("AAA", "BRK.B")):
    assert (list(frame), list(frame.index)) == (list(names), DAYS)
    assert_array_equal(frame, JOINED)


@pytest.fixture
def files(save):
    return [save(AAA, "AAA.csv"), save(gzip.compress(BBB.encode()), "BRK.B.csv.gz")]


@pytest.fixture
def sheet(tmp_path):
    def write(*rows):
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        book.save(tmp_path / "book.xlsx")
        return tmp_path / "book.xlsx"

    return write


def test_a_file_for_each_ticker(files, save, tmp_path):
    save("junk", ".hidden.csv"), save("junk", "notes.md")
    assert_joined(read_table(files))
    assert_joined(read_table(tmp_path))
    returns = read_returns(tmp_path, kind="prices", missing="drop-rows")
    assert_allclose(returns, [[12.5 / 10.5 - 1, 22.5 / 20.5 - 1]])
    assert_array_equal(read_table(files, since="2024-01-15", until="2024-01-15"), JOINED[1:2])


def test_an_unwanted_file_cannot_stop_the_read(files, save, tmp_path):
    save("A,B\n1.5,2.5\n", "other.csv")
    with pytest.raises(InputError, match=r"other\.csv.*no dates.*--exclude other"):
        read_table(tmp_path)
    assert_joined(read_table(tmp_path, exclude="other"))
    assert_joined(read_table(tmp_path, columns=["AAA", "BRK.B"]))


def test_files_keep_names_of_their_own(save):
    paths = [save("Date,DGS10\n2024-01-12,4.5\n", "a.csv"), save("Date,X,Y\n2024-01-12,1.5,2\n")]
    assert read_table(paths).to_dict("list") == {"DGS10": [4.5], "X": [1.5], "Y": [2]}
    with pytest.raises(InputError, match="repeats 'X', 'Y'"):
        read_table(paths[1:] * 2)
    with pytest.raises(InputError, match="empty list"):
        read_table([])


@pytest.mark.parametrize(
    "headers",
    [
        [["AAA", None, None, "BRK.B"], ["Date", "PX_LAST", None, "Date", "PX_LAST"]],
        [["Date", "AAA", None, "Date", "BRK.B"]],
        [["AAA", "Last Price", None, "BRK.B", "Last Price"]],
    ],
)
def test_histories_side_by_side(sheet, headers):
    rows = [[DAYS[0], 10.5, None, DAYS[0], 20.5], [DAYS[1], 11.5, None, DAYS[2], 22.5]]
    assert_joined(read_table(sheet(*headers, *rows, [DAYS[2], 12.5])))


def test_merged_names_over_two_rows_of_fields(sheet):
    path = sheet(
        ["Start Date", DAYS[0]],
        [],
        [None, "AAA", None, "BRK.B"],
        [None, *["Last Price", "Volume"] * 2],
        ["Dates", *["PX_LAST", "PX_VOLUME"] * 2],
        *(
            [day, a, 7, b if b > 0 else "#N/A N/A", 8]
            for day, (a, b) in zip(DAYS, JOINED, strict=True)
        ),
    )
    assert_joined(read_table(path))
    assert_array_equal(read_table(path, field="PX_VOLUME"), [[7, 8]] * 3)


def test_xls(save):
    def record(kind, data):
        return struct.pack("<HH", kind, len(data)) + data

    def cell(row, column, value):
        start = struct.pack("<HH3x", row, column)
        if isinstance(value, str):
            return record(4, start + bytes([len(value)]) + value.encode())
        return record(3, start + struct.pack("<d", value))

    rows = [["Date", "AAA", "BRK.B"], [45303, 10.5, 20.5], [45306, 11.5], [45307, 12.5, "22.5"]]
    cells = [cell(i, j, value) for i, row in enumerate(rows) for j, value in enumerate(row)]
    book = record(9, struct.pack("<HH", 2, 16)) + b"".join(cells) + record(10, b"")
    assert_joined(read_table(save(book, "book.xls")))


@pytest.mark.parametrize(
    "top",
    [
        '"";AAA;BRK.B\n"";Kurs A;Kurs B\nDezimalstellen;4;4\nEinheit;USD;EUR\nStand;19.01.2024;\n',
        "Date;AAA;BRK.B\nMultiplier;1;1\n",
        "Name;AAA;BRK.B\nCode;900123;900124\nCURRENCY;U$;E\n",
        "Title;First;Second\nMultiplier:;1;1\nTime Period;AAA;BRK.B\n",
    ],
)
def test_metadata_under_the_header(save, top):
    body = "2024-01-12;10,5;20,5\n2024-01-15;11,5;.\n2024-01-16;12,5;22,5\n"
    assert_joined(read_table(save(top + body)))


def test_a_first_row_with_a_faulty_date_is_not_metadata(save):
    with pytest.raises(InputError, match="'soon' on line 2"):
        read_table(save("Date,A\nsoon,1.5\n2024-01-12,2.5\n2024-01-15,3.5\n"))


@pytest.mark.parametrize("step", [1, -1])
@pytest.mark.parametrize("years", [(1926, 2024), (1950, 1975), (1900, 2024), (1990, 2024)])
def test_two_digit_years_across_a_century(save, years, step):
    dates = pd.to_datetime([f"{year}-12-31" for year in range(years[0], years[1] + 1)])
    text = "Date,A\n" + "".join(f"{date:%m/%d/%y},0.5\n" for date in dates[::step])
    assert list(read_table(save(text)).index) == list(dates)


def test_a_header_behind_a_comment_mark(save):
    frame = read_table(save("%\tx1\tx2\n0.01\t-0.02\n-0.005\t0.003\n"))
    assert frame.to_dict("list") == {"x1": [0.01, -0.005], "x2": [-0.02, 0.003]}


def test_percent_is_plain_from_the_layout_or_the_values(save):
    table = ",Mkt-RF,RF\n20240112,0.25,0.01\n20240115,{0},0.01\n20240116,{0},0.01\n"
    path = save("This file was created using synthetic data.\n\n" + table.format(-0.5))
    assert_allclose(read_returns(path), [[0.0025, 1e-4], [-0.005, 1e-4], [-0.005, 1e-4]])
    assert_allclose(read_returns(save(table.format(-1.5)))["Mkt-RF"], [0.0025, -0.015, -0.015])
