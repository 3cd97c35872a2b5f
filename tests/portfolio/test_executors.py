import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from remote_strategies import capped, demanding, process_id, robust_frontier
from seawall import InfeasibleError
from seawall import portfolio as pf

RETURNS = pd.DataFrame(
    np.random.default_rng(3).normal(0.002, 0.03, (70, 4)),
    pd.date_range("2024-01-01", periods=70),
    list("ABCD"),
)


@pytest.fixture(scope="module", params=["threads", "processes", "dask"])
def executor(request):
    if request.param == "dask":
        from distributed import Client, LocalCluster

        options = {"threads_per_worker": 2, "host": "127.0.0.1", "dashboard_address": None}
        options["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0"}  # not port 8787
        with LocalCluster(n_workers=1, **options) as cluster, Client(cluster) as client:
            yield client
    elif request.param == "processes":
        with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
            yield pool
    else:
        with ThreadPoolExecutor(2) as pool:
            yield pool


@pytest.mark.parametrize("strategy", [capped, demanding])
@pytest.mark.parametrize("expanding", [False, True])
def test_a_backtest_does_not_depend_on_the_executor(executor, strategy, expanding):
    options = {"window": 30, "every": 2, "costs": 0.001, "record_failures": True}
    here, there = (
        pf.backtest(RETURNS, strategy, **options, expanding=expanding, executor=pool)
        for pool in (None, executor)
    )
    assert_allclose(there.weights, here.weights, atol=1e-7)
    assert_allclose(there.wealth, here.wealth, atol=1e-7)
    assert list(there.failures) == list(here.failures)
    assert len(here.failures) < 20
    assert bool(here.failures) == (strategy is demanding)


def test_a_failure_comes_back_whole(executor):
    with pytest.raises(InfeasibleError, match="in the window before") as caught:
        pf.backtest(RETURNS, demanding, window=30, executor=executor)
    assert caught.value.attainable[1] < 0.008


def test_only_windows_that_need_the_holdings_are_solved_here(executor):
    result = pf.backtest(RETURNS, process_id, window=30, expanding=True, executor=executor)
    here = np.rint(result.weights.A * 1e9) == os.getpid()
    threads = isinstance(executor, ThreadPoolExecutor)
    assert here.tolist() == [threads or length >= 60 for length in range(30, 70)]


def test_a_study_does_not_depend_on_the_executor(executor):
    arguments = RETURNS.mean(), RETURNS.cov(), {"robust": robust_frontier}
    here, there = (
        pf.actual_frontiers(*arguments, periods=40, repeats=3, seed=1, executor=pool)["robust"]
        for pool in (None, executor)
    )
    assert_array_equal(there.weights, here.weights)
    assert here.return_spread.min() > 0
