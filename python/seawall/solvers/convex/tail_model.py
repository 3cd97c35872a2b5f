"""A quadratic model of the smoothed CVaR, on a sample of the scenarios or on all of them."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from seawall._base.checks import Array, Indices, require_dense_order
from seawall.kernels._dispatch import native
from seawall.kernels._scenarios import spread_sample, tail_caps
from seawall.solvers.convex.program import Program, Row, Shape
from seawall.solvers.convex.terms import unit_of

if TYPE_CHECKING:
    from seawall.solvers.convex.tail import Tail


class _Smoothed(NamedTuple):
    value: float
    alpha: float
    rows: Indices
    weights: Array
    width: float
    band: Indices
    curvatures: Array


class TailModel:
    """The smoothed CVaR on `size` of a tail's scenarios, expanded about a moving centre.

    Attributes:
        fixed_width: A half-width to use in place of one that suits the sample.
        gradient: At the centre.
        is_riskless: Whether every loss at the centre is the same.
    """

    def __init__(self, tail: Tail, size: int) -> None:
        self._tail, self._size = tail, size
        self._rows: Indices | None = None
        self._caps = tail.caps
        if size < tail.count:
            self._rows = spread_sample(tail.count, size, tail.probabilities)
            self._caps = tail_caps(tail.beta, None, size)
        self.fixed_width: float | None = None
        self._seen: tuple[Array, Array] | None = None
        self._smoothed: _Smoothed | None = None
        self._smoothed_at: Array | None = None
        self._hessian: Array | None = None

    @property
    def width(self) -> float:
        return 0.0 if self._smoothed is None else self._smoothed.width

    def narrow_to_watch_list(self, x: Array) -> None:
        self._seen, self._size = (x, self._tail.watch(x)), self._tail.count
        self._smoothed_at = None
        self._rows, self._caps = self._tail.rows, self._tail.watched(self._tail.caps)

    def fix_width(self, width: float) -> None:
        """Follow the textbook definition from here on: this width, and caps without a ceiling."""
        tail, self.fixed_width, self._smoothed = self._tail, width, None
        if tail.beta < 1:
            equal = np.array([1 / tail.count])
            self._caps = (equal if tail.probabilities is None else tail.probabilities) / (
                1 - tail.beta
            )

    def _losses(self, x: Array) -> Array:
        if self._seen is None or self._seen[0] is not x:
            self._seen = x, self._tail.scenarios.losses(x - self._tail.origin, self._rows)
        return self._seen[1]

    def value(self, x: Array) -> float:
        """The value with the centre's width, so that it compares with the centre's."""
        if x is not self._smoothed_at:
            self._smooth(x, self.width, 0)
        assert self._smoothed is not None
        return self._smoothed.value - self._bias

    def _smooth(self, x: Array, width: float, band_size: int) -> _Smoothed:
        self._smoothed_at = x
        self._smoothed = _Smoothed(
            *native.smoothed_tail(self._losses(x), self._caps, width, band_size)
        )
        return self._smoothed

    def recenter(self, x: Array) -> None:
        # Enough rows for a steady Hessian, but few enough for the smoothing to bias little.
        active = self._tail.freedom(x)
        wanted = int(max(min(15 * active, 1.5 * active + 600), math.sqrt(self._size * active)))
        smoothed = self._smoothed if x is self._smoothed_at else None
        if self.fixed_width is not None:
            smoothed = smoothed or self._smooth(x, self.fixed_width, 0)
        elif smoothed is None or not 0.6 < len(smoothed.band) / wanted < 1.6:
            smoothed = self._smooth(x, 0.0, wanted)
        self.is_riskless = self.fixed_width is None and smoothed.width <= 1e-9 * self._tail.scale
        if self.is_riskless:
            # All losses tie. A wide band turns the model into mean-variance, which leads away.
            smoothed = self._smooth(x, self._tail.scale, 0)
        if self.fixed_width is None and (step := len(smoothed.band) // (2 * wanted)) > 1:
            band, curvatures = smoothed.band[::step].copy(), smoothed.curvatures[::step] * step
            smoothed = smoothed._replace(band=band, curvatures=curvatures)
        self._center, self._at_center = x, smoothed
        self.gradient = -self._tail.scenarios.weighted_sum(
            self._original(smoothed.rows), smoothed.weights
        )

        # The CVaR is about midway between the smoothed value and the tangent's. A cap on the
        # smoothed value itself would be much too tight when the band is wide.
        tangent = float(self.gradient @ (x - self._tail.origin))
        self._bias = 0.5 * (smoothed.value - tangent) if self.fixed_width is None else 0.0

    def _original(self, positions: Indices) -> Indices:
        return positions if self._rows is None else self._rows[positions]

    def lower(self, program: Program, row: Row, weight: float) -> None:
        tail, smoothed, free = self._tail, self._at_center, program.free
        require_dense_order(len(free), "this portfolio")
        hessian = tail.scenarios.view.scatter_matrix(
            self._original(smoothed.band), smoothed.curvatures, free
        )
        # CVaR has no curvature along x itself, nor between twins. A little keeps steps finite.
        diagonal = hessian.reshape(-1)[:: len(free) + 1]
        diagonal *= 1.001 if self.fixed_width is None else 1 + 1e-10
        diagonal += 1e-5 * unit_of(tail) / tail.length**2
        self._hessian, self._free = hessian, free
        row.add(
            weight, self.gradient, smoothed.value - self._bias - float(self.gradient @ self._center)
        )
        if row is program.objective:
            program.add_curvature(weight * hessian)
            row.slope[free] -= weight * (hessian @ self._center[free])
        else:
            self._lower_to_cone(program, row, weight, hessian)

    def _lower_to_cone(self, program: Program, row: Row, weight: float, hessian: Array) -> None:
        """Add the curvature as that of a norm, which has the same expansion at the centre.

        For elliptical returns the CVaR is a mean plus a norm, so this model holds far from it too.
        """
        tail, free = self._tail, program.free
        slope = self.gradient + tail.scenarios.rough_mean
        size = max(float(slope @ (self._center - tail.origin)), self._at_center.width)
        size = size or unit_of(tail)
        root = np.vstack([slope[free], native.semidefinite_root(size * hessian)[0]])
        offsets = -root @ self._center[free]
        offsets[0] += size
        bound, _ = program.epigraph(Shape.NORM, unit_of(tail), root, offsets)
        row.auxiliary[bound] = weight
        row.slope[free] -= weight * slope[free]
        row.constant -= weight * float(offsets[0])

    def movement(self, x: Array) -> float:
        """How far a step from the centre to x moves the band's losses, in half-widths."""
        smoothed = self._at_center
        if self._hessian is None or not len(smoothed.band):
            return math.inf
        move = (x - self._center)[self._free]
        spread = max(float(move @ self._hessian @ move), 0.0) / float(smoothed.curvatures.sum())
        return math.sqrt(spread) / smoothed.width
