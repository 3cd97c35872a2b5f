"""Every library's labelled inputs are matched by label."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

from seawall import InputError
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


@pytest.mark.parametrize("dtype", [object, "string"])
def test_a_long_index_is_never_mistaken_for_a_like_one(dtype):
    names = [f"stock {j}" for j in range(80)]
    specific = pd.Series(np.linspace(1, 2, 80), pd.Index(names, dtype=dtype))
    risk = pf.FactorVariance(pd.DataFrame(0.0, specific.index, ["market"]), specific)
    mean = (specific / 10).copy()
    first = pf.optimize(mean, risk, risk_aversion=20).weights
    first.index.name = "ticker"
    names[10], names[70] = names[70], names[10]
    swapped = mean.reindex(pd.Index(names, dtype=dtype))
    second = pf.optimize(swapped, risk, risk_aversion=20).weights
    assert second.index.name is None
    np.testing.assert_allclose(second[first.index], first, atol=1e-12)
    with pytest.raises(InputError, match="unknown asset 'stock 40'"):
        pf.optimize(mean.rename({"stock 40": "stranger"}), risk, risk_aversion=20)
    with pytest.raises(InputError, match="repeats"):
        pf.optimize(mean.rename({"stock 40": "stock 41"}), risk, risk_aversion=20)
