"""Currency models on synthetic markets of up to 200 currencies."""

from functools import partial
from typing import Any

import numpy as np

import harness
from seawall import currency as fx


def market(count: int, crosses: int) -> tuple[fx.RateSet, dict[str, Any], Any]:
    """A set of rates with cross bounds that can bind, an account and a covariance."""
    rng = np.random.default_rng(harness.seed)
    pairs = rng.permutation(np.transpose(np.triu_indices(count, 1)))[:crosses]
    bands = 1 + rng.uniform(0.01, 0.03, (len(pairs), 2)) * [-1, 1]
    cross = dict(zip(map(tuple, pairs.tolist()), bands, strict=True))
    reach = rng.uniform(0.02, 0.04, count)
    rates = fx.RateSet(np.ones(count), 1 - reach, 1 + reach, cross=cross)
    account = {"position": rng.normal(0, 0.08, count), "costs": 1e-3, "lower": -0.05, "upper": 0.05}
    loadings = rng.normal(0, 0.01, (count, 3))
    return rates, account, loadings @ loadings.T + 1e-4 * np.eye(count)


def solve(model: str, rates: fx.RateSet, account: dict[str, Any], covariance: Any) -> float:
    count = len(covariance)
    if model == "hedge ratios":
        assets = 1e-3 * np.eye(count)
        both = np.block([[assets + covariance, assets], [assets, assets]])
        weights, forwards = np.full(count, 1 / count), account["position"] / 4
        return fx.hedge_ratios(rates, weights, 0.0, forwards, both, risk_aversion=2).objective
    if model == "tracking cap":
        final = account["position"] - np.clip(account["position"], -0.05, 0.05)
        cap = 0.95 * float(np.sqrt(final @ covariance @ final))
        account = account | {"covariance": covariance, "max_tracking_error": cap}
    if model == "profit to spare":
        account = account | {"profit": 0.6 * 0.001 * count}
    objective = "error" if model == "error" else "shortfall"
    return fx.tactical_overlay(rates, **account, objective=objective).objective


def run() -> None:
    table = harness.Table(
        "Currency models",
        *("model", "currencies", "cross bounds", "time", "objective"),
    )
    solve("shortfall", *market(60, 100))  # Imports the solvers before the timings.
    models = "shortfall", "profit to spare", "tracking cap", "error", "hedge ratios"
    for count, crosses, model in [(10, 20, "shortfall"), *((200, 1000, m) for m in models)]:
        timing = harness.measure(partial(solve, model, *market(count, crosses)), patience=5)
        table.row(model, count, crosses, timing, timing.value)
