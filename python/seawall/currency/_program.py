"""The tactical overlay as linear and quadratic programs."""

import math
from contextlib import suppress
from dataclasses import dataclass
from functools import cache

import numpy as np

from seawall._base.checks import Array
from seawall._base.errors import ConvergenceError, InfeasibleError, UnboundedError
from seawall.currency._columns import Columns
from seawall.currency._rates import Returns, lowest, solved
from seawall.currency._sparse import Ball, root_of, solve_sparse, suits
from seawall.kernels import solve_qp

# In units where the positions and the largest return are both 1, smaller differences are ties.
_TIE = 1e-9
# An interior-point answer this near to the cap, as a share of it, rests on it.
_ON_CAP = 1e-5


@dataclass(frozen=True, slots=True)
class Account:
    """A running profit, and the position after the model's trade."""

    returns: Returns
    position: Array
    trade: Array
    profit: float
    costs: Array
    past_costs: float
    two_sided: bool

    def trading_costs(self, overlay: Array) -> float:
        return float(self.costs @ np.abs(self.trade + overlay))

    def worst_case(self, overlay: Array) -> tuple[float, Array]:
        """The objective of an overlay, and the returns at which it is reached."""
        final, spent = self.position + overlay, self.past_costs + self.trading_costs(overlay)
        worst = self.returns.worst(final)
        if not self.two_sided:
            return max(spent - self.profit - float(final @ worst), 0.0), worst
        # The error is the lesser of two linear functions, so it is least where one of them is.
        candidates = np.array([worst, self.returns.worst(overlay), self._best(overlay)])
        running = np.minimum(self.profit + candidates @ self.position, 0)
        errors = np.abs(running + candidates @ overlay - spent)
        return float(errors.max()), candidates[errors.argmax()]

    def _best(self, overlay: Array) -> Array:
        """The returns with the greatest error, which may lie where the running profit is zero."""
        returns, m = self.returns, len(overlay)
        size = float(np.abs([self.position, overlay]).max()) or 1.0
        rows = np.block(
            [[returns.rows, np.zeros((len(returns.rows), 1))], [-self.position / size, 1]]
        )
        room = np.r_[returns.room, (self.profit + self.position @ returns.floor) / size]
        bounds = np.r_[np.zeros(m), -np.inf], np.r_[np.full(m, np.inf), 0]
        point = lowest(-np.r_[overlay / size, 1], rows, room / returns.scale, bounds)
        return returns.floor + returns.scale * point[:m]


def tracking_error(covariance: Array, position: Array) -> float:
    return math.sqrt(max(float(position @ covariance @ position), 0.0))


