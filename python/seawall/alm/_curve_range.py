"""The worst curve in a continuous range."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import optimize

from seawall._base.checks import Array
from seawall._base.errors import InfeasibleError, InputError
from seawall.alm._curves import CurveRange, YieldCurve, discount
from seawall.alm._inputs import spread
from seawall.solvers.sparse import Affine, Program


@dataclass(frozen=True)
class Shifts:
    """A range as a polytope: a box, and `least <= links @ shift <= most`.

    Link i joins the keys `first[i]` and `first[i] + 1`, and no others.
    """

    lower: Array
    upper: Array
    links: Array
    first: Any
    least: Array
    most: Array

    @classmethod
    def of(cls, limits: CurveRange, curve: YieldCurve) -> "Shifts":
        keys = len(curve.rates)
        lower, upper = (spread(getattr(limits, k), k, (keys,)) for k in ("lower", "upper"))
        if (lower > upper).any():
            maturity = curve.maturities[np.argmax(lower > upper)]
            raise InputError(f"the range's lower shift exceeds its upper at {maturity:g} years")
        curve.shifted(lower)
        step = spread(limits.max_step, "max_step", (keys - 1,), default=math.inf, least=0)
        floor = spread(limits.min_forward, "min_forward", (keys - 1,), default=-math.inf)
        cap = spread(limits.max_forward, "max_forward", (keys - 1,), default=math.inf)
        if np.isfinite([floor, cap]).any() and curve.compounding != "continuous":
            raise InputError("bounds on forward rates need curve.with_compounding('continuous')")
        forwards = np.diff(np.diag(curve.maturities), axis=0) / np.diff(curve.maturities)[:, None]
        links = np.vstack([np.diff(np.eye(keys), axis=0), forwards])
        least = np.append(-step, floor - forwards @ curve.rates)
        most = np.append(step, cap - forwards @ curve.rates)
        # Limits that the box already implies would only weaken the bound on the loss.
        middle, reach = links @ (lower + upper) / 2, np.abs(links) @ (upper - lower) / 2
        kept = (least > middle - reach) | (most < middle + reach)
        least, most = np.maximum(least, middle - 2 * reach), np.minimum(most, middle + 2 * reach)
        first = np.tile(np.arange(keys - 1), 2)
        shifts = cls(lower, upper, links[kept], first[kept], least[kept], most[kept])
        try:
            shifts.steepest(np.zeros(keys))
        except InfeasibleError:
            raise InputError("the range holds no curve: its limits contradict each other") from None
        return shifts

    def steepest(self, slope: Array) -> Array:
        """The shift that maximises `slope @ shift`."""
        if not len(self.links):
            return np.where(slope > 0, self.upper, self.lower)
        program = Program()
        percent = program.variables(len(slope), 100 * self.lower, 100 * self.upper)
        program.require(percent @ self.links.T, 100 * self.least, 100 * self.most)
        direction = slope / (np.abs(slope).max() or 1.0)
        return program.minimize(percent @ -direction).value(percent) / 100

    def highest(self, program: Program, slope: Affine) -> Affine:
        """The maximum of `slope @ shift`, by duality, for use where less is better."""
        rows = np.vstack([np.eye(len(self.lower)), self.links])
        up, down = (program.variables(len(rows), lower=0) for _ in "ud")
        program.require((up - down) @ rows - slope, 0, 0)
        return up @ np.append(self.upper, self.most) - down @ np.append(self.lower, self.least)

    def holds(self, shift: Array) -> bool:
        linked = self.links @ shift
        return bool(((linked >= self.least - 1e-11) & (linked <= self.most + 1e-11)).all())


class Repricing:
    """The exact fall in value of some cash flows, as a function of the shift in a range.

    The loss is not concave. But a payment depends on two neighbouring keys alone, so dynamic
    programming finds the best point of a whole grid, and the curvature bounds what lies between.
    """

    def __init__(self, curve: YieldCurve, shifts: Shifts, times: Array, amounts: Array) -> None:
        paid = amounts != 0
        self._times, self._amounts = times[paid], amounts[paid]
        self._shifts, self._compounding = shifts, curve.compounding
        self._rates, self._weights = curve.rate(self._times), curve.key_weights(self._times)
        self._segment = np.maximum(np.searchsorted(curve.maturities, self._times) - 1, 0)
        self._value = self._amounts @ self._factors(self._rates)

    def loss(self, shift: Array) -> float:
        return float(self._value - self._amounts @ self._factors(self._shifted(shift)))

    def worst(self, points: int, starts: Sequence[Array]) -> tuple[list[Array], float]:
        """Local maxima from `starts` and a grid of `points` a key, worst first; and a bound."""
        unpriced = np.zeros(len(self._shifts.links))
        start, bound = self._search(points, unpriced)
        found = [max(shift, self._climb(shift), key=self.loss) for shift in starts]
        found.append(self._climb(start))
        if len(unpriced):
            # The grid must stray over the links to cover the range. Charging it their multipliers
            # keeps the bound valid and takes back some of what straying gains.
            start, priced = self._search(points, self._multipliers(max(found, key=self.loss)))
            found.append(self._climb(start))
            bound = min(bound, priced)
        return sorted(found, key=self.loss, reverse=True), bound

    def _shifted(self, shift: Array) -> Array:
        return self._rates + self._weights @ shift

    def _factors(self, rates: Array, derivative: int = 0) -> Array:
        return discount(rates, self._times, self._compounding, derivative)

    def _slope(self, shift: Array) -> Array:
        slope: Array = -(self._amounts * self._factors(self._shifted(shift), 1)) @ self._weights
        return slope

    def _climb(self, start: Array) -> Array:
        """A local maximum near `start`, which may be just outside the range."""
        shifts = self._shifts
        size = np.abs(self._slope(start)).max() / 100 or 1.0
        least, most = 100 * shifts.least, 100 * shifts.most
        equal = shifts.least == shifts.most
        minimize: Any = optimize.minimize  # Its stubs take neither lambda.
        result = minimize(
            lambda percent: -self.loss(percent / 100) / size,
            100 * start,
            jac=lambda percent: -self._slope(percent / 100) / (100 * size),
            method="SLSQP",
            bounds=optimize.Bounds(100 * shifts.lower, 100 * shifts.upper),
            constraints=[
                optimize.LinearConstraint(shifts.links[rows], least[rows], most[rows])
                for rows in (equal, ~equal)
                if rows.any()
            ],
            options={"ftol": 1e-12, "maxiter": 200},
        )
        found: Array = np.clip(result.x / 100, shifts.lower, shifts.upper)
        return found if shifts.holds(found) else shifts.steepest(self._slope(start))

    def _multipliers(self, shift: Array) -> Array:
        """The links' multipliers at a local maximum, positive on `most`."""
        shifts, keys = self._shifts, len(shift)
        rows = np.vstack([np.eye(keys), shifts.links])
        values = rows @ shift
        signs = np.array([[1.0], [-1.0]])
        limits = [np.append(shifts.upper, shifts.most), np.append(shifts.lower, shifts.least)]
        tight = signs * (np.abs(values - limits) < 1e-9)
        normals = np.hstack([rows.T * side for side in tight])
        sizes = optimize.lsq_linear(normals, self._slope(shift), (0, np.inf), method="bvls").x
        multipliers: Array = (tight * sizes.reshape(2, -1)).sum(axis=0)[keys:]
        return multipliers

    def _search(self, points: int, multipliers: Array) -> tuple[Array, float]:
        """The grid point with the highest Lagrangian, and a bound on the loss over the range."""
        shifts = self._shifts
        grid = np.linspace(shifts.lower, shifts.upper, points).T
        spacing = (shifts.upper - shifts.lower) / (points - 1)
        charges = -(multipliers @ shifts.links)[:, None] * grid
        best, choices = charges[0], []
        for key in range(len(grid)):
            # The payments after the last key, if any, form a segment with one end.
            following = min(key + 1, len(grid) - 1)
            totals = best[:, None] + self._segment_losses(key, following, grid)
            if following == key:
                best = np.diagonal(totals)
                break
            for i in np.flatnonzero(shifts.first == key):
                a, b = shifts.links[i, key : key + 2]
                linked = a * grid[key][:, None] + b * grid[following]
                margin = abs(a) * spacing[key] + abs(b) * spacing[following] + 1e-15
                outside = (linked < shifts.least[i] - margin) | (linked > shifts.most[i] + margin)
                totals[outside] = -np.inf
            choices.append(totals.argmax(axis=0))
            best = totals.max(axis=0) + charges[following]
        places = [int(best.argmax())]
        for choice in reversed(choices):
            places.append(int(choice[places[-1]]))
        refund = multipliers @ np.where(multipliers > 0, shifts.most, shifts.least)
        bound = self._value + best.max() + refund + self._concavity() @ spacing**2 / 8
        return grid[np.arange(len(grid)), places[::-1]], float(bound)

    def _segment_losses(self, key: int, following: int, grid: Array) -> Array:
        """Minus the value of the payments between two keys, at each pair of their shifts."""
        losses = np.zeros((grid.shape[1],) * 2)
        inside = np.flatnonzero(self._segment == key)
        for part in np.array_split(inside, 1 + len(inside) // 64):
            near = self._weights[part, key]
            rates = grid[key][:, None, None] * near + grid[following][:, None] * (1 - near)
            factors = discount(rates + self._rates[part], self._times[part], self._compounding)
            losses -= factors @ self._amounts[part]
        return losses

    def _concavity(self) -> Array:
        """For each key, a bound over the box on minus the second derivative of the loss."""
        ends = (self._shifts.lower, self._shifts.upper)
        terms = np.max([self._amounts * self._factors(self._shifted(end), 2) for end in ends], 0)
        concavity: Array = np.maximum(terms @ self._weights**2, 0)
        return concavity
