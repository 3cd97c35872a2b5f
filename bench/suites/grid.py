"""The grid of Zhu (2008): CVaR-robust portfolios beside the fastest exact peer."""

from functools import partial

import harness
import portfolio_peers as peers
import seawall as sw
import workloads
from seawall import portfolio as pf
from workloads import Array

BETA = 0.9
# Clarabel is stopped once it is this many times slower.
PATIENCE = 100


def ours(samples: Array, covariance: Array, aversion: float) -> pf.Result:
    return pf.optimize(pf.MeanTail(samples, BETA), covariance, risk_aversion=aversion)


def cell(samples: Array, covariance: Array, aversion: float) -> str:
    own = harness.measure(partial(ours, samples, covariance, aversion))
    if aversion == 0:
        other = harness.measure(partial(peers.highs_dual_lp, samples, BETA))
    else:
        call = partial(peers.clarabel_cvar, samples, BETA, aversion * covariance)
        other = harness.measure(call, PATIENCE * own.seconds)
    if (x := other.value) is not None:
        objective = sw.kernels.cvar(samples, x, BETA).value + aversion * x @ covariance @ x
        assert own.value.objective <= objective + 1e-8 * max(1, abs(objective))
    return f"{own}, {harness.ratio(other, own)}"


def run() -> None:
    aversions = (0, 0.1, 10, 1000)
    table = harness.Table(
        "CVaR-robust portfolios: time, and lead over HiGHS's dual LP (aversion 0) or Clarabel",
        *("assets", "samples", *(f"aversion {aversion}" for aversion in aversions)),
    )
    for assets in (8, 50, 148):
        for count in (5_000, 15_000, 50_000):
            samples, covariance = workloads.mean_samples(count, assets, harness.seed)
            table.row(assets, f"{count:,}", *(cell(samples, covariance, a) for a in aversions))
