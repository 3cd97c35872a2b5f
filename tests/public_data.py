"""Public data sets, which tests read in place and skip without."""

import os
from pathlib import Path

import pytest

FOLDER = Path(os.environ.get("SEAWALL_DATA", Path(__file__).parents[2] / "shared" / "data"))


def public_file(name):
    path = FOLDER / name
    if not path.exists():
        pytest.skip(f"the public data file {name} is absent; SEAWALL_DATA names its folder")
    return path
