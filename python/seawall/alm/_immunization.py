"""Immunisation against rival curves, or against a continuous range of them."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from seawall._base.checks import Array, as_choice, as_number
from seawall._base.errors import ConvergenceError, InfeasibleError, InputError
from seawall._base.labels import Labels
from seawall.alm import _inputs
from seawall.alm._cash_flows import CashFlows, tabulate
from seawall.alm._curve_range import Shifts
from seawall.alm._curves import CurveRange, YieldCurve, discount, rival_curves
from seawall.alm._inputs import expect, per_asset
from seawall.alm._repricing import Repricing
from seawall.alm._timing import TimingRisk, charged_gaps, timing_gaps, timing_risks
from seawall.solvers.sparse import Affine, Program, Solution

# Losses are held in this share of the liabilities' value, so that they are of order one.
LOSS_UNIT = 0.01
MAX_ROUNDS = 1_000
# The search of a range ends when no curve loses this share of the liabilities more than those met.
SETTLED = 1e-9
# With many keys the last digits take most of the rounds. So once rounds times keys make a long
# search, it ends within both a share of the loss and a share of the liabilities.
LONG_SEARCH, NEAR_LOSS, NEAR_LIABILITIES = 400, 1e-3, 1e-6
# Points a key. A coarse grid finds most cuts, and finer ones serve until the bound is close.
COARSE_GRID, FINE_GRIDS, CLOSE_BOUND = 17, (257, 1025), 0.01
# A cut is dropped after this many rounds in which it was not among the worst.
IDLE_ROUNDS = 4


@dataclass(frozen=True, eq=False)
class Immunization:
    """An immunised portfolio and how it fares on each curve.

    Attributes:
        assets: Their names or places.
        holdings: (assets,) The units to hold.
        objective: The cost and the trading cost, plus the worst over the curves of any loss and
            the timing charge. A fund that pays its own way counts only cost above value.
        cost: Of the holdings, at their prices.
        surplus_today: The value of the assets less that of the liabilities, on today's curve.
        worst_loss: The largest fall in the surplus, as `method` and `two_sided` measure it.
        loss_bound: No curve loses more, by that measure. It exceeds `worst_loss` only for exact
            repricing over a range.
        curve: Today's curve.
        worst_scenario, worst_curve: The name and the curve at which the objective is attained.
        scenarios, curves: The names and the curves; for a range, those that the search met.
        surplus: (curves,) The surplus on each curve, repriced exactly.
        timing_risk: The timing risk on today's curve, if it was charged.
        trades: (assets,) The holdings less the current ones.
        trading_cost: What the trades lose to `costs`.
        cash: What is left after the trades. It is negative if money must be put in.
    """

    assets: Labels
    holdings: Array
    objective: float
    cost: float
    surplus_today: float
    worst_loss: float
    loss_bound: float
    curve: YieldCurve = field(repr=False)
    worst_scenario: Hashable
    worst_curve: YieldCurve
    scenarios: Labels = field(repr=False)
    curves: tuple[YieldCurve, ...] = field(repr=False)
    surplus: Array = field(repr=False)
    timing_risk: float | None
    trades: Array | None = field(default=None, repr=False)
    trading_cost: float = 0.0
    cash: float | None = None


def immunize(
    assets: Sequence[CashFlows] | Mapping[Any, CashFlows],
    liabilities: CashFlows,
    curve: YieldCurve,
    scenarios: CurveRange | Sequence[YieldCurve | ArrayLike] | Mapping[Any, Any] | Array,
    *,
    method: str = "exact",
    two_sided: bool = False,
    prices: Any = None,
    current: Any = None,
    cash: float = 0.0,
    costs: Any = 0.0,
    funding_ratio: float | str | None = "auto",
    budget: float | None = None,
    min_convexity: float | None = None,
    timing: TimingRisk | None = None,
    lower: Any = 0.0,
    upper: Any = None,
    time_limit: float | None = None,
) -> Immunization:
    """Find the holdings with the least cost plus worst fall in the surplus when the curve moves.

    Args:
        assets: The payments of one unit of each asset.
        curve: Today's curve.
        scenarios: A list or dict of rival curves or of shifts of the key rates, or a `CurveRange`.
        method: "exact" reprices every payment; "taylor" uses the first-order change.
        two_sided: Count a rise in the surplus as a loss too.
        prices: (assets,) By default their values on the curve.
        current, cash: (assets,) The units that an existing fund holds, and its cash.
        costs: (assets,) The share of a trade's value that is lost.
        funding_ratio: The value of the assets over that of the liabilities. None leaves it free,
            and an existing fund then pays its own way: it spends only its cash and what it sells.
            "auto" is 1 for a new fund and None for an existing one.
        budget: The most that the holdings and the trading may cost.
        min_convexity: The least shift' H shift for each rival, where H is the Hessian of the
            surplus in the key rates. In money.
        timing: Adds the timing charges on today's curve and on the rival's. Over a range,
            today's stands for both.
        lower, upper: (assets,) Bounds on the units held.

    Raises:
        InfeasibleError: If the liabilities cannot be funded within the limits.

    Example:
        >>> from seawall.alm import Bond
        >>> curve = YieldCurve([1, 10], [0.04, 0.05])
        >>> bonds = [Bond(0, 2), Bond(0, 5), Bond(0, 9)]
        >>> immunize(bonds, CashFlows([5], [300]), curve, [0.01, -0.01], two_sided=True).holdings
        array([0., 3., 0.])
    """
    deadline = _inputs.deadline_after(time_limit)
    names, members = _inputs.named(assets, "assets", CashFlows)
    times, flows = tabulate([*members, expect(liabilities, "liabilities", CashFlows)])
    factors = expect(curve, "curve", YieldCurve).discount(times)
    values, owed = factors @ flows[:, :-1], liabilities.value(curve)
    if not owed > 0:
        raise InputError(f"the liabilities must have a positive value, not {owed:g}")
    # A lot of each asset is about as large as the liabilities.
    lots = owed / np.array([_inputs.typical(size) for size in factors @ abs(flows[:, :-1])])
    least, most = _inputs.asset_bounds(lower, upper, names)
    quoted = values if prices is None else per_asset(prices, "prices", names, least=0)
    held = per_asset(current, "current", names, default=0.0)
    fees = per_asset(costs, "costs", names, default=0.0, least=0)
    fees = _inputs.decimals(fees, "costs", _inputs.LARGEST_MOVE) * np.abs(quoted)
    cash = as_number(cash, "cash")
    wealth, existing = float(quoted @ held) + cash, current is not None or cash != 0
    ratio = _as_ratio(funding_ratio, existing)
    model = _Model(
        curve,
        times,
        flows.multiply(np.append(lots, 1) / owed).tocsr(),
        quoted * lots / owed,
        least / lots,
        most / lots,
        held / lots,
        fees * lots / owed,
        wealth=wealth / owed if existing and ratio is None else None,
        exact=as_choice(method, "method", ("exact", "taylor")) == "exact",
        signs=(1.0, -1.0) if two_sided else (1.0,),
        ratio=ratio,
        budget=None if budget is None else as_number(budget, "budget") / owed,
        timing=None if timing is None else expect(timing, "timing", TimingRisk),
        deadline=deadline,
        owed=owed,
    )
    bound, slack = -np.inf, 0.0
    if isinstance(scenarios, CurveRange):
        if min_convexity is not None:
            raise InputError("min_convexity needs rival curves: it cannot hold at a zero shift")
        shifts = Shifts.of(scenarios, curve)
        search = model.cut_range if model.exact else model.dualize_range
        solution, curves, bound = search(shifts)
        slack = NEAR_LIABILITIES if model.exact else 0.0
        labels: Labels = tuple(range(len(curves)))
        timed = [curve]
    else:
        labels, curves = rival_curves(scenarios, curve)
        _inputs.require_table(len(curves), "curves", len(names), "assets")
        floor = None if min_convexity is None else as_number(min_convexity, "min_convexity") / owed
        solution, timed = model.solve_rivals(curves, floor), curves

    x = solution.x[: len(names)]
    net = np.append(x, -1)
    amounts = model.flows @ net
    losses = np.max([sign * model.losses(curves) @ net for sign in model.signs], axis=0)
    risks, charges = np.zeros(1), np.zeros(1)
    if timing is not None:
        risks = timing_risks(timing, model.gaps([curve, *timed], Affine(x)).constant)
        charges = timing.weight * (risks[0] + risks[1:])
    holdings = np.clip(x * lots, least, most)
    holdings = np.where(np.abs(x - model.current) < 1e-11, held, holdings)  # Rounding is no trade.
    paid = float(fees @ np.abs(holdings - held))
    outlay = model.charged_prices @ x + paid / owed
    totals = outlay + np.maximum(losses, model.loss_floor) + charges
    worst = int(np.lexsort((losses, totals))[-1])
    solution.confirm((totals[worst] - model.offset) / LOSS_UNIT, slack / LOSS_UNIT)
    return Immunization(
        assets=names,
        holdings=holdings,
        objective=float(owed * (outlay + (np.maximum(losses, 0) + charges).max())),
        cost=float(owed * model.prices @ x),
        surplus_today=float(values @ (x * lots) - owed),
        worst_loss=float(owed * losses.max()),
        loss_bound=float(owed * max(bound, losses.max())),
        curve=curve,
        worst_scenario=labels[worst],
        worst_curve=curves[worst],
        scenarios=labels,
        curves=tuple(curves),
        surplus=owed * np.array([each.discount(times) @ amounts for each in curves]),
        timing_risk=None if timing is None else float(owed**2 * risks[0]),
        trades=holdings - held,
        trading_cost=paid,
        cash=wealth - float(quoted @ holdings) - paid,
    )


def _as_ratio(funding_ratio: Any, existing: bool) -> float | None:
    if isinstance(funding_ratio, str):
        as_choice(funding_ratio, "funding_ratio", ("auto",))
        return None if existing else 1.0
    if funding_ratio is None:
        return None
    ratio = as_number(funding_ratio, "funding_ratio", above=0)
    return _inputs.decimals(ratio, "funding_ratio", _inputs.LARGEST_RATIO)


@dataclass(frozen=True)
class _Model:
    """The model with the liabilities' value as the unit of money. They are the last flows."""

    curve: YieldCurve
    times: Array
    flows: Any  # Sparse.
    prices: Array
    lower: Array
    upper: Array
    current: Array
    fees: Array
    wealth: float | None  # Of a fund that pays its own way.
    exact: bool
    signs: tuple[float, ...]
    ratio: float | None
    budget: float | None
    timing: TimingRisk | None
    deadline: float
    owed: float

    @cached_property
    def values(self) -> Array:
        values: Array = (self.curve.discount(self.times) @ self.flows)[:-1]
        return values

    @property
    def charged_prices(self) -> Array:
        """A fund that pays its own way loses only what it pays above the value."""
        return self.prices if self.wealth is None else self.prices - self.values

    @property
    def loss_floor(self) -> float:
        """A gain earns nothing, but where nothing else is at stake it breaks the tie."""
        sized = self.ratio is not None or self.wealth is not None
        fixed_cost = (
            sized and np.allclose(self.prices, self.values, 1e-12, 0) and not self.fees.any()
        )
        return -np.inf if fixed_cost and self.timing is None and self.lower.min() >= 0 else 0.0

    @property
    def offset(self) -> float:
        """About the cost, which is left out so that the solver's tolerance applies to the loss."""
        return (self.ratio or 1.0) if self.wealth is None else 0.0

    def _derivatives(self, order: int) -> Any:
        factors = discount(self.curve.rate(self.times), self.times, self.curve.compounding, order)
        return self.flows.multiply(factors[:, None]).tocsr()

    def _taylor_terms(self, curves: Sequence[YieldCurve], order: int) -> Array:
        """(curves, assets + 1) A derivative times that power of the change in the spot rates."""
        if any(curve.compounding != self.curve.compounding for curve in curves):
            raise InputError("the Taylor terms need every curve compounded as today's is")
        today, terms = self.curve.rate(self.times), self._derivatives(order).T
        return np.array([terms @ (curve.rate(self.times) - today) ** order for curve in curves])

    def losses(self, curves: Sequence[YieldCurve]) -> Array:
        """(curves, assets + 1) The fall in the value of each."""
        if not self.exact:
            return -self._taylor_terms(curves, 1)
        today, flows = self.curve.discount(self.times), self.flows.T
        return np.array([flows @ (today - curve.discount(self.times)) for curve in curves])

    def gaps(self, curves: Sequence[YieldCurve], holdings: Affine) -> Affine:
        assert self.timing is not None
        _inputs.require_table(len(curves), "curves", len(self.times), "payment dates")
        factors = np.array([curve.discount(self.times) for curve in curves])
        return timing_gaps(self.timing, self.times, self.flows, factors, holdings)

    def _start(self) -> tuple[Program, Affine]:
        program = Program(self.deadline)
        holdings = program.variables(len(self.prices), self.lower, self.upper)
        if self.ratio is not None:
            program.require(holdings @ self.values, self.ratio, self.ratio, name="funding_ratio")
        return program, holdings

    def _trading_cost(self, program: Program, holdings: Affine) -> Affine:
        """Each trade is charged as a purchase, and a sale then makes up the difference."""
        trades = holdings - self.current
        cost, sold = trades @ self.fees, (self.fees > 0) & (self.lower < self.current)
        if not sold.any():
            return cost
        sales = program.variables(int(sold.sum()), lower=0)
        program.require(trades[sold] + sales, lower=0)
        return cost + sales @ (2 * self.fees[sold])

    def _unfunded(self, error: InfeasibleError, program: Program, spent: Affine) -> InfeasibleError:
        detail = f"{error} within lower and upper"
        if {"budget", "cash"} & set(error.conflict):
            needed = program.least(spent, without=["budget", "cash"])
            if needed is not None and "budget" in error.conflict:
                amount = _inputs.rounded_up((needed + SETTLED) * self.owed)
                detail = f"that costs at least {amount}, above the budget"
            elif needed is not None and self.wealth is not None:
                amount = _inputs.rounded_up((needed + SETTLED - self.wealth) * self.owed)
                detail = f"that takes {amount} more cash"
        message = f"the liabilities, worth {self.owed:.6g}, cannot be funded: {detail}"
        return InfeasibleError(message, error.conflict)

    def _finish(
        self, program: Program, holdings: Affine, losses: Affine, timed: Sequence[YieldCurve] = ()
    ) -> Solution:
        """Minimise, given the (curves, sides) losses and the curves whose timing is charged."""
        loss = program.variables((len(timed) or 1, 1), lower=self.loss_floor)
        program.require(loss - losses * (1 / LOSS_UNIT), lower=0)
        paid = self._trading_cost(program, holdings)
        spent = holdings @ self.prices + paid
        for name, limit in (("budget", self.budget), ("cash", self.wealth)):
            if limit is not None:
                program.require(spent, upper=limit, name=name)
        cost, squares = (holdings @ self.charged_prices + paid - self.offset) * (1 / LOSS_UNIT), []
        worst = loss[0, 0]
        if self.timing is not None:
            gaps = self.gaps([self.curve, *timed], holdings) * LOSS_UNIT**-0.5
            terms = charged_gaps(self.timing, program, gaps)
            squares = [terms[0] * (1 if timed else 2**0.5)]
            if timed:
                worst = program.variables(())
                program.require(worst - loss[:, 0] - program.sum_squares(terms[1:]), lower=0)
        try:
            return program.minimize(cost + worst, squares)
        except InfeasibleError as error:
            raise self._unfunded(error, program, spent) from None

    def _signed(self, holdings: Affine, losses: Array) -> Affine:
        return (holdings @ losses[:, :-1].T - losses[:, -1])[:, None] * self.signs

    def solve_rivals(self, curves: Sequence[YieldCurve], min_convexity: float | None) -> Solution:
        program, holdings = self._start()
        if min_convexity is not None:
            rows = self._taylor_terms(curves, 2)
            size = _inputs.typical(np.abs(rows).max())
            surplus = holdings @ (rows[:, :-1].T / size) - rows[:, -1] / size
            program.require(surplus, lower=min_convexity / size, name="min_convexity")
        losses = self._signed(holdings, self.losses(curves))
        return self._finish(program, holdings, losses, curves if self.timing else ())

    def dualize_range(self, shifts: Shifts) -> tuple[Solution, list[YieldCurve], float]:
        """The first-order loss is linear in the shift, so one program covers the whole range."""
        program, holdings = self._start()
        slopes = -self.curve.key_weights(self.times).T @ self._derivatives(1)
        slope = holdings @ slopes[:, :-1].T - slopes[:, -1]
        losses = Affine.join([shifts.highest(program, slope * sign) for sign in self.signs])
        solution = self._finish(program, holdings, losses[None])
        ends = (shifts.steepest(sign * solution.value(slope)) for sign in (1, -1))
        return solution, [self.curve.shifted(shift) for shift in ends], -np.inf

    def cut_range(self, shifts: Shifts) -> tuple[Solution, list[YieldCurve], float]:
        """Add the worst curves for the holdings in hand as rivals, until they are no worse."""
        keys = len(self.curve.rates)
        new = [shifts.steepest(sign * np.ones(keys)) for sign in (1, -1)]
        cuts, rows, idle = np.empty((0, keys)), np.empty((0, self.flows.shape[1])), np.empty(0)
        lowest = -np.inf
        for done in range(MAX_ROUNDS):
            cuts, idle = np.vstack([cuts, new]), np.append(idle, np.zeros(len(new)))
            rows = np.vstack([rows, self.losses(self._curves(new))])
            program, holdings = self._start()
            solution = self._finish(program, holdings, self._signed(holdings, rows))
            net = np.append(solution.value(holdings), -1)
            known = np.outer(self.signs, rows @ net)
            level = max(known.max(), self.loss_floor)
            near = SETTLED + min(NEAR_LOSS * abs(level), NEAR_LIABILITIES)
            bar = level + (SETTLED if done * keys < LONG_SEARCH else near)
            new, worst, bound = self._worse_shifts(shifts, self.flows @ net, bar, cuts, known)
            if not new:
                return solution, self._curves([*cuts, *worst]), bound
            idle = np.where(known.max(axis=0) < level - near, idle + 1, 0)
            # Dropping cuts only when the objective has risen rules out a cycle.
            if solution.objective > lowest + SETTLED / LOSS_UNIT:
                kept, lowest = idle < IDLE_ROUNDS, solution.objective
                cuts, rows, idle = cuts[kept], rows[kept], idle[kept]
        raise ConvergenceError(f"the search of the range had not settled in {MAX_ROUNDS:,} rounds")

    def _curves(self, shifts: Sequence[Array]) -> list[YieldCurve]:
        return [self.curve.shifted(shift) for shift in shifts]

    def _worse_shifts(
        self, shifts: Shifts, amounts: Array, level: float, cuts: Array, known: Array
    ) -> tuple[list[Array], list[Array], float]:
        """Shifts that lose more than `level`, the worst found on each side, and a bound."""
        sides = [Repricing(self.curve, shifts, self.times, sign * amounts) for sign in self.signs]
        for points in (COARSE_GRID, *FINE_GRIDS):
            new, worst, bound = [], [], -np.inf
            for side, losses in zip(sides, known, strict=True):
                found, highest = side.search(points)
                if side.losses(found[0]) <= level or points > COARSE_GRID:
                    starts = [*found[:4], *cuts[np.argsort(-losses)[:4]]]
                    found = np.vstack([*map(side.climb, starts), found[4:]])
                values = side.losses(found)
                new += list(found[values > level])
                worst.append(found[values.argmax()])
                bound = max(bound, highest)
            if new or (points > COARSE_GRID and bound - level <= CLOSE_BOUND * abs(level)):
                break
        return new, worst, bound
