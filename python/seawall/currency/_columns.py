"""QPs with a variable for each cross bound, of which few matter."""

import math
import time

import numpy as np
from numpy.typing import ArrayLike

from seawall._base.checks import Array
from seawall._base.errors import ConvergenceError
from seawall.currency._rates import solved
from seawall.kernels import QPResult, solve_qp


class Columns:
    """QPs over the same rows, in which most variables stay at zero until their price says not to.

    The first `core` variables are always present, and only they have curvature or bounds. The rest
    are just non-negative; those marked in `present` are there from the start.
    """

    def __init__(
        self,
        rows: Array,
        lower: Array | None,
        upper: Array,
        core: int,
        present: ArrayLike,
        time_limit: float = math.inf,
    ) -> None:
        self.rows, self.lower, self.upper, self.core = rows, lower, upper, core
        self.present = np.pad(np.asarray(present, dtype=bool), (core, 0), constant_values=True)
        self.deadline = time.monotonic() + time_limit
        self.previous: QPResult | None = None

    def solve(self, hessian: Array, slope: Array, least: Array, most: Array) -> Array | None:
        """The core variables at the optimum, or None if the rows cannot be met.

        `slope` may stop after the core variables, if the others cost nothing.
        """
        slope = np.pad(slope, (0, len(self.present) - len(slope)))
        while True:
            left = self.deadline - time.monotonic()
            if left <= 0:
                raise ConvergenceError("the search for the overlay reached time_limit")
            others = (0, int(self.present.sum()) - self.core)
            result = solve_qp(
                np.pad(hessian, others),
                slope[self.present],
                self.rows[:, self.present],
                self.lower,
                self.upper,
                (np.pad(least, others), np.pad(most, others, constant_values=np.inf)),
                start=self.previous,
                time_limit=left,
            )
            infeasible = result.status == "infeasible"
            if infeasible and result.certificate is not None:
                prices = result.certificate[: len(self.rows)] @ self.rows
            else:
                self.previous = solved(result)
                prices = slope + result.row_multipliers @ self.rows
            entering = np.flatnonzero(~self.present & (prices < -1e-10))
            if not len(entering):
                return None if infeasible else result.x[: self.core]
            self.present[entering[prices[entering].argsort()[: len(self.rows) // 2]]] = True
            self.previous = None
