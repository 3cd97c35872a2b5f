"""Optimisation on a scenario tree, with the mean or the worst case taken at each stage."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from seawall._base.checks import Array, Indices, as_choice
from seawall._base.errors import ConvergenceError, InfeasibleError, InputError, UnboundedError
from seawall.alm._inputs import rounded_up
from seawall.alm._tree import ScenarioTree, path_sums
from seawall.solvers.sparse import Affine, Program, Solution

Decisions = Mapping[str, Affine]

# A solve pins a node's decision down to its gap over the node's weight in the objective. That
# must be within _NODE_GAP, and the weight large enough for the solver's tolerances to see.
_NODE_GAP = 1e-6
_LEAST_WEIGHT = 1e-3
# Added to the cash that is lacking, which the solver finds only to within its tolerance.
_CASH_MARGIN = 1e-8


@dataclass(frozen=True)
class Stage:
    """A stage's decisions, with a row for each node, and what they cost.

    A cost is an affine part plus a row of terms to be squared. It falls at the nodes that
    decide, or on the branches that leave them. `records` are reported like decisions, but the
    next stage does not need them.
    """

    decisions: Decisions
    node_cost: Affine | None = None
    node_squares: Affine | None = None
    branch_cost: Affine | None = None
    branch_squares: Affine | None = None
    records: Decisions = field(default_factory=dict)


@dataclass(frozen=True)
class Level:
    """Nodes of one stage, their children, and each child's parent as a place in `nodes`."""

    stage: int
    nodes: Indices
    children: Indices
    up: Indices


# Adds a level to a program, given the decisions at the parent of each of its nodes.
StageBuilder = Callable[[Program, Level, Decisions], Stage]
# Adds limits that span the nodes of a stage, given the decisions of any earlier solve.
Coupling = Callable[[Program, Sequence[tuple[Level, Stage]], Mapping[str, Array]], None]


@dataclass(frozen=True)
class Plan:
    """Each decision as an array with a row for each node, zero at the leaves."""

    decisions: dict[str, Array]
    solution: Solution
    reoptimized: bool
    solver_seconds: float


@dataclass(frozen=True, eq=False)
class TreeResult:
    """What every model on a tree reports.

    Attributes:
        objective: The model's objective, recomputed from the decisions.
        wealth: (nodes,) The wealth at each node, net of what was paid there.
        worst_path: The nodes of the scenario in which the objective is worst.
        solver_seconds: The time spent in the solver.
    """

    objective: float
    tree: ScenarioTree
    wealth: Array = field(repr=False)
    worst_path: Indices
    solver_seconds: float = field(repr=False)

    @property
    def surplus(self) -> Array:
        """(leaves,) The final wealth in each scenario, in the order of `tree.leaves`."""
        return self.wealth[self.tree.leaves]

    @property
    def expected_surplus(self) -> float:
        return float(self.surplus @ self.tree.path_probabilities[self.tree.leaves])


def worst_stages(criterion: Any, tree: ScenarioTree) -> tuple[bool, ...]:
    """Whether each stage takes the worst of its branches, as against their mean."""
    if not isinstance(criterion, Sequence) or isinstance(criterion, str):
        choice = as_choice(criterion, "criterion", ("worst", "mean", "worst_first"))
        return (choice != "mean",) + (choice == "worst",) * (tree.stages - 1)
    if len(criterion) != tree.stages:
        raise InputError(f"criterion has {len(criterion)} entries for {tree.stages} stages")
    return tuple(as_choice(c, "criterion", ("worst", "mean")) == "worst" for c in criterion)


def evaluate(tree: ScenarioTree, worst: Sequence[bool], costs: Array) -> tuple[float, Indices]:
    """The nested value of the costs that fall at each node, and the dearest path."""
    totals = path_sums(tree, costs)[tree.leaves]
    path = tree.path(int(tree.leaves[totals.argmax()]))
    for stage in reversed(range(tree.stages)):
        up = np.searchsorted(tree.levels[stage], tree.parents[tree.levels[stage + 1]])
        if worst[stage]:
            below, totals = totals, np.full(len(tree.levels[stage]), -np.inf)
            np.maximum.at(totals, up, below)
        else:
            weighted = totals * tree.probabilities[tree.levels[stage + 1]]
            totals = np.bincount(up, weighted).astype(np.float64)
    return float(totals[0]), path


def _build_subtrees(
    program: Program, tree: ScenarioTree, build: StageBuilder, nodes: Indices, before: Decisions
) -> list[tuple[Level, Stage]]:
    """Add the subtrees below some nodes of one stage to a program."""
    stages = []
    for stage in range(int(tree.stage[nodes[0]]), tree.stages):
        children = tree.levels[stage + 1]
        children = children[np.isin(tree.parents[children], nodes)]
        level = Level(stage, nodes, children, np.searchsorted(nodes, tree.parents[children]))
        stages.append((level, built := build(program, level, before)))
        if stage < tree.stages - 1:
            nodes, before = children, {k: v[level.up] for k, v in built.decisions.items()}
    return stages


