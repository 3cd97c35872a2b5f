"""How a linear system under a feedback rule responds to its shocks."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from seawall._base.checks import Array
from seawall.solvers.stochastic._affine import Affine


@dataclass(frozen=True, slots=True)
class Dynamics:
    """The checked arguments of a `LinearSystem`. Each cost matrix is held as root'root.

    If the rule has an intercept, `observed` has one more row and column, for a constant of one.
    """

    transition: Array
    control: Array
    impact: Array
    observed: Array
    intercept: Array
    initial_state: Array
    target: Array
    state_root: Array
    control_root: Array
    horizon: int
    discount: float

    @property
    def rule_shape(self) -> tuple[int, int]:
        return self.control.shape[1], len(self.observed)

    def feedback(self, rule: Array) -> tuple[Array, Array]:
        """The gain on the state, and the controls at a state of zero."""
        full, size = rule.reshape(self.rule_shape) @ self.observed, len(self.transition)
        return full[:, :size], full[:, size:].sum(axis=1)

    def spectral_radius(self, rule: Array) -> float:
        closed = self.transition + self.control @ self.feedback(rule)[0]
        return float(np.abs(np.linalg.eigvals(closed)).max())

    def responses(self, rule: Array) -> tuple[Array, Array]:
        """States and controls, (horizon, variables, 1 + shocks): a constant, then the slopes."""
        gain, level = self.feedback(rule)
        closed, (size, shocks) = self.transition + self.control @ gain, self.impact.shape
        states = np.zeros((self.horizon + 1, size, 1 + self.horizon * shocks))
        states[0, :, 0], states[1:, :, 0] = (
            self.initial_state,
            self.intercept + self.control @ level,
        )
        for t in range(self.horizon):
            known = 1 + t * shocks
            states[t + 1, :, :known] += closed @ states[t, :, :known]
            states[t + 1, :, known : known + shocks] = self.impact
        controls = gain @ states[:-1]
        controls[:, :, 0] += level
        return states[1:], controls

    def residuals(self, rule: Array) -> Affine:
        """The f whose f'f is the loss, a period at a time, as a function of all the shocks."""
        states, controls = self.responses(rule)
        states[:, :, 0] -= self.target
        rows = np.concatenate([self.state_root @ states, self.control_root @ controls], axis=1)
        rows *= (self.discount ** (np.arange(self.horizon) / 2))[:, None, None]
        rows = rows.reshape(-1, rows.shape[2])
        return Affine(rows[:, 0], rows[:, 1:])

    def riccati_rule(self) -> Array:
        """The first gain of the best unrestricted policy, as nearly as a rule can copy it."""
        A, B = self.transition, self.control
        Q, R = (root.T @ root for root in (self.state_root, self.control_root))
        value = Q
        gain: Any = np.zeros(B.T.shape)
        for _ in range(self.horizon):
            if not np.abs(value).max() < 1e150:
                break
            gain = -np.linalg.lstsq(R + B.T @ value @ B, B.T @ value @ A)[0]
            closed = A + B @ gain
            value = Q + self.discount * (gain.T @ R @ gain + closed.T @ value @ closed)
        return np.asarray(gain @ np.linalg.pinv(self.observed)[: len(A)]).ravel()
