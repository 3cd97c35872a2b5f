"""Immunisation against rival curves, or against a continuous range of them."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from seawall._base.checks import Array, as_choice, as_number
from seawall._base.errors import ConvergenceError, InfeasibleError, InputError
from seawall._base.labels import Labels
from seawall.alm import _inputs
from seawall.alm._cash_flows import CashFlows, tabulate
from seawall.alm._curve_range import Repricing, Shifts
from seawall.alm._curves import CurveRange, YieldCurve, discount, rival_curves
from seawall.alm._inputs import expect, per_asset
from seawall.alm._timing import TimingRisk, charged_gaps, timing_gaps, timing_risks
from seawall.solvers.sparse import Affine, Program, Solution

# Losses are held in this share of the liabilities' value, so that they are of order one.
LOSS_UNIT = 0.01
MAX_ROUNDS = 1_000


@dataclass(frozen=True, eq=False)
class Immunization:
    """An immunised portfolio and how it fares on each curve.

    Attributes:
        assets: Their names or places.
        holdings: (assets,) The units to hold.
        objective: The cost, plus the worst over the curves of any loss and the timing charge.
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


def immunize(
    assets: Sequence[CashFlows] | Mapping[Any, CashFlows],
    liabilities: CashFlows,
    curve: YieldCurve,
    scenarios: CurveRange | Sequence[YieldCurve | ArrayLike] | Mapping[Any, Any] | Array,
    *,
    method: str = "exact",
    two_sided: bool = False,
    prices: Any = None,
    funding_ratio: float | None = 1.0,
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
        funding_ratio: The value of the assets over that of the liabilities. None leaves it free.
        budget: The most that the holdings may cost.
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
    lots = owed / np.array([_inputs.typical(size) for size in factors @ np.abs(flows[:, :-1])])
    least, most = _inputs.asset_bounds(lower, upper, names)
    quoted = values if prices is None else per_asset(prices, "prices", names, least=0)
    model = _Model(
        curve,
        times,
        flows * np.append(lots, 1) / owed,
        quoted * lots / owed,
        least / lots,
        most / lots,
        exact=as_choice(method, "method", ("exact", "taylor")) == "exact",
        signs=(1.0, -1.0) if two_sided else (1.0,),
        ratio=None if funding_ratio is None else as_number(funding_ratio, "funding_ratio", above=0),
        budget=None if budget is None else as_number(budget, "budget") / owed,
        timing=None if timing is None else expect(timing, "timing", TimingRisk),
        deadline=deadline,
        owed=owed,
    )
    bound = -np.inf
    if isinstance(scenarios, CurveRange):
        if min_convexity is not None:
            raise InputError("min_convexity needs rival curves: it cannot hold at a zero shift")
        shifts = Shifts.of(scenarios, curve)
        search = model.cut_range if model.exact else model.dualize_range
        solution, curves, bound = search(shifts)
        labels: Labels = tuple(range(len(curves)))
        timed = [curve]
    else:
        labels, curves = rival_curves(scenarios, curve)
        _inputs.require_table(len(curves), "curves", len(times), "payment dates")
        floor = None if min_convexity is None else as_number(min_convexity, "min_convexity") / owed
        solution, timed = model.solve_rivals(curves, floor), curves

    x = solution.x[: len(names)]
    net = np.append(x, -1)
    losses = np.max([sign * model.losses(curves) @ net for sign in model.signs], axis=0)
    risks, charges = np.zeros(1), np.zeros(1)
    if timing is not None:
        risks = timing_risks(timing, model.gaps([curve, *timed], Affine(x)).constant)
        charges = timing.weight * (risks[0] + risks[1:])
    totals = model.prices @ x + np.maximum(losses, model.loss_floor) + charges
    worst = int(np.lexsort((losses, totals))[-1])
    solution.confirm((totals[worst] - model.offset) / LOSS_UNIT)
    return Immunization(
        assets=names,
        holdings=np.clip(x * lots, least, most),
        objective=float(owed * (model.prices @ x + (np.maximum(losses, 0) + charges).max())),
        cost=float(owed * model.prices @ x),
        surplus_today=float(values @ (x * lots) - owed),
        worst_loss=float(owed * losses.max()),
        loss_bound=float(owed * max(bound, losses.max())),
        curve=curve,
        worst_scenario=labels[worst],
        worst_curve=curves[worst],
        scenarios=labels,
        curves=tuple(curves),
        surplus=owed * model.factors(curves) @ (model.flows @ net),
        timing_risk=None if timing is None else float(owed**2 * risks[0]),
    )


@dataclass(frozen=True)
class _Model:
    """The model with the liabilities' value as the unit of money. They are the last flows."""

    curve: YieldCurve
    times: Array
    flows: Array
    prices: Array
    lower: Array
    upper: Array
    exact: bool
    signs: tuple[float, ...]
    ratio: float | None
    budget: float | None
    timing: TimingRisk | None
    deadline: float
    owed: float

    @property
    def values(self) -> Array:
        return self.curve.discount(self.times) @ self.flows[:, :-1]

    @property
    def loss_floor(self) -> float:
        """A gain earns nothing, but where nothing else is at stake it breaks the tie."""
        fixed_cost = self.ratio is not None and np.allclose(self.prices, self.values, 1e-12, 0)
        return -np.inf if fixed_cost and self.timing is None and self.lower.min() >= 0 else 0.0

    @property
    def offset(self) -> float:
        """About the cost, which is left out so that the solver's tolerance applies to the loss."""
        return self.ratio or 1.0

    def factors(self, curves: Sequence[YieldCurve]) -> Array:
        return np.array([curve.discount(self.times) for curve in curves])

    def _derivatives(self, order: int) -> Array:
        factors = discount(self.curve.rate(self.times), self.times, self.curve.compounding, order)
        return factors[:, None] * self.flows

    def _moves(self, curves: Sequence[YieldCurve]) -> Array:
        """(curves, dates) The change in each spot rate."""
        if any(curve.compounding != self.curve.compounding for curve in curves):
            raise InputError("the Taylor terms need every curve compounded as today's is")
        return np.array([curve.rate(self.times) for curve in curves]) - self.curve.rate(self.times)

    def losses(self, curves: Sequence[YieldCurve]) -> Array:
        """(curves, assets + 1) The fall in the value of each."""
        if self.exact:
            return (self.curve.discount(self.times) - self.factors(curves)) @ self.flows
        return -self._moves(curves) @ self._derivatives(1)

    def gaps(self, curves: Sequence[YieldCurve], holdings: Affine) -> Affine:
        assert self.timing is not None
        return timing_gaps(self.timing, self.times, self.flows, self.factors(curves), holdings)

    def _start(self) -> tuple[Program, Affine]:
        program = Program(self.deadline)
        holdings = program.variables(len(self.prices), self.lower, self.upper)
        if self.ratio is not None:
            program.require(holdings @ self.values, self.ratio, self.ratio, name="funding_ratio")
        if self.budget is not None:
            program.require(holdings @ self.prices, upper=self.budget, name="budget")
        return program, holdings

    def _finish(
        self, program: Program, holdings: Affine, losses: Affine, timed: Sequence[YieldCurve] = ()
    ) -> Solution:
        """Minimise, given the (curves, sides) losses and the curves whose timing is charged."""
        loss = program.variables((len(timed) or 1, 1), lower=self.loss_floor)
        program.require(loss - losses * (1 / LOSS_UNIT), lower=0)
        cost, squares = (holdings @ self.prices - self.offset) * (1 / LOSS_UNIT), []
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
            detail = f"{error} within lower and upper"
            if "budget" in error.conflict:
                needed = program.least(holdings @ self.prices, without=["budget"])
                detail = f"that costs at least {(needed or 0) * self.owed:.6g}, above the budget"
            message = f"the liabilities, worth {self.owed:.6g}, cannot be funded: {detail}"
            raise InfeasibleError(message, error.conflict) from None

    def _signed(self, holdings: Affine, losses: Array) -> Affine:
        return (holdings @ losses[:, :-1].T - losses[:, -1])[:, None] * self.signs

    def solve_rivals(self, curves: Sequence[YieldCurve], min_convexity: float | None) -> Solution:
        program, holdings = self._start()
        if min_convexity is not None:
            rows = self._moves(curves) ** 2 @ self._derivatives(2)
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
        cuts: list[Array] = []
        new = [shifts.steepest(sign * np.ones(keys)) for sign in (1, -1)]
        rows = np.empty((0, self.flows.shape[1]))
        for _ in range(MAX_ROUNDS):
            cuts += new
            rows = np.vstack([rows, self.losses([self.curve.shifted(shift) for shift in new])])
            program, holdings = self._start()
            solution = self._finish(program, holdings, self._signed(holdings, rows))
            net = np.append(solution.value(holdings), -1)
            known = np.outer(self.signs, rows @ net)
            level = max(known.max(), self.loss_floor) + 1e-9
            amounts = self.flows @ net
            sides = [Repricing(self.curve, shifts, self.times, s * amounts) for s in self.signs]
            # A coarse grid is enough to find a cut, and a fine one confirms that there is none.
            for points, restarts in ((9, 1), (129, 32)):
                new, bound = [], -np.inf
                worst: list[Array] = []
                for side, losses in zip(sides, known, strict=True):
                    starts = [cuts[i] for i in np.argsort(-losses)[:restarts]]
                    found, highest = side.worst(points, starts)
                    new += [shift for shift in found if side.loss(shift) > level]
                    worst.append(found[0])
                    bound = max(bound, highest)
                if new:
                    break
            else:
                return solution, [self.curve.shifted(shift) for shift in cuts + worst], bound
        raise ConvergenceError(f"the search of the range had not settled in {MAX_ROUNDS:,} rounds")
