"""Every library's labelled inputs are matched by label."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

from seawall import portfolio as pf

NAMES = ["d", "a", "c", "b"]
RETURNS = pd.DataFrame(
    np.random.default_rng(0).normal([0.001, 0.002, 0.004, 0.005], 0.02, (200, 4)), columns=NAMES
)


def dask_of(value):
    return pytest.importorskip("dask.dataframe").from_pandas(value, 2, sort=False)


VECTORS = {
    "dict": pd.Series.to_dict,
    "pandas": pd.Series,
    "nullable": lambda series: series.astype("Float64"),
    "polars": lambda series: pl.DataFrame([series.to_dict()]),
    "dask": dask_of,
}
TABLES = {
    "pandas": pd.DataFrame,
    "nullable": lambda frame: frame.astype("Float64"),
    "polars": lambda frame: pl.DataFrame(frame.to_dict("list")),
}


@pytest.mark.parametrize("vector", VECTORS)
@pytest.mark.parametrize("table", TABLES)
def test_the_order_of_labels_does_not_matter(vector, table):
    mean, caps = RETURNS.mean(), pd.Series([0.5, 0.4, 0.3, 0.2], NAMES)
    plain = pf.optimize(
        mean.to_numpy(),
        pf.CVaR(RETURNS.to_numpy()),
        risk_aversion=0.1,
        constraints=pf.Constraints(upper=caps.to_numpy()),
    )
    labelled = pf.optimize(
        VECTORS[vector](mean.sort_index()),
        pf.CVaR(TABLES[table](RETURNS)),
        risk_aversion=0.1,
        constraints=pf.Constraints(upper=VECTORS[vector](caps[::-1])),
    )
    np.testing.assert_allclose(labelled.weights[NAMES], plain.weights, atol=1e-9)
