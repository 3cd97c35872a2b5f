"""An adversary's mixed-integer program, in HiGHS."""

from __future__ import annotations

import math
import time
from typing import Any, NamedTuple

import numpy as np

from seawall._base.checks import Array
from seawall._base.errors import ConvergenceError

# An attack counts as the worst once it is within this share of a proved bound.
EXACTNESS = 1e-10
# HiGHS's gap and feasibility tolerances are absolute, 1e-6, and SciPy does not let us set them.
_OBJECTIVE_SIZE = 1e6
_ROW_SIZE = 1e4
# HiGHS cannot be interrupted, so a long search is started afresh with ever more time.
_FIRST_SECONDS = 8.0


class Found(NamedTuple):
    """The best point, if any, and a bound on the maximum: minus infinity if there is no point."""

    point: Array | None
    bound: float


def maximize(
    gains: Any,
    rows: Any,
    limits: tuple[Any, Any],
    integer: Any,
    size: float,
    accuracy: float,
    deadline: float,
) -> Found:
    """Maximise gains @ z over 0 <= z <= 1 with rows @ z within `limits`, to `accuracy`.

    `size` is that of the maximum, and `rows` are scaled to about 1. The caller must recheck the
    point, which meets the rows only to a tolerance.
    """
    from scipy import optimize

    magnify, seconds = _OBJECTIVE_SIZE / size, _FIRST_SECONDS
    scaled = optimize.LinearConstraint(*(part * _ROW_SIZE for part in (rows, *limits)))
    gap = max(0.1 * EXACTNESS, 0.9 * accuracy / size)
    best = Found(None, math.inf)
    while (left := deadline - time.monotonic()) > 0:
        result: Any = optimize.milp(
            -magnify * gains,
            constraints=scaled,
            integrality=integer.astype(np.int64),
            bounds=optimize.Bounds(0, 1),
            options={"mip_rel_gap": gap, "time_limit": min(left, seconds)},
        )
        if result.status == 2:
            return Found(None, -math.inf)
        if result.status not in (0, 1):
            raise ConvergenceError(f"the adversary's program failed: {result.message}")
        bound = result.fun if result.status == 0 and not integer.any() else result.mip_dual_bound
        if result.x is not None and (result.status == 0 or integer.any()):
            better = best.point is None or gains @ result.x > gains @ best.point
            point = np.clip(result.x, 0, 1) if better else best.point
            best = Found(point, min(best.bound, -float(bound) / magnify))
        if result.status == 0:
            break
        seconds *= 4
    return best
