"""The dynamic balance sheet: buying, selling, lending, borrowing and issuing on a tree."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from seawall._base.checks import Array, as_number
from seawall._base.errors import ConvergenceError, InfeasibleError, InputError, UnboundedError
from seawall._base.labels import Labels
from seawall.alm import _inputs
from seawall.alm._funding import Funding
from seawall.alm._inputs import spread
from seawall.alm._instruments import Account, Accounts, Instrument, Instruments
from seawall.alm._stages import (
    Decisions,
    Level,
    Plan,
    Stage,
    TreeResult,
    evaluate,
    explain_funding,
    plan_on_tree,
    worst_stages,
)
from seawall.alm._tree import ScenarioTree, require_room
from seawall.solvers.sparse import Affine, Program


@dataclass(frozen=True, eq=False)
class BalanceSheetPlan(TreeResult):
    """The positions and trades at each node. The rows of the leaves are zero.

    Attributes:
        instruments: The names or places of the assets and then the debts.
        holdings: (nodes, instruments) The units held, or for a debt outstanding, after trading.
        purchases, sales: The same shape. The units bought and sold; for a debt, issued and retired.
        trading_costs: (nodes,) The proportional and fixed costs, in the home currency.
        accounts: Their names or places.
        lending, borrowing: (nodes, accounts) The balances, each in its own currency.
        reoptimized: Whether every node's decision is the best for its own subtree.
    """

    instruments: Labels
    holdings: Array = field(repr=False)
    purchases: Array = field(repr=False)
    sales: Array = field(repr=False)
    trading_costs: Array = field(repr=False)
    accounts: Labels
    lending: Array = field(repr=False)
    borrowing: Array = field(repr=False)
    reoptimized: bool


def plan_balance_sheet(
    tree: ScenarioTree,
    assets: Sequence[Instrument] | Mapping[Any, Instrument],
    liabilities: ArrayLike = 0.0,
    *,
    cash: float = 0.0,
    debts: Sequence[Instrument] | Mapping[Any, Instrument] = (),
    accounts: Sequence[Account] | Mapping[Any, Account] = (Account(),),
    criterion: str | Sequence[str] = "worst",
    target: float | None = None,
    min_surplus: float | None = 0.0,
    max_new_investment: ArrayLike | None = None,
    max_new_debt: ArrayLike | None = None,
    max_debt: ArrayLike | None = None,
    liability_values: ArrayLike | None = None,
    min_funding_ratio: ArrayLike | None = None,
    min_funding_cvar: ArrayLike | None = None,
    beta: float = 0.95,
    reoptimize: bool = True,
    time_limit: float | None = None,
) -> BalanceSheetPlan:
    """Trade, lend, borrow and issue at every node so as to pay the liabilities and end up best.

    The objective is the final surplus, taken by `criterion` and maximised. Given a `target`, it
    is the squared shortfall below it, minimised. At the leaves everything counts at its price.

    Args:
        assets: What can be bought and sold.
        liabilities: (nodes,) The payment due at each node, in the home currency. A contribution
            is negative. One number is due at every node but the root.
        cash: Today's cash, in the home currency.
        debts: What can be issued and retired.
        accounts: Where cash can be lent or borrowed. By default it earns nothing and cannot be
            borrowed; with no account it must all be invested.
        criterion: "worst", "mean", "worst_first" (the worst first branch of the mean of the
            rest), or a list with "worst" or "mean" for each stage.
        min_surplus: The least final surplus in any scenario. None allows any deficit.
        max_new_investment, max_new_debt, max_debt: A number or (nodes,). Caps on the value
            bought, issued and outstanding at a node, in the home currency.
        liability_values: (nodes,) The value at each node of what is still owed after its payment.
            The funding ratio is the node's `wealth` over this.
        min_funding_ratio: A number or (nodes,). A floor at each later node that still owes.
        min_funding_cvar, beta: A number or (stages,). A floor at each later date on the mean
            funding ratio over the worst 1 - beta of the scenarios.
        reoptimize: Make the decisions on rare paths, and off the worst, the best for their own
            subtrees. If false they only keep the guarantee, and the call is quicker.

    Raises:
        InfeasibleError: If the liabilities cannot be funded. It says how much cash is lacking.
        ConvergenceError: At the `time_limit`. With lump sums it carries the best plan so far.

    Example:
        >>> tree = ScenarioTree.regular([2])
        >>> assets = [Instrument([1, 1.2, 1.0]), Instrument([1, 1.0, 1.2])]
        >>> round(plan_balance_sheet(tree, assets, 80, cash=100).objective, 6)
        30.0
    """
    deadline = _inputs.deadline_after(time_limit)
    asset_names, bought = _inputs.named(assets, "assets", Instrument, least=0)
    debt_names, issued = _inputs.named(debts, "debts", Instrument, least=0)
    account_names, books = _inputs.named(accounts, "accounts", Account, least=0)
    if not isinstance(debts, Mapping):
        debt_names = tuple(range(len(bought), len(bought) + len(issued)))
    names = asset_names + debt_names
    if len(set(names)) < len(names):
        raise InputError("an asset and a debt have the same name")
    if not bought and not books:
        raise InputError("there is nothing to invest in: give an asset or an account")
    require_room(_inputs.expect(tree, "tree", ScenarioTree), len(names) + len(books))
    instruments = Instruments.gather(tree, names, bought + issued, len(bought))
    ledgers = Accounts.gather(tree, account_names, books)
    due = _inputs.payments_due(liabilities, tree.nodes)
    due[0] -= as_number(cash, "cash")
    floor = -math.inf if min_surplus is None else as_number(min_surplus, "min_surplus")
    goal = None if target is None else as_number(target, "target")
    if goal is not None and instruments.lumpy.any():
        raise InputError("a target cannot be combined with fixed_cost or min_purchase")
    limits = {
        "max_new_investment": max_new_investment,
        "max_new_debt": max_new_debt,
        "max_debt": max_debt,
    }
    caps = {k: spread(v, k, (tree.nodes,), default=math.inf, least=0) for k, v in limits.items()}
    opening = np.abs(instruments.value[0]) @ instruments.current
    opening += ledgers.exchange_rate[0] @ np.abs(ledgers.current)
    scale = float(opening + np.abs(due).max()) or _smallest_cap(instruments, ledgers, caps)
    model = _Model(
        tree,
        worst_stages(criterion, tree),
        instruments.scaled(scale),
        ledgers.scaled(scale),
        due / scale,
        np.full(tree.nodes, floor / scale),
        None if goal is None else goal / scale,
        {name: cap / scale for name, cap in caps.items()},
        Funding.of(tree, liability_values, min_funding_ratio, min_funding_cvar, beta, scale),
    )
    plan = model.solve(bool(reoptimize), deadline, scale)
    wealth = model.wealth(plan.decisions)
    objective, path = evaluate(tree, model.worst, model.costs(wealth))

    lots, notes = scale / instruments.unit, scale / ledgers.exchange_rate[0]
    holdings = plan.decisions["holdings"]
    inner = np.flatnonzero(tree.stage < tree.stages)
    held = np.vstack([model.instruments.current, holdings[tree.parents[inner[1:]]]])
    change = holdings[inner] - held
    sold = np.maximum(
        np.where(instruments.fee[inner] > 0, plan.decisions["sales"][inner], 0), -change
    )
    purchases, sales = np.zeros(holdings.shape), np.zeros(holdings.shape)
    for trades, units in ((purchases, change + sold), (sales, sold)):
        # Rounding is not a trade, and incurs no fixed cost.
        trades[inner] = np.where(units < 1e-11, 0, units * lots)
    result = BalanceSheetPlan(
        objective=-objective * scale if goal is None else objective * scale**2,
        tree=tree,
        wealth=wealth * scale,
        worst_path=path,
        solver_seconds=plan.solver_seconds,
        instruments=names,
        holdings=holdings * lots,
        purchases=purchases,
        sales=sales,
        trading_costs=plan.decisions["fees"] * scale,
        accounts=account_names,
        lending=plan.decisions["lending"] * notes,
        borrowing=plan.decisions["borrowing"] * notes,
        reoptimized=plan.reoptimized,
    )
    try:
        plan.solution.confirm(objective)
    except ConvergenceError as error:
        gap = error.gap * (scale if goal is None else scale**2)
        message = f"the solver stopped with a feasible plan that may be {gap:.3g} from the best"
        raise ConvergenceError(message, result, gap) from None
    return result


def _smallest_cap(instruments: Instruments, accounts: Accounts, caps: dict[str, Array]) -> float:
    """The size of a balance sheet that starts from nothing."""
    sizes = [instruments.max_purchase * instruments.unit, instruments.upper * instruments.unit]
    sizes += [accounts.max_borrowing * accounts.exchange_rate, *caps.values()]
    smallest = min(size[size > 0].min(initial=math.inf) for size in sizes)
    return float(smallest) if math.isfinite(smallest) else 1.0


@dataclass(frozen=True)
class _Model:
    """The model in units that make the balance sheet of order one."""

    tree: ScenarioTree
    worst: tuple[bool, ...]
    instruments: Instruments
    accounts: Accounts
    due: Array
    floor: Array
    target: float | None
    caps: dict[str, Array]
    funding: Funding

    def opening(self) -> Decisions:
        balances = self.accounts.current[None]
        return {
            "holdings": Affine(self.instruments.current[None]),
            "lending": Affine(np.maximum(balances, 0)),
            "borrowing": Affine(np.maximum(-balances, 0)),
        }

    def solve(self, reoptimize: bool, deadline: float, scale: float) -> Plan:
        try:
            plan = self._plan(reoptimize, deadline)
        except InfeasibleError as error:
            raise explain_funding(
                error, self.tree, self.build, self.opening(), scale, deadline, self.couple
            ) from None
        except UnboundedError:
            raise UnboundedError(
                "the surplus grows without limit, because something earns more than it costs to "
                "finance: set max_borrowing, max_debt or an instrument's upper"
            ) from None
        if self.target is None:
            return plan
        # Wealth above the target counts for nothing, so the solver may have wasted it.
        reached = np.minimum(self.wealth(plan.decisions), self.target) - 1e-8
        thrifty = replace(
            self, worst=(False,) * self.tree.stages, floor=np.maximum(reached, self.floor),
            target=None,
        )  # fmt: skip
        try:
            best = thrifty._plan(reoptimize, deadline)
        except UnboundedError:
            return plan
        except (InfeasibleError, ConvergenceError):
            return replace(plan, reoptimized=False)
        again = plan.reoptimized and best.reoptimized
        seconds = plan.solver_seconds + best.solver_seconds
        return replace(plan, decisions=best.decisions, reoptimized=again, solver_seconds=seconds)

    def _plan(self, reoptimize: bool, deadline: float) -> Plan:
        solve = partial(
            plan_on_tree, self.tree, self.worst, self.build, self.opening(),
            reoptimize=reoptimize, deadline=deadline,
        )  # fmt: skip
        if np.isinf(self.funding.tail_floor).all():
            return solve()
        if reoptimize:
            # A limit on the tail that does not bind should not ration it among the subtrees.
            with suppress(UnboundedError, InfeasibleError, ConvergenceError):
                if self.funding.holds_in_tails(self.wealth((plan := solve()).decisions)):
                    return plan
        return solve(couple=self.couple)

    def couple(
        self, program: Program, stages: Sequence[tuple[Level, Stage]], planned: Mapping[str, Array]
    ) -> None:
        arrivals = [(level, self._arriving(level, built.decisions)) for level, built in stages]
        self.funding.limit_tails(program, arrivals, self.wealth(planned) if planned else None)

    def _arriving(self, level: Level, decisions: Decisions) -> Affine:
        """The wealth on arrival at each child."""
        nodes, up = level.children, level.up
        worth = self.instruments.value[nodes] + self.instruments.income[nodes]
        repaid = self.accounts.repaid(nodes, decisions["lending"][up], decisions["borrowing"][up])
        return (decisions["holdings"][up] * worth).sum() - self.due[nodes] + repaid

    def build(self, program: Program, level: Level, before: Decisions) -> Stage:
        nodes, items, accounts = level.nodes, self.instruments, self.accounts
        held = before["holdings"]
        capped = any(np.isfinite(cap[nodes]).any() for cap in self.caps.values())
        holdings, purchases, sales, fees = items.trade(program, nodes, held, gross=capped)
        lending, borrowing = accounts.balances(program, nodes)
        value = items.value[nodes]
        inflow = (held * (value + items.income[nodes])).sum() - (holdings * value).sum()
        inflow += accounts.repaid(nodes, before["lending"], before["borrowing"])
        inflow -= ((lending - borrowing) * accounts.exchange_rate[nodes]).sum() + fees
        inflow += before.get("extra cash", 0.0)
        program.require(inflow - self.due[nodes], 0, 0, name="the payments due before the horizon")
        for name, units, sign in (
            ("max_new_investment", purchases, 1),
            ("max_new_debt", purchases, -1),
            ("max_debt", holdings, -1),
        ):
            if np.isfinite(cap := self.caps[name][nodes]).any():
                amount = (units * np.maximum(sign * value, 0)).sum()
                program.require(amount, upper=cap, name=name)
        decisions = {"holdings": holdings, "lending": lending, "borrowing": borrowing}
        items.limit_weights(
            program, nodes, holdings, (lending * accounts.exchange_rate[nodes]).sum()
        )
        if np.isfinite(least := self.funding.least_wealth(level.children)).any():
            program.require(self._arriving(level, decisions), least, name="min_funding_ratio")
        last = level.stage == self.tree.stages - 1
        stage = self._close(program, level, decisions) if last else Stage(decisions)
        return replace(stage, records={"sales": sales, "fees": fees})

    def _close(self, program: Program, level: Level, decisions: Decisions) -> Stage:
        """The last stage, whose branches carry the objective."""
        leaves, up = level.children, level.up
        surplus = self._arriving(level, decisions)
        if self.worst[-1]:
            # Only a node's lowest surplus matters, which saves a row or a cone at each leaf.
            lowest = program.variables(len(level.nodes))
            program.require(surplus - lowest[up], lower=0)
            surplus, leaves = lowest, level.nodes
        program.require(surplus, lower=self.floor[leaves], name="min_surplus at the horizon")
        linear: Affine | None = -surplus
        squares = None
        if self.target is not None:
            shortfall = program.variables(surplus.shape, lower=0)
            program.require(shortfall + surplus, lower=self.target)
            linear, squares = None, shortfall[:, None]
        if self.worst[-1]:
            return Stage(decisions, node_cost=linear, node_squares=squares)
        return Stage(decisions, branch_cost=linear, branch_squares=squares)

    def wealth(self, decisions: Mapping[str, Array]) -> Array:
        """The net worth on arrival at each node, after its payment and before its trades."""
        opening, up = self.opening(), self.tree.parents[1:]
        held, lent, owed = (
            np.vstack([opening[name].constant, decisions[name][up]])
            for name in ("holdings", "lending", "borrowing")
        )
        items, accounts = self.instruments, self.accounts
        wealth: Array = np.einsum("ij,ij->i", held, items.value + items.income) - self.due
        wealth += (lent * accounts.lent_growth - owed * accounts.owed_growth).sum(axis=1)
        return wealth

    def costs(self, wealth: Array) -> Array:
        costs = -wealth if self.target is None else np.maximum(self.target - wealth, 0) ** 2
        return np.where(self.tree.stage == self.tree.stages, costs, 0.0)
