"""Expansions of f in the disturbance, to first or second order."""

from typing import NamedTuple

import numpy as np

from seawall._base.checks import Array
from seawall.solvers.stochastic._affine import Affine, squares
from seawall.solvers.stochastic._system import System, require_room

_TAYLOR_STEP = 0.02


class Expansion(NamedTuple):
    """``f = offset + slopes @ z + z'(bends)z / 2``. At first order `bends` is empty."""

    offset: Array
    slopes: Array
    bends: Array

    @property
    def linear(self) -> Affine:
        return Affine(self.offset, self.slopes)

    def first_order(self) -> "Expansion":
        return self._replace(bends=self.bends[:0])

    def shifted(self, bias: Array) -> "Expansion":
        return self._replace(offset=self.offset + bias)

    def at(self, points: Array) -> Array:
        values = self.offset + points @ self.slopes.T
        for i, bend in enumerate(self.bends):
            values[:, i] += np.einsum("ij,ij->i", points @ bend, points) / 2
        return values

    def mean_loss(self) -> float:
        """The mean of f'f for a standard normal z (Parpas et al., 2006, equation 12)."""
        if not len(self.bends):
            return self.linear.mean()
        centered = self.shifted(np.trace(self.bends, axis1=1, axis2=2) / 2)
        return centered.linear.mean() + float(squares(self.bends.ravel())) / 2


class Expander:
    """Expands f in z, where ``v = center + z @ root``."""

    def __init__(self, system: System, center: Array, root: Array) -> None:
        self.system, self._center, self._root = system, center, root

    def locate(self, points: Array) -> Array:
        return self._center + points @ self._root

    def taylor(self, x: Array, order: int, reach: float = 1.0) -> Expansion:
        """Two steps and Richardson's extrapolation keep the noise low enough to difference in x."""
        fine, coarse = (self.secant(x, order, k * _TAYLOR_STEP * reach) for k in (1, 2))
        return Expansion(*((4 * a - b) / 3 for a, b in zip(fine, coarse, strict=True)))

    def secant(self, x: Array, order: int, step: float) -> Expansion:
        """By central differences, which are exact for a quadratic f however long the step."""
        system, rank = self.system, len(self._root)
        if order == 2:
            width = max(system.outputs, len(self._center))
            require_room(rank * (rank + 1) * width, "a second-order expansion")
        axes = step * np.eye(rank)
        star = self.locate(np.concatenate([np.zeros((1, rank)), axes, -axes]))
        bends = np.empty((system.outputs if order == 2 else 0, rank, rank))
        if system.jac_v is not None:
            slopes = system.slopes("v", x, star if order == 2 else star[:1]) @ self._root.T
            if order == 2:
                change = (slopes[1 : rank + 1] - slopes[rank + 1 :]).transpose(1, 0, 2)
                bends = (change + change.transpose(0, 2, 1)) / (4 * step)
            return Expansion(system.values(x, star[:1])[0], slopes[0], bends)
        (middle,), ahead, behind = np.split(system.values(x, star), [1, rank + 1])
        if order == 2:
            i, j = np.triu_indices(rank, 1)
            along = (ahead + behind - 2 * middle).T / step**2
            across = [system.values(x, self.locate(s * (axes[i] + axes[j]))) for s in (1, -1)]
            both = (across[0] + across[1] - 2 * middle).T / step**2
            bends[:, i, j] = bends[:, j, i] = (both - along[:, i] - along[:, j]) / 2
            bends[:, range(rank), range(rank)] = along
        return Expansion(middle, (ahead - behind).T / (2 * step), bends)
