"""Least CVaR at 50,000 x 148 beside every peer."""

from collections.abc import Callable
from functools import partial

import harness
import portfolio_peers as peers
import seawall as sw
import workloads
from seawall import portfolio as pf
from workloads import Array

PEERS: dict[str, Callable[[Array, float], Array]] = {
    "dual LP in HiGHS": peers.highs_dual_lp,
    "cvqp, default accuracy": peers.cvqp_least_cvar,
    "cvxpy with Clarabel": peers.cvxpy_cvar,
    "skfolio": peers.skfolio_cvar,
    "PyPortfolioOpt": peers.pypfopt_cvar,
}


def ours(returns: Array, beta: float) -> Array:
    return pf.optimize(risk=pf.CVaR(returns, beta)).weights


def compare(title: str, returns: Array, beta: float, names: list[str]) -> None:
    table = harness.Table(title, "solver", "time", "Seawall is faster by", "CVaR", "worst breach")
    own = harness.measure(partial(ours, returns, beta))
    for name in ["Seawall", *names]:
        timing = harness.measure(partial(PEERS[name], returns, beta)) if name in PEERS else own
        cells = [None, None]
        if (x := timing.value) is not None:
            cells = [
                sw.kernels.cvar(returns, x, beta).value,
                f"{max(abs(x.sum() - 1), -x.min()):.0e}",
            ]
        table.row(name, timing, harness.ratio(timing, own), *cells)
    extra = harness.extra_memory(partial(ours, returns, beta)) / returns.nbytes
    print(f"\nExtra memory: {extra:.1%} of the matrix.")


def run() -> None:
    samples = workloads.mean_samples(50_000, 148, harness.seed)[0]
    compare("mean_samples(50_000, 148), beta 0.9", samples, 0.9, list(PEERS)[:3])
    returns = workloads.heavy_tailed_returns(50_000, 148, harness.seed)[0]
    compare("heavy_tailed_returns(50_000, 148), beta 0.95", returns, 0.95, list(PEERS)[:3])
    # The modelling libraries need minutes at the full size.
    returns = workloads.heavy_tailed_returns(10_000, 50, harness.seed)[0]
    compare("heavy_tailed_returns(10_000, 50), beta 0.95", returns, 0.95, list(PEERS))
