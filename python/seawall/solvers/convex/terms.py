"""Affine terms, absolute values, and sums and maxima of other terms."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from seawall._base.checks import Array
from seawall.solvers.convex.bound import Minorant
from seawall.solvers.convex.problem import Term
from seawall.solvers.convex.program import Program, Row, Shape, Step


def typical_size(values: Array) -> float:
    """The median magnitude of the values that are not zero, or 0."""
    sizes = np.abs(values).ravel()
    sizes.sort()
    zeros = int(sizes.searchsorted(1e-12 * float(sizes[-1]), "right"))
    return float(sizes[(zeros + len(sizes)) // 2]) if zeros < len(sizes) else 0.0


def unit_of(term: Term) -> float:
    """A positive size for a term, even for one that is zero everywhere."""
    return term.scale or 1.0


def as_distribution(multipliers: Array, caps: Array | float = 1.0) -> Array:
    """Nearby weights that lie between 0 and their caps and sum to one, as duality needs."""
    total = multipliers.sum()
    weights = np.minimum(np.maximum(multipliers / total if total > 0 else 0 * multipliers, 0), caps)
    total = weights.sum()
    if total < 1:
        room = caps - weights
        if (spare := room.sum()) > 0:
            return np.asarray(weights + room * ((1 - total) / spare))
    return np.asarray(weights / total)


class Affine(Term):
    def __init__(self, slope: Array, constant: float, length: float) -> None:
        self.slope, self.constant = slope, constant
        self.scale = typical_size(slope) * length

    def value(self, x: Array) -> float:
        return float(self.slope.dot(x)) + self.constant

    def lower(self, program: Program, row: Row, weight: float) -> None:
        row.add(weight, self.slope, self.constant)

    def support(self, x: Array, step: Step | None, weight: float, total: Minorant) -> None:
        total.add(weight, self.value(x), self.slope)


class Absolute(Term):
    """The sum of rates[j] |x[j] - center[j]|, for rates that are not negative."""

    def __init__(self, rates: Array, center: Array, length: float) -> None:
        self.rates, self.center = rates, center
        self.kink = np.where(rates > 0, center, np.nan)
        self.scale = typical_size(rates) * length

    def value(self, x: Array) -> float:
        return float(self.rates @ np.abs(x - self.center))

    def lower(self, program: Program, row: Row, weight: float) -> None:
        region, free = program.region, program.free
        # Where the bounds keep a weight on one side of the corner, the term is linear in it.
        self._one_sided = 1.0 * (region.lower >= self.center) - (region.upper <= self.center)
        sides = np.sign(program.x - self.center)
        sides[free] = self._one_sided[free]
        columns = np.flatnonzero((sides[free] == 0) & (self.rates[free] > 0))
        self._hinged = hinged = free[columns]
        # |d| = 2 max(d, 0) - d
        sides[hinged] = -1
        slope = sides * self.rates
        row.add(weight, slope, -float(slope @ self.center))
        if len(hinged):
            identity = np.empty((len(hinged), 0))
            bound, self._epigraph = program.epigraph(
                Shape.HINGE_SUM,
                self.scale,
                identity,
                -self.center[hinged],
                2 * self.rates[hinged],
                columns,
            )
            row.auxiliary[bound] = weight

    def slopes(self, x: Array, step: Step | None) -> Array:
        """A subgradient; where the step's weights were free, the one that it chose."""
        slope = np.sign(x - self.center) * self.rates
        if step is not None and len(self._hinged):
            multiplier, pulls = step.duals[self._epigraph]
            rates = self.rates[self._hinged]
            if multiplier > 0:
                slope[self._hinged] = np.clip(pulls / multiplier - rates, -rates, rates)
        return slope

    def support(self, x: Array, step: Step | None, weight: float, total: Minorant) -> None:
        on_corner = x == self.center
        slope = np.where(on_corner, 0, self.slopes(x, step))
        total.add(weight, float(slope @ (x - self.center)), slope)
        total.play = total.play + weight * self.rates * on_corner