class Program:
    """The overlay's limits and worst cases as linear constraints, and the search over them.

    The variables are the net purchases and sales, the objective t, a share s, and the duals of
    each worst case (see `Returns`). With P the profit and p the position, t covers the costs plus
    the loss of P + (p + overlay)'r. The two-sided objective also covers the costs plus the loss of
    overlay'r, and the greatest gain less the costs. By the minimax theorem that gain is the least
    over s in [0, 1] of the greatest s(P + p'r) + overlay'r.
    """

    def __init__(
        self,
        account: Account,
        lower: Array,
        upper: Array,
        cap: tuple[Array, float] | None,
        time_limit: float,
    ) -> None:
        self.account, self.lower, self.upper, self.cap = account, lower, upper, cap
        returns, m = account.returns, len(lower)
        forced = np.clip(0, lower, upper)
        money = abs(account.profit) + account.past_costs
        self.size = float(np.abs([account.position, account.trade, forced]).max())
        self.size = self.size or money / returns.scale or 1.0
        self.unit = self.size * returns.scale
        position, self.trade = account.position / self.size, account.trade / self.size
        profit, spent = account.profit / self.unit, account.past_costs / self.unit
        self.costs, floor = account.costs / returns.scale, returns.floor / returns.scale

        cases, duals = 3 if account.two_sided else 1, len(returns.room)
        self.t, n = 2 * m, 2 * m + 2 + cases * duals
        net = np.eye(m, n) - np.eye(m, n, m)
        share, paid = np.eye(1, n, self.t + 1)[0], self.costs @ np.abs(net)
        # Each case is a loss: t >= outlay @ v + constant - (exposure @ v + offset)'r for all r.
        losses = [
            (net, position - self.trade, paid, spent - profit),
            (net, -self.trade, paid, spent),
            (-net - np.outer(position, share), self.trade, profit * share - paid, -spent),
        ]
        rows, limits = [], []
        for case, (exposure, offset, outlay, constant) in enumerate(losses[:cases]):
            block = np.vstack([-exposure, outlay - floor @ exposure - np.eye(1, n, self.t)])
            own = slice(self.t + 2 + case * duals, self.t + 2 + (case + 1) * duals)
            block[:-1, own], block[-1, own] = -returns.rows.T, returns.room / returns.scale
            rows.append(block)
            limits += [offset, np.array([floor @ offset - constant])]
        core, ranges = 2 * m + 2, np.tile(np.arange(duals) < m, cases)
        self.qp = Columns(np.vstack(rows), None, np.concatenate(limits), core, ranges, time_limit)
        low, high = lower / self.size + self.trade, upper / self.size + self.trade
        self.least = np.r_[np.maximum(low, 0), np.maximum(-high, 0), 0, 0]
        self.most = np.r_[np.maximum(high, 0), np.maximum(-low, 0), np.inf, 1]
        self.net, self.final = net[:, :core], position - self.trade
        # On a large problem, the cap is the ball |root @ final position| <= 1.
        self.root = None
        if cap is not None and suits(len(self.qp.rows), linear=False):
            self.root = root_of(cap[0]) * (self.size / cap[1])

    def solve(self) -> tuple[Array, float]:
        """The smallest overlay with the least objective, and the most that this may come to."""
        self._require_attainable_cap()
        best = self._branch(None, np.eye(1, len(self.least), self.t)[0], self.most)
        if best is None:
            raise ConvergenceError("no overlay was found, though the limits allow one")
        if best[self.t] <= _TIE and self._is_safe_untouched():
            return np.zeros(len(self.trade)), 0.0
        most = self.most.copy()
        most[self.t] = best[self.t]
        bound = self.unit * float(best[self.t])
        # The answer in hand is already optimal, so it stands if the tie-break cannot finish.
        with suppress(ConvergenceError):
            if not self._is_smallest(best, most):
                smallest = self._branch(self.net, -self.trade @ self.net, most, best)
                best = best if smallest is None else smallest
        overlay = self._overlay(best)
        overlay[np.abs(overlay) < _TIE * self.size] = 0
        return np.clip(overlay, self.lower, self.upper), bound + 1e-6 * (self.unit + bound)

    def _is_safe_untouched(self) -> bool:
        """Spares a large problem the interior point, whose zeros are not exact."""
        if not suits(len(self.qp.rows), linear=False):
            return False
        if self.lower.max() > 0 or self.upper.min() < 0:
            return False
        if (
            self.cap is not None
            and tracking_error(self.cap[0], self.account.position) > self.cap[1]
        ):
            return False
        return self.account.worst_case(np.zeros(len(self.trade)))[0] == 0

    def _is_smallest(self, v: Array, most: Array) -> bool:
        """Whether a large problem can be spared the tie-break, which takes longer than the LP."""
        if not suits(len(self.qp.rows), linear=True):
            return False
        # A strictly convex cap that binds leaves one answer.
        if (
            self.root is not None
            and len(self.root) == len(self.trade)
            and self._excess(v) > -_ON_CAP
        ):
            return True
        gradient = (self.net @ v - self.trade) @ self.net
        try:
            other = self._uncapped(None, gradient, most)
        except UnboundedError:  # Any amount of a pegged currency ties.
            return False
        return other is not None and bool(gradient @ (v - other) <= _TIE)

    def _uncapped(self, root: Array | None, slope: Array, most: Array) -> Array | None:
        """Minimise ``slope @ v + |root @ v|**2 / 2``."""
        if suits(len(self.qp.rows), linear=root is None):
            return self._sparse(root, slope, most)
        return self.qp.solve(_hessian(root, slope), slope, self.least, most)

    def _sparse(
        self, root: Array | None, slope: Array, most: Array, ball: Ball | None = None
    ) -> Array | None:
        limits, bounds = (-np.inf, self.qp.upper), (self.least, most)
        return solve_sparse(slope, self.qp.rows, limits, bounds, root, ball, self.qp.deadline)

    def _overlay(self, v: Array) -> Array:
        return self.size * (self.net @ v - self.trade)

    def _branch(
        self, root: Array | None, slope: Array, most: Array, best: Array | None = None
    ) -> Array | None:
        """Branch and bound on the signs of the net trades.

        Buying and selling at once only wastes money, but the two-sided objective can use the waste
        to hide a gain. Where a solution does so, one branch may not buy and the other may not sell.
        """

        m, pending = len(self.trade), [most]
        while pending:
            most = pending.pop()
            record = math.inf if best is None else _value(root, slope, best)
            v = self._within_cap(root, slope, most)
            if v is None or _value(root, slope, v) >= record - _TIE**2:
                continue
            waste = 2 * self.costs * np.minimum(v[:m], v[m : 2 * m])
            honest = waste.sum() <= _TIE or not self.account.two_sided
            if honest or self.account.worst_case(self._overlay(v))[0] <= self.unit * (
                v[self.t] + _TIE
            ):
                best = v
                continue
            i = int(waste.argmax())
            for barred in sorted((i, m + i), key=lambda place: -v[place]):
                pending.append(np.where(np.arange(len(most)) == barred, 0, most))
        return best

    def _within_cap(self, root: Array | None, slope: Array, most: Array) -> Array | None:
        """Solve under the cap on the tracking error: as a cone, or by seeking its multiplier."""
        from scipy.optimize import brentq

        free = self._uncapped(root, slope, most)
        if free is None or self.cap is None or self._excess(free) <= 0:
            return free
        if self.root is not None:
            return self._sparse(root, slope, most, Ball(self.root, self.net, self.final))
        hessian = _hessian(root, slope)
        risk = self.cap[0] * (self.size / self.cap[1]) ** 2
        curvature, pull = self.net.T @ risk @ self.net, self.final @ risk @ self.net
        unbeatable = _value(root, slope, free) + _TIE
        allowed: dict[float, Array] = {}

        @cache
        def excess(log_price: float) -> float:
            """Zero once there is nothing to gain: the cap binds, or meeting it costs nothing."""
            weight = 1 / (1 + math.exp(log_price))
            blend = (
                weight * hessian + (1 - weight) * curvature,
                weight * slope + (1 - weight) * pull,
            )
            v = self.qp.solve(*blend, self.least, most)
            if v is None or (over := self._excess(v)) > _TIE:
                return 1.0 if v is None else min(over, 1.0)
            allowed[log_price] = v
            return 0.0 if over > -_TIE or _value(root, slope, v) <= unbeatable else over

        if excess(math.inf) > 0:
            return None
        # Prices far from 1 strain the QP's tolerance, so they are tried only as needed.
        stride = math.copysign(2, excess(0.0))
        for near in stride * np.arange(10):
            if excess(near) * excess(near + stride) <= 0:
                brentq(excess, near, near + stride, xtol=1e-11, disp=False)
                break
        return allowed[min(allowed)]

    def _excess(self, v: Array) -> float:
        """The share by which the tracking error exceeds its cap."""
        assert self.cap is not None
        final = self.account.position + self._overlay(v)
        return tracking_error(self.cap[0], final) / self.cap[1] - 1

    def _require_attainable_cap(self) -> None:
        if self.cap is None:
            return
        (risk, cap), position = self.cap, self.account.position
        bounds = (position + self.lower) / self.size, (position + self.upper) / self.size
        final = self.size * solved(solve_qp(risk, np.zeros(len(risk)), bounds=bounds)).x
        least = tracking_error(risk, final)
        if least > cap * (1 + _TIE):
            message = (
                f"max_tracking_error is {cap:g}, but the overlay's limits allow only {least:g}"
            )
            conflict = "max_tracking_error", "the overlay's limits"
            raise InfeasibleError(f"{message} or more", conflict, (least, math.inf))


def _hessian(root: Array | None, slope: Array) -> Array:
    return np.zeros((len(slope), len(slope))) if root is None else root.T @ root


def _value(root: Array | None, slope: Array, v: Array) -> float:
    return float(slope @ v + (0 if root is None else np.square(root @ v).sum() / 2))
