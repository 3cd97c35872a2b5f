"""Stochastic dedication: one portfolio, held while its cash account rolls along every path."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from seawall._base.checks import Array, as_count, as_number
from seawall._base.errors import InfeasibleError, UnboundedError
from seawall._base.labels import Labels
from seawall.alm import _inputs
from seawall.alm._cash_flows import CashFlows, tabulate
from seawall.alm._inputs import per_asset
from seawall.alm._stages import (
    Decisions,
    Level,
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
class Dedication(TreeResult):
    """A portfolio to buy today and hold. `wealth` is the balance of the cash account.

    Attributes:
        assets: Their names or places.
        holdings: (assets,) The units to hold.
        cost: Of moving from the current holdings to these.
    """

    assets: Labels
    holdings: Array
    cost: float


def dedicate(
    tree: ScenarioTree,
    rates: ArrayLike,
    assets: Sequence[CashFlows] | Mapping[Any, CashFlows],
    prices: Any,
    liabilities: ArrayLike,
    *,
    spread: ArrayLike = 0.0,
    matched_stages: int | None = None,
    target: float = 0.0,
    wealth_weight: float = 0.0,
    timing_weight: float = 0.0,
    contingent: Any = 0.0,
    cash: float = 0.0,
    current: Any = 0.0,
    budget: float | None = None,
    lower: Any = 0.0,
    upper: Any = None,
    criterion: str | Sequence[str] = "worst",
    time_limit: float | None = None,
) -> Dedication:
    """Choose holdings whose income pays the liabilities on every path of a short-rate tree.

    With W a path's final balance, the objective, taken by `criterion` and minimised, is
    -wealth_weight * W + (1 - wealth_weight) * (cost + max(0, target - W) + timing charge).

    Args:
        rates: (nodes,) The lending rate for the period that starts at each node, compounded
            annually. A leaf's rate discounts the payments beyond the horizon.
        assets: The fixed payments of one unit of each asset.
        prices: (assets,)
        liabilities: (nodes,) The payment due at each node. One number is due at every node but
            the root.
        spread: A number or (nodes,). What borrowing costs above the lending rate.
        matched_stages: No borrowing up to this stage; by default, at any. The final balance is
            never negative.
        timing_weight: The charge is this times the sum over periods of (income times the years
            it waits) squared, over the expected total of the liabilities.
        contingent: (nodes, assets) Further payments of one unit, which depend on the node.
        cash: The opening balance. The holdings are not paid for from it.
        current: (assets,) The units held now.
        budget: The most that the holdings may be worth, at `prices`.
        lower, upper: (assets,) Bounds on the units held.

    Raises:
        InfeasibleError: If the liabilities cannot be funded. It says how much cash is lacking.

    Example:
        >>> from seawall.alm import Bond, short_rate_tree
        >>> tree, rates = short_rate_tree(2, 0.05, 0.2)
        >>> dedicate(tree, rates, [Bond(0, 1), Bond(0, 2)], [95, 89], 100).holdings
        array([1., 1.])
    """
    deadline = _inputs.deadline_after(time_limit)
    names, members = _inputs.named(assets, "assets", CashFlows)
    require_room(_inputs.expect(tree, "tree", ScenarioTree), len(names))
    lending = _inputs.spread(rates, "rates", (tree.nodes,), above=-1)
    margin = _inputs.spread(spread, "spread", (tree.nodes,), least=0)
    borrowing = _inputs.decimal_rates(lending, "rates") + _inputs.decimal_rates(margin, "spread")
    income, waiting = _income(tree, lending, *tabulate(members))
    income[1:] += per_asset(contingent, "contingent", names, rows=tree.nodes, default=0.0)[1:]
    quoted = per_asset(prices, "prices", names, least=0)
    due = _inputs.payments_due(liabilities, tree.nodes)
    cash, target = as_number(cash, "cash"), as_number(target, "target")
    budget = math.inf if budget is None else as_number(budget, "budget")
    matched = tree.stages
    if matched_stages is not None:
        matched = as_count(matched_stages, "matched_stages", least=0, most=tree.stages)
    blend = as_number(wealth_weight, "wealth_weight", least=0, most=1)
    least, most = _inputs.asset_bounds(lower, upper, names)
    scale = _inputs.typical(
        tree.path_probabilities @ np.abs(due), abs(target), budget if budget < math.inf else 0
    )
    due[0] -= cash
    sizes = tree.path_probabilities @ np.abs(income) + quoted
    lots = scale / np.where(sizes > 0, sizes, 1)
    years = np.append(0, np.diff(tree.times))[tree.stage]
    model = _Model(
        tree,
        np.array([(1 + rate[tree.parents]) ** years for rate in (lending, borrowing)]),
        income * lots / scale,
        waiting * lots / scale,
        quoted * lots / scale,
        due / scale,
        least / lots,
        most / lots,
        budget / scale,
        target / scale,
        blend,
        (1 - blend) * as_number(timing_weight, "timing_weight", least=0),
        np.where((tree.stage <= matched) | (tree.stage == tree.stages), 0, -np.inf),
    )
    held = per_asset(current, "current", names, default=0.0)
    worst = worst_stages(criterion, tree)
    try:
        plan = plan_on_tree(tree, worst, model.build, {}, reoptimize=False, deadline=deadline)
    except InfeasibleError as error:
        raise explain_funding(error, tree, model.build, {}, scale, deadline) from None
    except UnboundedError:
        raise UnboundedError(
            "the final wealth is worth more than it costs, without limit: set a budget"
        ) from None
    x = plan.decisions["holdings"][0]
    balances = model.balances(x)
    objective, path = evaluate(tree, worst, model.costs(x, balances))
    plan.solution.confirm(objective)
    return Dedication(
        objective=float(objective * scale - (1 - blend) * quoted @ held),
        tree=tree,
        wealth=balances * scale,
        worst_path=path,
        solver_seconds=plan.solver_seconds,
        assets=names,
        holdings=x * lots,
        cost=float(quoted @ (x * lots - held)),
    )


def _income(tree: ScenarioTree, rates: Array, times: Array, flows: Any) -> tuple[Array, Array]:
    """(nodes, assets) The income grown to each node, and the same weighted by its wait."""
    income, waiting = np.zeros((2, tree.nodes, flows.shape[1]))
    stage_of_date = np.searchsorted(tree.times, times - 1e-9)
    for stage in np.unique(stage_of_date):
        dates = stage_of_date == stage
        level = tree.levels[min(stage, tree.stages)]
        _inputs.require_table(len(level), "nodes", int(dates.sum()), "payment dates in a period")
        wait = tree.times[min(stage, tree.stages)] - times[dates]
        within = stage <= tree.stages
        growth = (1 + rates[tree.parents[level] if within else level, None]) ** wait
        income[level] += growth @ flows[dates]
        if within:
            waiting[level] = (growth * np.maximum(wait, 0)) @ flows[dates]
    return income, waiting


@dataclass(frozen=True)
class _Model:
    """The model in units that make the liabilities and the holdings of order one."""

    tree: ScenarioTree
    growth: Array  # (2, nodes) Of a balance lent and of one owed, since the parent.
    income: Array
    waiting: Array
    prices: Array
    due: Array
    lower: Array
    upper: Array
    budget: float
    target: float
    blend: float
    timing: float
    floor: Array

    def build(self, program: Program, level: Level, before: Decisions) -> Stage:
        children, cost = level.children, None
        if level.stage == 0:
            holdings = program.variables((1, len(self.prices)), self.lower, self.upper)
            program.require(holdings @ self.prices, upper=self.budget, name="budget")
            cost = holdings @ (self.prices * (1 - self.blend))
            ends = [holdings @ self.income[0] - self.due[0] + before.get("extra cash", 0.0)]
        else:
            holdings = before["holdings"]
            ends = self._roll(level.nodes, holdings, before["balance"])
        balance = self._balance(program, level.nodes, ends)
        decisions, held = {"holdings": holdings, "balance": balance}, holdings[level.up]
        squares = None
        if self.timing and self.waiting[children].any():
            squares = (held * self.waiting[children]).sum()[:, None] * math.sqrt(self.timing)
        if level.stage < self.tree.stages - 1:
            return Stage(decisions, cost, branch_squares=squares)
        final = self._balance(program, children, self._roll(children, held, balance[level.up]))
        charge = final * -self.blend
        if self.target > 0 and self.blend < 1:
            shortfall = program.variables(len(children), lower=0)
            program.require(shortfall + final, lower=self.target)
            charge += shortfall * (1 - self.blend)
        return Stage(decisions, cost, branch_cost=charge, branch_squares=squares)

    def _roll(self, nodes: Any, holdings: Affine, balance: Affine) -> list[Affine]:
        """The balance at either rate. Borrowing is the dearer, so the true one is the lesser."""
        net = (holdings * self.income[nodes]).sum() - self.due[nodes]
        lent, owed = self.growth[:, nodes]
        may_owe = (self.floor[self.tree.parents[nodes]] < 0).any() and (owed > lent).any()
        return [balance * growth + net for growth in ((lent, owed) if may_owe else (lent,))]

    def _balance(self, program: Program, nodes: Any, ends: Sequence[Affine]) -> Affine:
        balance = program.variables(len(nodes), lower=self.floor[nodes])
        when = f"the payments due at stage {self.tree.stage[nodes[0]]}"
        for end in ends:
            program.require(end - balance, lower=0, name=when)
        return balance

    def balances(self, x: Array) -> Array:
        balances = self.income @ x - self.due
        for level in self.tree.levels[1:]:
            opening = balances[self.tree.parents[level]]
            balances[level] += opening * np.where(opening >= 0, *self.growth[:, level])
        return balances

    def costs(self, x: Array, balances: Array) -> Array:
        costs = self.timing * (self.waiting @ x) ** 2
        costs[0] = (1 - self.blend) * self.prices @ x
        final = balances[self.tree.leaves]
        shortfall = np.maximum(self.target - final, 0)
        costs[self.tree.leaves] += (1 - self.blend) * shortfall - self.blend * final
        return costs