class Sum(Term):
    """A weighted sum plus a constant. The weights must not be negative."""

    def __init__(self, parts: Sequence[tuple[float, Term]], constant: float = 0.0) -> None:
        self.parts = [(weight, term) for weight, term in parts if weight > 0]
        self.constant = constant
        self.children = [term for _, term in self.parts]
        self.scale = sum(weight * term.scale for weight, term in self.parts)

    def value(self, x: Array) -> float:
        return self.constant + sum(weight * term.value(x) for weight, term in self.parts)

    def lower(self, program: Program, row: Row, weight: float) -> None:
        row.constant += weight * self.constant
        for share, term in self.parts:
            term.lower(program, row, weight * share)

    def support(self, x: Array, step: Step | None, weight: float, total: Minorant) -> None:
        total.value += weight * self.constant
        for share, term in self.parts:
            term.support(x, step, weight * share, total)


def summands(term: Term, weight: float = 1.0) -> Iterator[tuple[float, Term]]:
    """The parts of nested sums, each with its weight."""
    if isinstance(term, Sum) and not term.constant:
        for share, part in term.parts:
            yield from summands(part, weight * share)
    else:
        yield weight, term


class Max(Term):
    """The pieces' affine parts are stacked, so that only their other parts need a loop."""

    def __init__(self, pieces: Sequence[Term], size: int) -> None:
        self.children = pieces
        self.scale = max(piece.scale for piece in pieces)
        self._slopes, self._constants = np.zeros((len(pieces), size)), np.zeros(len(pieces))
        self._others: list[tuple[int, float, Term]] = []
        for k, piece in enumerate(pieces):
            for weight, term in summands(piece):
                if isinstance(term, Affine):
                    self._slopes[k] += weight * term.slope
                    self._constants[k] += weight * term.constant
                else:
                    self._others.append((k, weight, term))
        self._priced = np.full(len(pieces), 1 / len(pieces))

    def values(self, x: Array) -> Array:
        values: Array = self._slopes.dot(x) + self._constants
        for k, weight, term in self._others:
            values[k] += weight * term.value(x)
        return values

    def value(self, x: Array) -> float:
        return float(self.values(x).max())

    def lower(self, program: Program, row: Row, weight: float) -> None:
        if len(self.children) == 1:
            self.children[0].lower(program, row, weight)
            return
        level = program.variable(unit_of(self))
        row.auxiliary[level] = weight
        slopes, constants = self._slopes.copy(), self._constants.copy()
        prices = row.price * weight * self._priced
        auxiliary: dict[int, Array | float] = {level: -1.0}
        for k, share, term in self._others:
            own = Row(slopes[k], float(prices[k]))
            term.lower(program, own, share)
            constants[k] += own.constant
            for variable, coefficient in own.auxiliary.items():
                auxiliary[variable] = column = np.zeros(len(slopes))
                column[k] = coefficient
        self._rows = program.require_all(slopes, constants, auxiliary, prices)

    def support(self, x: Array, step: Step | None, weight: float, total: Minorant) -> None:
        if len(self.children) == 1:
            self.children[0].support(x, step, weight, total)
            return
        # Before there are multipliers, the average says more about the optimum than one piece.
        multipliers = np.ones(len(self.children)) if step is None else step.multipliers[self._rows]
        self._priced = as_distribution(multipliers)
        slope = self._priced @ self._slopes
        total.add(weight, float(slope @ x + self._priced @ self._constants), slope)
        shares = self._priced.tolist()
        for k, share, term in self._others:
            if shares[k] > 0:
                term.support(x, step, weight * share * shares[k], total)

    def shares(self, x: Array) -> Array:
        """The worst-case weights: the last multipliers, on the pieces that attain the maximum."""
        values = self.values(x)
        binding = values >= values.max() - 1e-6 * self.scale
        shares = self._priced * binding if self._priced @ binding > 0.99 else 1.0 * binding
        return np.asarray(shares / shares.sum())
