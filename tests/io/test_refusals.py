"""Ambiguous and faulty files get an error that names the cause and the way out."""

import contextlib
import re
import subprocess
import sys

import numpy as np
import pytest

from seawall import InputError
from seawall.io import OPTIONS, _sources, _text, read_returns, read_table

DATED = "Date,A,B\n2024-01-12,1.5,2.5\n{}\n2024-01-16,5.5,6.5\n"


@pytest.mark.parametrize(
    ("content", "words", "options", "first_column"),
    [
        (
            "d;A\nx;1,234\ny;2,345",
            ["'1,234' on line 2", 'decimal="," (--decimal ,)'],
            {"decimal": ","},
            [1.234, 2.345],
        ),
        (
            "d;A\nx;1.234\ny;2.345",
            ["'1.234' on line 2", "--decimal ."],
            {"decimal": ","},
            [1234, 2345],
        ),
        (
            "d,A\n01/02/2024,1\n02/01/2024,2",
            ["line 2", "--date-order mdy"],
            {"date_order": "dmy"},
            [2, 1],
        ),
        ("d,A\n24/01/13,1\n24/01/12,2", ["--date-order ymd"], {"date_order": "ymd"}, [2, 1]),
        ("1,5\n2,25", ["'1,5'", "--separator none"], {"separator": "none"}, [1.5, 2.25]),
        ("7203,6758\n0.5,0.25", ["line 1", "header=False (--no-header)"], {"header": True}, [0.5]),
        ("A,B\n2001,0.5\n2002,1.5", ["2001", "index=True (--index)"], {"index": True}, [0.5, 1.5]),
        (
            "d,Юдли\nx,1".encode("cp1251"),
            ["line 1", "--encoding cp1251"],
            {"encoding": "cp1251"},
            [1],
        ),
        (
            "d,A\nx,5%\ny,2",
            ["'2' on line 3", "--units percent"],
            {"units": "percent"},
            [0.05, 0.02],
        ),
        ("Date,A\n12 of Jan,1\n11 of Jan,2", ["--newest-first"], {"newest_first": True}, [2, 1]),
        ("d,A,A\nx,1,2", ["'A'", "--repeats last"], {"repeats": "last"}, [2]),
        ("d,A\nT1,1\nT2,2\n,3", ["line 4", "--skip-lines 4"], {"skip_lines": [4]}, [1, 2]),
        (
            DATED.format("2024-01-12,3.5,4"),
            ["lines 2, 3", "--repeats first"],
            {"repeats": "last"},
            [3.5, 5.5],
        ),
        (
            DATED.format("2024-01-15,halt,4"),
            ["'halt' on line 3", "--missing-marks halt"],
            {"missing_marks": "halt"},
            [1.5, np.nan, 5.5],
        ),
        (
            DATED.format("2024-01-15,inf,4"),
            ["'inf' on line 3", "--exclude A"],
            {"exclude": "A"},
            [2.5, 4, 6.5],
        ),
        (DATED.format("2024-01-15,3"), ["line 3", "2 cells"], {"skip_lines": 3}, [1.5, 5.5]),
        (
            DATED.format("2024-01-15,1,003.5,4"),
            ["line 3", "4 cells"],
            {"skip_lines": 3},
            [1.5, 5.5],
        ),
        (DATED.format("2024-02-30,3,4"), ["'2024-02-30' on line 3"], {"skip_lines": 3}, [1.5, 5.5]),
        (DATED.format("soon,3,4"), ["'soon' on line 3"], {"skip_lines": 3}, [1.5, 5.5]),
        (DATED.format("Later\nDate,C,D"), ["2 tables", "--table 1"], {"table": "later"}, [5.5]),
    ],
)
def test_the_named_option_settles_it(save, content, words, options, first_column):
    with pytest.raises(InputError) as caught:
        read_table(save(content))
    assert [word for word in words if word not in str(caught.value)] == []
    np.testing.assert_array_equal(read_table(save(content), **options).iloc[:, 0], first_column)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty"),
        ("A,B\n1,5,2,5\n2,5,3,5", "separator unquoted"),
        ("Date,A,Paid,B\n2024-01-12,1,2024-01-15,2", "share one column of dates"),
        (DATED.format("2024-01-15 25:00,3,4"), "line 3 is not a date"),
        ("Date,A\n", "no rows of numbers"),
        ('{"A": [1, 2]}', "JSON"),
        (bytes(range(128)), "not text"),
        (b"PK\x03\x04broken", "xlsx"),
        (b"PAR1broken", "Parquet"),
        (b"\x93NUMPYbroken", ".npy"),
        (b"\x1f\x8bbroken", "gzip"),
        (b"\xd0\xcf\x11\xe0", ".xls"),
        (DATED.format('2024-01-15,"3,4'), "quotation mark"),
        (DATED.format("2024-01-15,1e999,4"), "infinite on line 3"),
        ("d;A\nx;0,5\ny;0.5\nz;1,234", "'1,234' on line 4"),
        ("d,A\n13/01/2024,1\n01/14/2024,2", "line 3"),
        ("d,A\n31/12/68,1\n31/01/69,2\n31/03/68,3", "century"),
    ],
)
def test_faulty_files(save, content, cause):
    with pytest.raises(InputError, match=re.escape(cause)):
        read_table(save(content))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"decimals": ","}, "did you mean 'decimal'"),
        ({"missing": "trim"}, "read_returns"),
        ({"header": 0}, "True or False"),
        ({"encoding": "nonsense"}, "no text encoding"),
        ({"separator": "ab"}, "one character"),
        ({"columns": ["C"]}, "no column 'C'"),
        ({"since": "soon"}, "must be a date"),
        ({"since": 2030}, "2024-01-12 to 2024-01-16"),
        ({"table": 2}, "1 table"),
        ({"sheet": 2}, "not a workbook"),
        ({"field": "Close"}, "one column"),
    ],
)
def test_faulty_options(save, options, cause):
    with pytest.raises(InputError, match=cause):
        read_table(save(DATED.format("")), **options)


