import csv

import numpy as np
import pandas as pd
import pytest

from seawall import InputError
from seawall.io import atomic_write, format_csv, read_table, write_csv


def test_a_failed_write_leaves_the_old_file_and_no_other(save):
    def rows():
        yield ["new"]
        raise KeyboardInterrupt

    path = save("old")
    with pytest.raises(KeyboardInterrupt), atomic_write(path) as file:
        file.writelines(row[0] for row in rows())
    assert path.read_text() == "old"
    assert list(path.parent.iterdir()) == [path]


def test_a_link_is_followed_and_permissions_are_kept(save):
    path = save("old")
    path.chmod(0o600)
    link = path.with_name("link")
    link.symlink_to(path)
    with atomic_write(link, "wb") as file:
        file.write(b"new")
        file.flush()
        assert path.read_text() == "old"
    assert (path.read_text(), path.stat().st_mode & 0o777, link.is_symlink()) == (
        "new",
        0o600,
        True,
    )


def test_a_place_that_cannot_be_written(tmp_path):
    for path in (tmp_path / "absent" / "weights.csv", tmp_path):
        with pytest.raises(InputError, match="cannot write"):
            write_csv(path, [["a"]])


@pytest.mark.parametrize("name", ["=A1", "+A1", "-A1", "@A1", "\t=A1", " =A1"])
def test_formulas_stay_text_and_numbers_stay_numbers(name):
    text = format_csv([(name, -0.25, -3, np.nan, None)])
    assert list(csv.reader([text])) == [["'" + name, "-0.25", "-3", "", ""]]


def test_a_formula_after_another_locales_separator_is_quoted():
    assert format_csv([("a;=A1", 1)]) == '"a;=A1","1"\n'


def test_a_frame_round_trips(tmp_path):
    names = ["=SUM(A1)", "-short", "'=quoted", "=x'", "a,b", "Société"]
    values = np.random.default_rng(0).normal(size=(3, 6))
    frame = pd.DataFrame(values, pd.date_range("2024-01-01", periods=3), names)
    write_csv(tmp_path / "table.csv", frame)
    again = read_table(tmp_path / "table.csv")
    assert (list(again.columns), list(again.index)) == (names, list(frame.index))
    np.testing.assert_array_equal(again, values)
