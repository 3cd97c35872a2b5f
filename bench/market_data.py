"""Public weekly returns, read in place from the folder that SEAWALL_DATA names."""

import os
from functools import cache
from pathlib import Path

import numpy as np

from workloads import Array

FOLDER = Path(os.environ.get("SEAWALL_DATA", Path(__file__).parents[2] / "shared" / "data"))
FILES = {
    "Dow Jones": "bruni/DowJones.csv",
    "49 industries": "bruni/FF49Industries.csv",
    "index tracking 1": "orlib/indtrack1_prices.csv",
    "index tracking 6": "orlib/indtrack6_prices.csv",
}


@cache
def returns(name: str) -> Array:
    """The index-tracking sets have their index in the first column."""
    table = np.loadtxt(FOLDER / FILES[name], delimiter=",", skiprows=1, dtype=str)
    values = table[:, 1:].astype(float)
    values = values[1:] / values[:-1] - 1 if "prices" in FILES[name] else values
    values.flags.writeable = False
    return values
