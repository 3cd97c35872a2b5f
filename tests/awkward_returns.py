"""Synthetic returns with the features that trip up CVaR solvers."""

import numpy as np

import workloads


def awkward(kind, m, n, seed):
    """Returns and their probabilities."""
    rng = np.random.default_rng(seed)
    returns = workloads.heavy_tailed_returns(m, n, seed)[0]
    match kind:
        case "sorted":
            returns = returns[np.argsort(returns.sum(axis=1))]
        case "regimes":
            returns[-m // 10 :] = 4 * returns[-m // 10 :, ::-1] - 0.02
        case "periodic":
            returns[::5] = 4 * returns[::5, ::-1]
        case "ties":
            returns = np.round(returns * 20) / 20
        case "repeated rows":
            returns = returns[rng.integers(0, 60, m)]
        case "twins":
            returns[:, n // 2 :] = returns[:, : n - n // 2]
        case "cash":
            returns[:, 3] = 0.001
        case "idle cash":
            returns[:, 0] = 0
        case "rare defaults":
            returns = np.where(
                rng.random((m, n)) < rng.uniform(2e-4, 4e-3, n), -0.6, rng.uniform(0.002, 0.008, n)
            )
        case "mixed sizes":
            returns *= 10.0 ** rng.uniform(-2, 2, n)
        case "outlier":
            returns[m // 3] = -1e3 * rng.random(n)
        case "constant":
            returns[:] = returns[0]
        case "zero probabilities":
            chances = rng.random(m) * (rng.random(m) < 0.3)
            return returns, chances / chances.sum()
        case "tiny probabilities":
            chances = 10.0 ** rng.uniform(-30, 0, m)
            return returns, chances / chances.sum()
        case "importance sampled":
            chances = np.exp(40 * returns.mean(axis=1).clip(-0.2, 0.05))
            return returns, chances / chances.sum()
    return returns, None


KINDS = [
    *("plain", "sorted", "regimes", "periodic", "ties", "repeated rows", "twins", "cash"),
    *("idle cash", "rare defaults", "mixed sizes", "outlier", "constant", "zero probabilities"),
    *("tiny probabilities", "importance sampled"),
]
