"""A cone on the root of a Gram matrix, and the way back from its multiplier."""

from __future__ import annotations

import numpy as np

from seawall._base.checks import Array
from seawall.kernels._dispatch import native
from seawall.solvers.convex.program import Program, Row, Shape, Step


class RootedCone:
    """Bounds v' gram v, or its square root, where v is the free weights and then 1.

    That last entry stands for `settled`, the fixed weights' offset from the term's origin.
    """

    def __init__(self, program: Program, gram: Array, settled: Array) -> None:
        self._free, self._settled = program.free, settled
        self._root, self._pivots = native.semidefinite_root(gram)
        self._epigraph: int | None = None

    def lower(self, program: Program, row: Row, weight: float, shape: Shape, unit: float) -> None:
        if len(self._root):
            bound, self._epigraph = program.epigraph(
                shape, unit, self._root[:, :-1], self._root[:, -1]
            )
            row.auxiliary[bound] = weight

    def slopes(self, step: Step | None) -> Array | None:
        """The subgradient in root @ v that the step chose, if the cone had a multiplier."""
        if step is None or self._epigraph is None:
            return None
        multiplier, slopes = step.duals[self._epigraph]
        return slopes / multiplier if multiplier > 0 else None

    def preimage(self, image: Array) -> tuple[Array, float]:
        """A move of all the weights, and of the last entry, that the root maps to `image`."""
        local = np.zeros(len(self._free) + 1)
        local[self._pivots] = native.solve_upper(self._root[:, self._pivots], image)
        move = local[-1] * self._settled
        move[self._free] += local[:-1]
        return np.asarray(move), float(local[-1])

    def aim(self, x: Array, step: Step | None) -> tuple[Array, float] | None:
        """For a square, the move from x to where the multiplier points. Its tangent is better."""
        if (slopes := self.slopes(step)) is None:
            return None
        return self.preimage(slopes / 2 - self._root[:, :-1] @ x[self._free] - self._root[:, -1])
