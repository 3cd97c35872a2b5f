"""The moments and the worst case of F = f'f, where f is affine in the disturbance."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from seawall._base.checks import Array, as_floats, as_number, as_vector
from seawall._base.errors import InputError
from seawall.kernels import maximize_over_vertices, solve_qp
from seawall.solvers.stochastic._recursion import best_signs

MAX_DISTURBANCES = 1000
MAX_ENTRIES = 50_000_000

_FEW_SIGNS = 24  # up to here the compiled search beats the recursion
_ROUNDING = 1e-13
_CLIMBS, _CLIMB_STEPS = 32, 5000


class Effort(NamedTuple):
    """List `most` points within `tol` of the maximum, searching at most so many nodes."""

    tol: float = 1e-9
    most: int = 1024
    nodes: int = 4_000_000


class Maximum(NamedTuple):
    """`points` holds the maximisers in rows, best first."""

    value: float
    points: Array
    upper_bound: float
    certified: bool
    truncated: bool = False


@dataclass(frozen=True, slots=True)
class Affine:
    """``f = offset + slopes @ w``, with `offset` (k,) and `slopes` (k, m)."""

    offset: Array
    slopes: Array

    def is_finite(self) -> bool:
        """Whether there is room to square f and add it up."""
        return bool(np.abs(self.offset).sum() + np.abs(self.slopes).sum() < 1e150)

    def losses(self, points: Array, gamma: float = 0.0) -> Array:
        """``F - gamma**2 * |w|**2`` for each row w."""
        return squares(self.offset + points @ self.slopes.T) - squares(gamma * points)

    def mean(self) -> float:
        """Of F, for a standard normal w."""
        return float(self.offset @ self.offset + np.vdot(self.slopes, self.slopes))

    def variance(self) -> float:
        """Of F, for a standard normal w, with the covariances between the terms of F."""
        gram, pull = self.slopes.T @ self.slopes, self.offset @ self.slopes
        return float(2 * np.vdot(gram, gram) + 4 * pull @ pull)

    def threshold(self) -> float:
        """The least gamma for which the penalised loss is concave."""
        return float(np.linalg.norm(self.slopes, 2)) if self.is_finite() else math.inf

    def maximum(self, radius: Array | None, gamma: float, effort: Effort) -> Maximum:
        """Of the penalised loss over ``|w| <= radius``, or over every w."""
        if radius is None:
            return self._free_maximum(gamma)
        free = radius > 0
        part, reach = Affine(self.offset, self.slopes[:, free]), radius[free]
        if not free.any():
            value = float(self.offset @ self.offset)
            found = Maximum(value, np.empty((1, 0)), value, True)
        elif (squares(part.slopes.T) >= gamma**2).all():
            found = part._vertex_maximum(reach, gamma, effort)
        else:
            found = part._interior_maximum(reach, gamma, effort)
        points = np.zeros((len(found.points), len(radius)))
        points[:, free] = found.points
        return found._replace(points=points)

    def _free_maximum(self, gamma: float) -> Maximum:
        left, sizes, right = np.linalg.svd(self.slopes, full_matrices=False)
        gaps, pulls = (gamma - sizes) * (gamma + sizes), sizes * (self.offset @ left)
        is_flat = gaps <= _ROUNDING * gamma**2
        is_pulled = np.abs(pulls) > _ROUNDING * sizes * np.linalg.norm(self.offset)
        if gaps[0] < -_ROUNDING * gamma**2 or (is_flat & is_pulled).any():
            return Maximum(math.inf, right[:0], math.inf, True)
        shares = pulls / np.where(is_flat, np.inf, gaps)
        value = float(self.offset @ self.offset + pulls @ shares)
        return Maximum(value, (shares @ right)[None], value, True)

    def _vertex_maximum(self, radius: Array, gamma: float, effort: Effort) -> Maximum:
        """The penalty is the same at every vertex, so it plays no part in the search."""
        scaled = self.slopes * radius
        H, g = 2 * scaled.T @ scaled, 2 * self.offset @ scaled
        ceiling = float(squares(np.abs(self.offset) + np.abs(scaled).sum(axis=1)))
        slack = (effort.tol + _ROUNDING) * ceiling
        signs = best_signs(H, g, slack, effort.most + 1) if len(g) > _FEW_SIGNS else None
        certified, excess = True, 0.0
        if signs is None:
            np.fill_diagonal(H, 0)
            flip = 2 * (np.abs(H).sum(axis=1) + np.abs(g)).max()
            found = maximize_over_vertices(
                *(H, g, -1, 1),
                tol=slack / max(flip, slack) if slack else 0.0,
                max_vertices=effort.most + 1,
                max_nodes=effort.nodes,
            )
            signs, certified = found.vertices, found.certified
            excess = found.upper_bound - found.value
        return self._listed(signs * radius, gamma, effort, excess, certified)

    def _interior_maximum(self, radius: Array, gamma: float, effort: Effort) -> Maximum:
        """The penalised loss is concave along some axis, so a maximiser need not be a vertex."""
        if gamma >= self.threshold():
            points = self._concave_cover(radius, gamma, np.zeros(len(radius)))[0][None]
            vertex_bound = math.inf
        else:
            corners = self._vertex_maximum(radius, 0.0, effort._replace(tol=0.05, most=_CLIMBS))
            points = self._climb(corners.points, radius, gamma)
            # Without the penalty on the concave axes the maximum is at a vertex.
            vertex_bound = corners.upper_bound - np.minimum(
                squares(self.slopes.T), gamma**2
            ) @ np.square(radius)
        best = points[0]
        value, loss = self.losses(best, gamma), self.losses(best)
        pressure = (self.offset + self.slopes @ best) @ self.slopes - gamma**2 * best
        multipliers = np.maximum(pressure * best, 0) / radius**2
        bound = min(vertex_bound, self._concave_cover(radius, gamma, multipliers)[1])
        excess = float(bound - value)
        certified = bool(excess <= 1e-9 * loss)
        return self._listed(points, gamma, effort, 0.0 if certified else excess, certified)

    def _concave_cover(self, radius: Array, gamma: float, weights: Array) -> tuple[Array, float]:
        """The maximiser and maximum of a concave function that is nowhere below the loss.

        It adds ``weights @ (radius**2 - w**2)``, with the weights raised as far as is needed.
        """
        scaled, lifts = self.slopes * radius, weights * radius**2
        bend = np.diag(lifts + (gamma * radius) ** 2) - scaled.T @ scaled
        shift = max(-np.linalg.eigvalsh(bend)[0], 0.0)
        bend[np.diag_indices_from(bend)] += shift
        pull = self.offset @ scaled
        z = solve_qp(bend, -pull, bounds=(-1, 1)).x.clip(-1, 1)
        # The tangent plane at z makes this a bound however well the QP was solved.
        slope = 2 * (pull - bend @ z)
        value = self.offset @ self.offset + (lifts + shift).sum() + z @ (2 * pull - bend @ z)
        return z * radius, float(value + np.abs(slope).sum() - slope @ z)

    def _climb(self, corners: Array, radius: Array, gamma: float) -> Array:
        """Distinct local maximisers, best first. A step maximises F's tangent less the penalty."""
        gram, pull = self.slopes.T @ self.slopes / gamma**2, self.offset @ self.slopes / gamma**2
        scattered = radius * np.random.default_rng(0).uniform(-1, 1, (_CLIMBS, len(radius)))
        points = np.concatenate([corners, scattered])
        points = np.concatenate([points, -points])
        moving = np.arange(len(points))
        for _ in range(_CLIMB_STEPS):
            before = points[moving]
            points[moving] = after = (before @ gram + pull).clip(-radius, radius)
            moving = moving[(np.abs(after - before) > 1e-12 * radius).any(axis=1)]
            if not len(moving):
                break
        points = points[np.argsort(-self.losses(points, gamma), kind="stable")]
        is_new = [
            (np.abs(points[:i] - point) > 1e-4 * radius).any(axis=1).all()
            for i, point in enumerate(points)
        ]
        return np.compress(is_new, points, axis=0)

    def _listed(
        self, points: Array, gamma: float, effort: Effort, excess: float, certified: bool
    ) -> Maximum:
        values = self.losses(points, gamma)
        order = np.argsort(-values, kind="stable")
        value = float(values[order[0]])
        slack = (effort.tol + _ROUNDING) * self.losses(points[order[0]])
        order = order[values[order] >= value - slack]
        listed = points[order[: effort.most]]
        return Maximum(value, listed, value + excess, certified, len(order) > effort.most)


def squares(rows: Array) -> Array:
    return np.asarray(np.einsum("...i,...i->...", rows, rows))


def as_sizes(value: Any, name: str, size: int) -> Array:
    """A copy of half-widths or standard deviations."""
    sizes = as_vector(value, name, size).copy()
    if (sizes < 0).any():
        raise InputError(f"{name}[{sizes.argmin()}] is negative: {sizes.min():g}")
    return sizes


def as_gamma(value: Any) -> float:
    return as_number(value, "gamma", least=0, most=1e100)


def as_blend(risk_aversion: Any) -> Array:
    """The weights of the mean and the variance. Infinity means the variance alone."""
    given = as_floats(risk_aversion, "risk_aversion")
    if given.ndim == 0 and given == math.inf:
        return np.array([0.0, 1.0])
    return np.array([1.0, as_number(risk_aversion, "risk_aversion", least=0)])
