"""Small problems on real data, which people solve thousands of times."""

import itertools
from collections.abc import Callable
from functools import partial
from typing import Any

import daqp
import numpy as np

import harness
import market_data
import portfolio_peers as peers
import seawall as sw
from seawall import portfolio as pf
from workloads import Array

AVERSION, CAP, WINDOWS = 5, 0.1, 300


def least_cvar(returns: Array) -> Array:
    return pf.optimize(risk=pf.CVaR(returns)).weights


def real_cvar() -> None:
    table = harness.Table(
        "Least CVaR of real returns", "data", "size", "Seawall", "dual LP in HiGHS", "ratio"
    )
    for name in ("Dow Jones", "49 industries", "index tracking 6"):
        returns = market_data.returns(name)
        own, other = harness.measure_in_turns(
            partial(least_cvar, returns), partial(peers.highs_dual_lp, returns, 0.95)
        )
        values = [sw.kernels.cvar(returns, timing.value).value for timing in (own, other)]
        assert abs(values[0] - values[1]) < 1e-10
        table.row(name, "{} x {}".format(*returns.shape), own, other, harness.ratio(other, own))


def shrunk(returns: Array) -> Array:
    covariance = np.cov(returns.T)
    return 0.9 * covariance + 0.1 * np.diag(covariance.diagonal())


def daqp_call(covariance: Array) -> Callable[[Array], Array]:
    """Everything but the mean is prepared."""
    n = len(covariance)
    limits = np.ones((1, n)), np.r_[np.full(n, CAP), 1], np.r_[np.zeros(n), 1]
    hessian, senses = 2 * AVERSION * covariance, np.r_[np.zeros(n), 5].astype(np.intc)
    return lambda slope: daqp.solve(hessian, slope, *limits, senses)[0]


def mean_variance(mean: Array, covariance: Array) -> Array:
    limits = pf.Constraints(upper=CAP)
    return pf.optimize(mean, covariance, risk_aversion=AVERSION, constraints=limits).weights


def real_variance() -> None:
    table = harness.Table("Mean-variance on real returns", "assets", "Seawall", "DAQP", "ratio")
    for name in ("Dow Jones", "49 industries"):
        returns = market_data.returns(name)
        mean, covariance = returns.mean(axis=0), shrunk(returns)
        own, other = harness.measure_in_turns(
            partial(mean_variance, mean, covariance), partial(daqp_call(covariance), -mean)
        )
        assert np.abs(own.value - other.value).max() < 1e-6
        table.row(len(mean), own, other, harness.ratio(other, own))


def in_turn(call: Callable[[Array], Any], inputs: list[Array]) -> Callable[[], Any]:
    """Goes back and forth, so that each input is next to the last."""
    endless = itertools.cycle(inputs + inputs[-2:0:-1])
    return lambda: call(next(endless))


def new_means() -> None:
    table = harness.Table(
        "Problem.solve with the mean of the next week's window of 520",
        *("assets", "Seawall", "a cold DAQP call", "ratio"),
    )
    for name, n in (("Dow Jones", 20), ("Dow Jones", 28), ("49 industries", 49)):
        returns = market_data.returns(name)[:, :n]
        means = [returns[first : first + 520].mean(axis=0) for first in range(200)]
        covariance, limits = shrunk(returns), pf.Constraints(upper=CAP)
        problem = pf.Problem(means[0], covariance, risk_aversion=AVERSION, constraints=limits)
        peer = daqp_call(covariance)
        assert np.abs(problem.solve(mean=means[1]).weights - peer(-means[1])).max() < 1e-6
        own, other = harness.measure_in_turns(
            in_turn(lambda mean, problem=problem: problem.solve(mean=mean).weights, means),
            in_turn(peer, [-mean for mean in means]),
        )
        table.row(n, own, other, harness.ratio(other, own))


def afresh(returns: Array, window: int) -> Array:
    stops = range(window, len(returns))
    return np.array([peers.highs_dual_lp(returns[stop - window : stop], 0.95) for stop in stops])


def walk(returns: Array, strategy: Any, window: int) -> Array:
    return pf.backtest(returns, strategy, window=window).weights


def backtests() -> None:
    table = harness.Table(
        f"Least CVaR over the last {WINDOWS} windows",
        *("data", "window", "strategy", "Seawall", "HiGHS afresh", "ratio"),
    )
    strategies = {
        "RobustPortfolio()": pf.RobustPortfolio(),
        "optimize, with start": lambda w: pf.optimize(risk=pf.CVaR(w.returns), start=w.start),
        "optimize, cold": lambda w: pf.optimize(risk=pf.CVaR(w.returns)),
    }
    for name, window in (("Dow Jones", 260), ("49 industries", 520)):
        returns = market_data.returns(name)[-window - WINDOWS :]
        other, *timings = harness.measure_in_turns(
            partial(afresh, returns, window),
            *(partial(walk, returns, strategy, window) for strategy in strategies.values()),
        )
        for label, own in zip(strategies, timings, strict=True):
            assert np.abs(own.value - other.value).max() < 1e-6
            table.row(name, window, label, own, other, harness.ratio(other, own))


def run() -> None:
    real_cvar()
    real_variance()
    new_means()
    backtests()
