"""The reader of text files beside pandas, which is told the layout: time and peak memory."""

import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import harness
from seawall import io
from workloads import Array

# Rows of text are slow to make, so a long file repeats this many under new dates.
DISTINCT_ROWS = 500
Reader = Callable[[Path], pd.DataFrame]


def dates(count: int) -> list[str]:
    return pd.bdate_range(end="2024-12-31", periods=count).strftime("%Y-%m-%d").tolist()


def synthetic_returns(assets: int) -> Array:
    return np.random.default_rng(harness.seed).normal(0, 0.02, (DISTINCT_ROWS, assets))


def write_wide(path: Path, rows: int, assets: int, spelling: str) -> None:
    texts = [",".join(map(spelling.format, row)) for row in synthetic_returns(assets).tolist()]
    with path.open("w") as file:
        file.write(",".join(["Date", *(f"A{asset}" for asset in range(assets))]) + "\n")
        file.writelines(f"{day},{texts[i % DISTINCT_ROWS]}\n" for i, day in enumerate(dates(rows)))


def write_long(path: Path, rows: int, assets: int, spelling: str) -> None:
    days = dates(rows)
    with path.open("w") as file:
        file.write("date,ticker,return\n")
        for asset, column in enumerate(synthetic_returns(assets).T.tolist()):
            texts = list(map(spelling.format, column))
            file.writelines(
                f"{d},A{asset},{texts[i % DISTINCT_ROWS]}\n" for i, d in enumerate(days)
            )


def pandas_wide(path: Path) -> pd.DataFrame:
    return pd.read_csv(path, index_col=0, parse_dates=True)


def pandas_long(path: Path) -> pd.DataFrame:
    frame = pd.read_csv(path, parse_dates=["date"])
    return frame.pivot(index="date", columns="ticker", values="return")


def ours(path: Path) -> pd.DataFrame:
    return io.read_returns(path, quiet=True)


def measure(read: Reader, path: Path) -> tuple[harness.Timing, int]:
    """The time, with each column's sum as its value, and the peak of extra memory."""
    timing = harness.measure(lambda: read(path).sum().sort_index())
    memory = harness.measure(partial(harness.extra_memory, partial(read, path)))
    return timing, memory.value


def run() -> None:
    table = harness.Table(
        "Reading returns from CSV: time and peak memory, and their ratios to pandas's",
        *("file", "MB", "Seawall", "pandas", "ratio", "Seawall MB", "pandas MB", "ratio"),
    )
    cases = (
        ("2,500 x 500", write_wide, pandas_wide, 2_500, 500, "{:.6f}"),
        ("2,500 x 500, every digit", write_wide, pandas_wide, 2_500, 500, "{!r}"),
        ("25,000 x 500", write_wide, pandas_wide, 25_000, 500, "{:.6f}"),
        ("long, 600,000 rows", write_long, pandas_long, 1_200, 500, "{:.6f}"),
    )
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "returns.csv"
        for name, write, peer, rows, assets, spelling in cases:
            write(path, 200, 100, spelling)
            for read in (ours, peer):  # so that neither pays for its imports
                read(path)
            write(path, rows, assets, spelling)
            (own, own_bytes), (other, other_bytes) = measure(ours, path), measure(peer, path)
            np.testing.assert_allclose(own.value, other.value, atol=1e-9)
            table.row(
                *(name, round(path.stat().st_size / 1e6), own, other),
                f"{own.seconds / other.seconds:.2f}",
                *(round(own_bytes / 1e6), round(other_bytes / 1e6)),
                f"{own_bytes / other_bytes:.2f}",
            )
