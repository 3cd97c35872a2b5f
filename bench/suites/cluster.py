"""Least CVaR of 20,000,000 x 50 scenarios, which no process holds, on a local Dask cluster."""

import time

import dask.array as da
import numpy as np
from distributed import Client, LocalCluster

import harness
import workloads
from seawall import portfolio as pf
from workloads import Array

BLOCKS, ROWS, ASSETS = 100, 200_000, 50


def block(seed: int, block_id: tuple[int, int]) -> Array:
    """Made afresh for each pass, as if read from a disk."""
    market = workloads.market(ASSETS, seed)
    draws = market.shocks(ROWS, np.random.default_rng([seed, block_id[0]]))
    draws += market.mean
    return draws


def run() -> None:
    table = harness.Table(
        "Least CVaR of 20,000,000 x 50 (8 GB) on two workers",
        *("time", "one pass", "passes", "objective", "gap", "client's peak", "workers' peaks"),
    )
    returns = da.map_blocks(
        block, harness.seed, chunks=((ROWS,) * BLOCKS, (ASSETS,)), meta=np.empty((0, 0))
    )
    local = {"host": "127.0.0.1", "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with (
        LocalCluster(
            n_workers=2, threads_per_worker=1, memory_limit="2GB", dashboard_address=None, **local
        ) as cluster,
        Client(cluster) as client,
    ):
        started = time.perf_counter()
        (returns @ np.ones(ASSETS)).sum().compute()
        one_pass, results = time.perf_counter() - started, []
        started = time.perf_counter()
        harness.extra_memory(lambda: results.append(pf.optimize(risk=pf.CVaR(returns))))
        seconds, peaks = time.perf_counter() - started, client.run(harness.peak_memory).values()
    table.row(
        *(harness.Timing(seconds), harness.Timing(one_pass), f"{seconds / one_pass:.1f}"),
        *(results[0].objective, f"{results[0].gap:.0e}", f"{harness.peak_memory() / 1e6:.0f} MB"),
        ", ".join(f"{peak / 1e6:.0f} MB" for peak in peaks),
    )
