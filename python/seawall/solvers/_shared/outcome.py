"""How a solve or a game of the compiled engine ended."""

from typing import NamedTuple

from seawall._base.checks import Array


class Outcome(NamedTuple):
    """The engine's tuple, by name.

    Attributes:
        status: "optimal", "smoothed", "infeasible", "unbounded", "time_limit" or "stalled".
        x: The best feasible point, if one was found; if unbounded, a ray.
        scale: The objective's.
        values: Of each of the objective's parts at x.
        failure: What a helper solver said, if one failed.
        prices: The objective's derivative in each row's limit, each cap's level and each bound.
        contributions: Of each asset, to the part that was asked for.
    """

    status: str
    x: Array | None
    objective: float
    lower_bound: float
    rounds: int
    scale: float
    values: list[float]
    failure: str
    prices: Array | None
    contributions: Array | None
