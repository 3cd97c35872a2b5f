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
    """

    status: str
    x: Array | None
    objective: float
    lower_bound: float
    rounds: int
    scale: float
    values: list[float]
    failure: str