def test_absent_file_and_folder(tmp_path):
    for path in (tmp_path / "absent.csv", tmp_path):
        with pytest.raises(InputError, match="cannot be read"):
            read_table(path)


@pytest.mark.parametrize(
    "array", [np.array([{}]), np.ones((2, 2, 2)), np.ones((0, 3)), np.ones(2) * 1j]
)
def test_arrays_that_are_no_table(tmp_path, array):
    np.save(tmp_path / "table.npy", array)
    with pytest.raises(InputError, match="numbers"):
        read_table(tmp_path / "table.npy")


@pytest.mark.parametrize(
    ("module", "limit"),
    [(_sources, "MAX_TEXT_BYTES"), (_sources, "MAX_COLUMNS"), (_text, "MAX_TEXT_CELLS")],
)
def test_size_limits(save, monkeypatch, module, limit):
    monkeypatch.setattr(module, limit, 2)
    with pytest.raises(InputError, match="limit"):
        read_table(save(DATED.format("")))


def test_a_huge_array_is_refused_unread(tmp_path):
    np.lib.format.open_memmap(tmp_path / "huge.npy", "w+", np.int8, (30_000_000, 10))
    with pytest.raises(InputError, match="250,000,000 cells"):
        read_table(tmp_path / "huge.npy")


def test_random_tables_are_read_or_refused(save):
    rng = np.random.default_rng(0)
    cells = [
        "",
        "",
        "0",
        "1",
        "2",
        "0.5",
        "-1.5",
        "1,5",
        "NA",
        "A",
        "B",
        "Date",
        "Close",
        "5%",
        "#",
    ]
    cells += ["2024-01-12", "2024-01-13", "1/2/24", "202401", "T1", "T2", "Total", '"', "²", "---"]
    choices = [(o.name, v) for o in OPTIONS for v in o.choices or [True, False] * (o.type is bool)]
    read = 0
    for _ in range(600):
        table = rng.choice(rng.choice(cells, 5), rng.integers(1, 6, 2))
        text = "\n".join(rng.choice(list(",;\t ")).join(row) for row in table)
        options = dict([choices[rng.integers(len(choices))], ("quiet", True)])
        with contextlib.suppress(InputError):
            frame = read_returns(save(text), kind=rng.choice(["returns", "prices"]), **options)
            assert frame.size > 0
            assert np.isfinite(frame.to_numpy()).all()
            read += 1
    assert read > 10


def test_importing_loads_no_extra():
    code = "import sys, seawall.io; sys.exit('pandas' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
