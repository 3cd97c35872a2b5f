"""The CVaR of scenarios that do not fit in one process."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from seawall._base.checks import Array
from seawall.kernels._blocks import Band, Blocks
from seawall.kernels._scenarios import ExactTail, Scenarios, exact_tail, tail_caps
from seawall.solvers.convex.bound import Minorant
from seawall.solvers.convex.problem import Term
from seawall.solvers.convex.program import Program, Row, Step
from seawall.solvers.convex.tail import Tail
from seawall.solvers.convex.terms import Affine, Max

_BAND_BYTES = 1 << 28


class Pass(NamedTuple):
    """A band whose CVaR at x is the true one, and the mean return in its tail."""

    x: Array
    band: Band
    tail: ExactTail
    mean: Array


class _LocalTail(Tail):
    """The part that is in memory: at first a sample, and then a band, which is a relaxation."""

    def __init__(self, blocks: Blocks, beta: float, origin: Array, length: float) -> None:
        rows, chances = blocks.sample()
        self._blocks, self._sample = blocks, Scenarios(rows, blocks.name)
        super().__init__(self._sample, beta, chances, origin, length)
        self._sample_caps = self.caps

    def make_pass(self, x: Array, share: float) -> Pass:
        """Fetch about `share` of the rows, or more if the VaR turns out not to be among them."""
        offset, norms = x - self.origin, self._sample.norms()
        losses, least_norm = self._sample.losses(offset), float(np.median(norms)) or 1.0
        center = exact_tail(losses, self._sample_caps).var
        distances = np.abs(losses - center) / np.maximum(norms, least_norm)
        share = min(share, _BAND_BYTES / (8 * math.prod(self._blocks.shape)))
        margin = float(np.quantile(distances, min(max(share, 30 / len(losses)), 1)))
        while True:
            band = self._blocks.band(offset, center, margin, least_norm)
            caps = tail_caps(self.beta, band.chances, len(band.chances))
            if caps.sum() > 1 + 1e-9 or band.floor == -math.inf:
                tail = exact_tail(band.rows @ -offset, caps)
                if band.floor <= tail.var and (tail.var < band.ceiling or band.ceiling == math.inf):
                    return Pass(x, band, tail, tail.weights @ band.rows[tail.rows])
                missed = band.ceiling if tail.var >= band.floor else band.floor
            else:
                missed = band.floor
            margin = max(3 * margin, 2 * abs(missed - center) / least_norm)

    def adopt(self, band: Band) -> None:
        self.scenarios, self.count = Scenarios(band.rows, self._blocks.name), self._blocks.shape[0]
        self.caps = tail_caps(self.beta, band.chances, len(band.chances))
        self.rows = self._known = None

    def _leave_sample(self, x: Array) -> None:
        if self.scenarios is self._sample:
            # The optimum is about this far from the sample's.
            self.adopt(self.make_pass(x, 4 * math.sqrt(self.freedom(x) / self.count)).band)

    def watch(self, x: Array) -> Array:
        self._leave_sample(x)
        return self.scenarios.losses(x - self.origin)

    def begin(self, x: Array) -> None:
        self._leave_sample(x)
        super().begin(x)

    def check_at(self, x: Array) -> Pass:
        """A pass with a band just wide enough to hold the sample's error in the VaR."""
        sampled = len(self._sample.matrix)
        return self.make_pass(x, 10 * math.sqrt(self.beta * (1 - self.beta) / sampled))


class BlockTail(Term):
    """The worst of a local relaxation and of the tangents from earlier passes."""

    def __init__(self, blocks: Blocks, beta: float, origin: Array, length: float) -> None:
        self._local = _LocalTail(blocks, beta, origin, length)
        self.children, self.scale = [self._local], self._local.scale
        self._relaxation = Max([self._local], len(origin))
        self._last: Pass | None = None

    def exact(self, x: Array) -> Pass:
        if self._last is None or self._last.x is not x:
            self._last = None
            self._last = self._local.check_at(x)
        return self._last

    def value(self, x: Array) -> float:
        return self.exact(x).tail.value if self._local.model is None else self._local.value(x)

    def _tangent(self, x: Array) -> Affine:
        mean = self.exact(x).mean
        return Affine(-mean, float(mean @ self._local.origin), self._local.length)

    def refine(self, x: Array, step: Step | None, thorough: bool) -> bool:
        if not thorough or self.value(x) <= self._relaxation.value(x) + 1e-11 * self.scale:
            return False
        self._relaxation = Max([*self._relaxation.children, self._tangent(x)], len(x))
        self._local.adopt(self.exact(x).band)
        self._local.begin(x)
        return True

    def lower(self, program: Program, row: Row, weight: float) -> None:
        self._relaxation.lower(program, row, weight)

    def support(self, x: Array, step: Step | None, weight: float, total: Minorant) -> None:
        unsolved = step is None and self._local.model is None
        (self._tangent(x) if unsolved else self._relaxation).support(x, step, weight, total)
