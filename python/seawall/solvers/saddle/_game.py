"""A saddle-point problem as a system of equations and constraints in z = (x, y)."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from seawall._base.checks import Array
from seawall.solvers._shared.differences import Differences, typical_sizes
from seawall.solvers._shared.functions import Function
from seawall.solvers._shared.payoff import Payoff
from seawall.solvers._shared.region import Region

# A differenced Hessian serves for as long as it predicts the field's changes to this share.
_SECANT_ERROR = 1e-5


@dataclass(frozen=True, slots=True)
class State:
    """The field (df/dx, -df/dy) at u, and each constraint as `excess` <= 0 or == 0."""

    u: Array
    field: Array
    excess: Array
    normals: Array

    def residual(self, multipliers: Array) -> Array:
        return self.field + multipliers @ self.normals


class System(Protocol):
    """What the Newton methods solve. The `inequalities` come first, bounds first of all."""

    bounds: int
    inequalities: int

    def at(self, u: Array) -> State: ...

    def jacobian(self, state: State, multipliers: Array) -> Array:
        """Of the residual."""


class Player:
    """One side of the game: its region, and the loss that it minimises."""

    def __init__(self, payoff: Payoff, region: Region, is_x: bool) -> None:
        self.region, self._payoff, self._is_x = region, payoff, is_x
        self._differences = Differences(region.floor, region.ceiling)

    def loss(self, own: Array, other: Array) -> Array:
        if self._is_x:
            return self._payoff.values(own, other[None])
        return -self._payoff.values(other, own[None])

    def gradient(self, own: Array, other: Array, calibrate: bool = False) -> Array:
        payoff = self._payoff
        payoff.njev += 1
        given = payoff.gradient_x(own, other) if self._is_x else payoff.gradient_y(other, own)
        if given is not None:
            return given if self._is_x else -given
        problem = (lambda at: self.loss(at, other)), own, self.loss(own, other)
        if calibrate:
            self._differences = Differences(self.region.floor, self.region.ceiling)
            self._differences.sharpen(*problem)
        return self._differences.jacobian(*problem).ravel()

    def rows(self, own: Array) -> tuple[Array, Array]:
        """The values and gradients of everything that the region limits."""
        region = self.region
        levels = region.levels(own)
        normals = np.vstack([region.normals(own, levels), region.A, np.eye(len(own))])
        return np.concatenate([levels, region.A @ own, own]), normals


class Game:
    """The system in coordinates u = z / unit, which `rescale` chooses so that all is near one."""

    def __init__(self, first: Player, second: Player, hessian: Function | None) -> None:
        self.players, self._hessian = (first, second), hessian
        self.start, self._floor, self._ceiling, lower, upper = (
            np.concatenate([getattr(player.region, name) for player in self.players])
            for name in ("start", "floor", "ceiling", "lower", "upper")
        )
        self._n, n_limits = len(first.region.start), len(first.region.lower)
        rows = np.arange(len(lower))
        is_bound = (rows >= len(rows) - len(second.region.start)) | (
            (rows < n_limits) & (rows >= n_limits - self._n)
        )
        sides = [
            (np.flatnonzero(among & np.isfinite(limits) & (lower < upper)), limits, sign)
            for among in (is_bound, ~is_bound)
            for limits, sign in ((upper, 1.0), (lower, -1.0))
        ] + [(np.flatnonzero(lower == upper), upper, 1.0)]
        self.bounds, self.inequalities = (sum(len(side[0]) for side in sides[:k]) for k in (2, 4))
        self._rows = np.concatenate([at for at, _, _ in sides])
        self._limits = np.concatenate([limits[at] for at, limits, _ in sides])
        self._signs = np.concatenate([np.full(len(at), sign) for at, _, sign in sides])
        self._differences = Differences(self._floor, self._ceiling, typical_sizes(self.start))
        self._known: tuple[Array, Array, Array] | None = None  # z, the field and its Jacobian
        self._reset()

    def split(self, z: Array) -> tuple[Array, Array]:
        return z[: self._n], z[self._n :]

    def locate(self, u: Array) -> Array:
        return np.clip(u * self._unit, self._floor, self._ceiling)

    def rescale(self, z: Array) -> State:
        """Choose the units at z, and return the state there."""
        self.derivatives(z, calibrate=True)
        self._known = None
        state = self.at(z)
        sizes = np.abs(np.nan_to_num(self.jacobian(state, self._likely_multipliers(state))))
        diagonal = np.maximum(
            sizes.diagonal(), 1e-3 * np.abs(state.field) / np.maximum(np.abs(z), 1)
        )
        unit = 1 / np.sqrt(np.where(diagonal > 0, diagonal, diagonal.max() or 1.0))
        np.fill_diagonal(sizes, diagonal)
        for _ in range(8):
            largest = (sizes * unit).max(axis=1) * unit
            unit /= np.sqrt(np.where(largest > 0, largest, 1))
        lengths = np.linalg.norm(state.normals * unit, axis=1)
        lengths = np.where(lengths > 0, lengths, 1)
        broken = np.where(
            np.arange(len(lengths)) < self.inequalities, state.excess, np.abs(state.excess)
        )
        reach = max(np.abs(state.field * unit).max(), (broken / lengths).max(initial=0))
        reach = max(reach, 1e-6 * np.abs(z / unit).max()) or 1.0
        self._unit, self._value_unit, self._row_units = unit * reach, reach**2, lengths * reach
        return self.at(z / self._unit)

    def _likely_multipliers(self, state: State) -> Array:
        """Fitted on the limits that z touches, since a curved one gives its player curvature."""
        multipliers = np.zeros(len(state.excess))
        touched = state.excess >= -1e-2 * np.abs(state.normals) @ np.abs(state.u)
        if touched.any() and np.isfinite(state.field.sum() + state.normals.sum()):
            multipliers[touched] = np.linalg.lstsq(
                state.normals[touched].T, -state.field, rcond=None
            )[0]
        return multipliers

    def inside(self, state: State) -> State:
        """A state nearby that is strictly within the bounds."""
        margin = 0.01 * np.minimum(self._unit, self._ceiling - self._floor)
        z = np.clip(self.locate(state.u), self._floor + margin, self._ceiling - margin)
        return self.at(z / self._unit) if self.bounds else state

    def derivatives(self, z: Array, calibrate: bool = False) -> Array:
        """The field in the user's units, which become the game's."""
        self._reset()
        for player, own in zip(self.players, self.split(z), strict=True):
            player.region.sharpen(own, player.region.levels(own))
        return self._field(z, calibrate)

    def at(self, u: Array) -> State:
        z = self.locate(u)
        excess, normals = self._constraints(z)
        return State(u, self._field(z) * self._unit / self._value_unit, excess, normals)

    def jacobian(self, state: State, multipliers: Array) -> Array:
        z, weights = self.locate(state.u), self._unit / self._value_unit
        jacobian = weights[:, None] * self._field_jacobian(z, state.field / weights)
        if multipliers.any() and any(player.region.nonlinear_rows for player in self.players):
            jacobian += self._differences.jacobian(
                lambda at: multipliers @ self._constraints(at)[1], z, multipliers @ state.normals
            )
        return jacobian * self._unit

    def _field_jacobian(self, z: Array, field: Array) -> Array:
        """In the user's units. Differences of differences cost 4n² values, so they are reused."""
        if self._hessian:
            signs = np.where(np.arange(len(z)) < self._n, 1.0, -1.0)
            return np.asarray(signs[:, None] * self._hessian(*self.split(z)))
        if self._known is not None:
            before, field_before, jacobian = self._known
            error = np.abs(field - field_before - jacobian @ (z - before))
            # Over a move shorter than a difference step, the error is only rounding.
            lengths = _SECANT_ERROR * np.abs(z - before) + 1e-9 * np.abs(z)
            if (error <= np.abs(jacobian) @ lengths).all():
                self._known = z, field, jacobian
                return jacobian
        self._known = z, field, self._differences.jacobian(self._field, z, field)
        return self._known[2]

    def _reset(self) -> None:
        self._unit, self._row_units = np.ones(len(self.start)), np.ones(len(self._rows))
        self._value_unit = 1.0

    def _field(self, z: Array, calibrate: bool = False) -> Array:
        (x, y), (first, second) = self.split(z), self.players
        return np.concatenate([first.gradient(x, y, calibrate), second.gradient(y, x, calibrate)])

    def _constraints(self, z: Array) -> tuple[Array, Array]:
        (x, y), (first, second) = self.split(z), self.players
        (x_values, x_normals), (y_values, y_normals) = first.rows(x), second.rows(y)
        normals = np.zeros((len(x_values) + len(y_values), len(z)))
        normals[: len(x_values), : len(x)], normals[len(x_values) :, len(x) :] = (
            x_normals,
            y_normals,
        )
        weights = self._signs / self._row_units
        excess = weights * (np.concatenate([x_values, y_values])[self._rows] - self._limits)
        return excess, weights[:, None] * normals[self._rows] * self._unit
