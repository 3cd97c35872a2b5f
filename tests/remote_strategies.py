"""Strategies for the tests of executors. Other processes cannot import a test module."""

import os

from seawall import portfolio as pf


def capped(window):
    return pf.optimize(risk=window.returns.cov(), trading=window.trading(max_turnover=0.02))


def demanding(window):
    past = window.returns
    return pf.optimize(past.mean(), past.cov(), min_return=0.008, start=window.start)


def process_id(window):
    return os.getpid() / 1e9 + (0 * window.current if len(window.returns) >= 60 else 0)


def robust_frontier(estimate, rng):
    tail = pf.MeanTail(pf.sample_means(estimate, 200, seed=rng))
    return pf.frontier(tail, estimate.covariance, points=3)