def plan_on_tree(
    tree: ScenarioTree,
    worst: Sequence[bool],
    build: StageBuilder,
    opening: Decisions,
    *,
    reoptimize: bool,
    deadline: float,
    couple: Coupling | None = None,
) -> Plan:
    """Solve the whole tree, then the subtrees whose decisions that leaves open.

    A solve pins the decisions down only where they carry weight, which rare paths and those that
    are not the worst do not. So stage by stage the past is fixed, and the other subtrees are
    solved again, side by side in one program.
    """
    decisions: dict[str, Array] = {}
    programs: list[Program] = []
    settled = np.ones(tree.nodes, bool)

    def solve_below(nodes: Indices, before: Decisions) -> Solution:
        # The maxima of the last stage are not nested, and do not trouble the simplex method.
        nested = any(worst[tree.stage[nodes[0]] : -1])
        programs.append(program := Program(deadline, interior=nested))
        stages = _build_subtrees(program, tree, build, nodes, before)
        if couple is not None:
            couple(program, stages, decisions)
        objective = _Objective(program, tree.probabilities, worst, stages)
        try:
            solution = program.minimize(objective.cost, objective.squares)
        except ConvergenceError as error:
            if error.result is None or decisions:
                raise
            solution = error.result  # Feasible, but the caller's `confirm` will find the gap.
        settled[nodes], weights = True, np.ones(len(nodes))
        enough = max(abs(solution.objective - solution.bound) / _NODE_GAP, _LEAST_WEIGHT)
        for level, built in stages:
            for name, decision in {**built.decisions, **built.records}.items():
                rows = decisions.setdefault(name, np.zeros((tree.nodes, *decision.shape[1:])))
                rows[level.nodes] = solution.value(decision)
            weights = weights[level.up] * tree.probabilities[level.children]
            if level.stage in objective.maxima:
                weights = solution.prices[objective.maxima[level.stage]]
            settled[level.children] = settled[level.nodes][level.up] & (weights >= enough)
        return solution

    solution = solve_below(tree.levels[0], opening)
    for level in tree.levels[1:-1] if reoptimize else ():
        only_child = np.bincount(tree.parents[level])[tree.parents[level]] == 1
        nodes = level[~settled[level] & ~only_child]
        if nodes.size:
            try:
                solve_below(
                    nodes, {k: Affine(v[tree.parents[nodes]]) for k, v in decisions.items()}
                )
            except (InfeasibleError, UnboundedError, ConvergenceError):
                # Rounding in the past can close a subtree that had no slack, and one subtree can
                # be unbounded. The decisions in hand still attain the optimum.
                reoptimize = False
    return Plan(decisions, solution, reoptimize, sum(p.solver_seconds for p in programs))


def explain_funding(
    error: InfeasibleError,
    tree: ScenarioTree,
    build: StageBuilder,
    opening: Decisions,
    scale: float,
    deadline: float,
    couple: Coupling | None = None,
) -> InfeasibleError:
    """Say how much more cash would fund the liabilities. The root receives it as "extra cash"."""
    program = Program(deadline)
    extra = program.variables((), lower=0)
    stages = _build_subtrees(program, tree, build, tree.levels[0], {**opening, "extra cash": extra})
    if couple is not None:
        couple(program, stages, {})
    if (lacking := program.least(extra)) is None:
        return error
    amount = rounded_up((lacking + _CASH_MARGIN) * scale)
    return InfeasibleError(
        f"the liabilities cannot be funded in every scenario: that takes {amount} "
        f"more cash today ({error})",
        error.conflict,
    )


class _Objective:
    """The sum of the nested costs of the first level's nodes.

    Attributes:
        maxima: By stage, the rows that keep a node's cost above that of each of its branches.
    """

    def __init__(
        self,
        program: Program,
        probabilities: Array,
        worst: Sequence[bool],
        stages: Sequence[tuple[Level, Stage]],
    ) -> None:
        self._program, self._probabilities, self._worst = program, probabilities, worst
        self.cost = Affine(0.0)
        self.squares: list[Affine] = []
        self.maxima: dict[int, slice] = {}
        # Down to the first worst case the objective is a weighted sum, and needs no cones.
        weights = np.ones(len(stages[0][0].nodes))
        for depth, (level, built) in enumerate(stages):
            self._charge(weights, built.node_cost, built.node_squares)
            if worst[level.stage]:
                self._charge(weights, self._cost_ahead(stages[depth:]), None)
                break
            weights = weights[level.up] * probabilities[level.children]
            self._charge(weights, built.branch_cost, built.branch_squares)

    def _charge(self, weights: Array, linear: Affine | None, squared: Affine | None) -> None:
        if linear is not None:
            self.cost += linear @ weights
        if squared is not None:
            self.squares.append(squared * np.sqrt(weights)[:, None])

    def _total(self, *costs: Affine | None, squared: Affine | None) -> Affine | None:
        parts = [cost for cost in costs if cost is not None]
        if squared is not None:
            parts.append(self._program.sum_squares(squared))
        return sum(parts[1:], parts[0]) if parts else None

    def _cost_ahead(self, stages: Sequence[tuple[Level, Stage]]) -> Affine | None:
        """For each node of the first level, the cost of its branches and of all that follows."""
        ahead = None
        for level, built in reversed(stages):
            branches = self._total(ahead, built.branch_cost, squared=built.branch_squares)
            if branches is not None and self._worst[level.stage]:
                ahead = self._program.variables(len(level.nodes))
                self.maxima[level.stage] = self._program.require(ahead[level.up] - branches, 0)
            elif branches is not None:
                weighted = branches * self._probabilities[level.children]
                ahead = weighted.sum_by(level.up, len(level.nodes))
            if level is not stages[0][0]:
                ahead = self._total(ahead, built.node_cost, squared=built.node_squares)
        return ahead
