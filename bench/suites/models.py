"""The goals and risks beside skfolio, from the returns to the weights on both sides."""

from collections.abc import Callable
from functools import partial
from typing import Any

import daqp
import numpy as np
from skfolio import RiskMeasure
from skfolio.moments import LedoitWolf
from skfolio.optimization import (
    DistributionallyRobustCVaR,
    MeanRisk,
    ObjectiveFunction,
    RiskBudgeting,
)
from skfolio.prior import EmpiricalPrior

import harness
import market_data
import workloads
from seawall import portfolio as pf
from workloads import Array


def least(risk: Callable[[Array], Any]) -> Callable[[Array], pf.Result]:
    return lambda returns: pf.optimize(risk=risk(returns))


def best_ratio(risk: Callable[[Array], Any], returns: Array) -> pf.Result:
    return pf.optimize(returns.mean(axis=0), risk(returns), best_ratio=True)


def covariance(returns: Array) -> Array:
    return np.cov(returns.T)


def their_least(measure: str) -> MeanRisk:
    return MeanRisk(risk_measure=RiskMeasure[measure])


def their_ratio(measure: str) -> MeanRisk:
    return MeanRisk(ObjectiveFunction.MAXIMIZE_RATIO, RiskMeasure[measure])


MODELS: dict[str, tuple[Callable[[Array], pf.Result], Any]] = {
    "Sharpe ratio": (partial(best_ratio, covariance), their_ratio("STANDARD_DEVIATION")),
    "Return over CVaR": (partial(best_ratio, pf.CVaR), their_ratio("CVAR")),
    "Mean absolute deviation": (
        least(pf.MeanAbsoluteDeviation),
        their_least("MEAN_ABSOLUTE_DEVIATION"),
    ),
    "Largest drawdown": (least(lambda r: pf.Drawdown(r, 1)), their_least("MAX_DRAWDOWN")),
    "Mean drawdown": (least(lambda r: pf.Drawdown(r, 0)), their_least("AVERAGE_DRAWDOWN")),
    "Drawdown at risk": (least(pf.Drawdown), their_least("CDAR")),
    "EVaR": (least(pf.EVaR), their_least("EVAR")),
    "Gini": (least(pf.Gini), their_least("GINI_MEAN_DIFFERENCE")),
    "Wasserstein CVaR": (
        least(lambda r: pf.WassersteinCVaR(r, 0.002, mean_weight=1, floor=-1)),
        DistributionallyRobustCVaR(wasserstein_ball_radius=0.002),
    ),
    "Shrunk variance": (
        least(pf.shrunk_variance),
        MeanRisk(prior_estimator=EmpiricalPrior(covariance_estimator=LedoitWolf())),
    ),
    "Risk parity, variance": (lambda r: pf.risk_budget(covariance(r)), RiskBudgeting()),
    "Risk parity, CVaR": (lambda r: pf.risk_budget(pf.CVaR(r)), RiskBudgeting(RiskMeasure.CVAR)),
}
# skfolio's programs for these have a variable for each pair of rows, or of a row and an asset.
TOO_LARGE = "Gini", "Wasserstein CVaR"


def large_returns(rows: int) -> Array:
    """Cut off at a total loss, as real returns are."""
    return workloads.heavy_tailed_returns(rows, 600, harness.seed)[0].clip(-0.9)


def compare(name: str, returns: Array, has_peer: bool) -> tuple[str, str, str]:
    ours, theirs = MODELS[name]
    own = harness.measure(lambda: ours(returns).weights)
    if not has_peer:
        return str(own), "-", "-"
    peer = harness.measure(lambda: theirs.fit(returns).weights_, max(110 * own.seconds, 5))
    apart = "-" if peer.failure else f"{np.abs(own.value - peer.value).max():.0e}"
    return str(own), peer.failure if np.isnan(peer.seconds) else harness.ratio(peer, own), apart


def sharpe_by_daqp(returns: Array) -> Array:
    """Without other limits it is one QP: the least variance that earns 1, rescaled."""
    n, mean = returns.shape[1], returns.mean(axis=0)
    limits = mean[None] / mean.max(), np.r_[np.full(n, 1e30), 1], np.r_[np.zeros(n), 1]
    senses = np.r_[np.zeros(n), 5].astype(np.intc)
    scaled = daqp.solve(covariance(returns), np.zeros(n), *limits, senses)[0]
    return scaled / scaled.sum()


def run() -> None:
    columns = "time", "lead", "weights apart"
    table = harness.Table("Beside skfolio: the Dow Jones, and 5,000 x 600", "model", *columns * 2)
    dow, large = np.array(market_data.returns("Dow Jones")), large_returns(5_000)
    for name in MODELS:
        is_large = name in TOO_LARGE
        small = compare(name, dow[-260:] if is_large else dow, True)
        table.row(name, *small, *compare(name, large, not is_large))

    table = harness.Table("The Dow Jones's Sharpe ratio as one QP", "time", "DAQP", "ratio")
    own, peer = harness.measure_in_turns(
        lambda: best_ratio(covariance, dow).weights, lambda: sharpe_by_daqp(dow)
    )
    assert np.abs(own.value - peer.value).max() < 1e-5
    table.row(own, peer, harness.ratio(peer, own))

    table = harness.Table("Four times the rows, 20,000 x 600", "model", "times as long")
    longer = large_returns(20_000)
    for name in ("Mean drawdown", "Drawdown at risk", "EVaR", "Gini"):
        ours = MODELS[name][0]
        short, long = (harness.measure(lambda r=r, f=ours: f(r).rounds) for r in (large, longer))
        table.row(name, f"{long.seconds / short.seconds:.2g}")

    table = harness.Table("A best ratio, in plain solves of its risk", "risk", "solves")
    mean = dow.mean(axis=0)
    for name, risk in {"volatility": pf.Volatility(covariance(dow)), "CVaR": pf.CVaR(dow)}.items():
        solve = partial(pf.optimize, mean, risk)
        price = solve(best_ratio=True).ratio
        ratio, plain = harness.measure_in_turns(
            lambda s=solve: s(best_ratio=True).rounds,
            lambda s=solve, p=price: s(risk_aversion=p).rounds,
        )
        table.row(name, f"{ratio.seconds / plain.seconds:.2g}")
