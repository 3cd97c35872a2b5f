"""The scenario tree that every multistage model shares."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from seawall._base.checks import (
    Array,
    Indices,
    as_count,
    as_floats,
    as_vector,
    require_finite,
)
from seawall._base.errors import InputError
from seawall.alm._inputs import frozen_copy, spread

MAX_NODES = 1_000_000
MAX_STAGES = 1_000
MAX_ENTRIES = 5_000_000


class ScenarioTree:
    """States of the world that branch from today. A path from the root to a leaf is a scenario.

    Data on a tree are arrays with one row for each node. A decision belongs to a node, so it
    cannot depend on what happens later.

    Args:
        parents: (nodes,) The parent of each node. Node 0 is the root, with parent -1; a parent
            comes before its children, and all the leaves are at the last stage.
        probabilities: (nodes,) The probability of each node given its parent; 1 at the root.
            By default siblings are equally likely.
        times: (stages + 1,) The date of each stage in years, from 0. By default 0, 1, 2, ...

    Attributes:
        stage: (nodes,) The stage of each node, from 0 to `stages`.
        levels: The nodes of each stage, in rising order.
        leaves: The nodes of the last stage.
        path_probabilities: (nodes,) The probability of reaching each node.

    Example:
        >>> ScenarioTree([-1, 0, 0, 1, 1, 2], [1, 0.4, 0.6, 0.5, 0.5, 1]).path(4)
        array([0, 1, 4])
    """

    def __init__(
        self,
        parents: ArrayLike,
        probabilities: ArrayLike | None = None,
        *,
        times: ArrayLike | None = None,
    ) -> None:
        self.parents = _as_parents(parents)
        self.nodes = len(self.parents)
        self.stage = _stage_of_nodes(self.parents)
        self.stages = int(self.stage.max())
        children = np.bincount(self.parents[1:], minlength=self.nodes)
        if (early := np.flatnonzero((children == 0) & (self.stage < self.stages))).size:
            raise InputError(
                f"node {early[0]} has no children, but is at stage {self.stage[early[0]]} of "
                f"{self.stages}: every path must reach the last stage"
            )
        order = np.argsort(self.stage, kind="stable")
        self.levels = tuple(np.split(order, np.cumsum(np.bincount(self.stage))[:-1]))
        self.leaves = self.levels[-1]
        if probabilities is None:
            probabilities = np.append(1.0, 1 / children[self.parents[1:]])
        self.probabilities = frozen_copy(self._as_conditional(probabilities))
        self.path_probabilities = frozen_copy(self._along_paths(self.probabilities, np.multiply))
        self.times = frozen_copy(_as_times(times, self.stages))
        for array in (self.parents, self.stage, *self.levels):
            array.flags.writeable = False

    @classmethod
    def regular(
        cls,
        branching: Sequence[int],
        probabilities: Sequence[ArrayLike] | None = None,
        *,
        times: ArrayLike | None = None,
    ) -> "ScenarioTree":
        """A tree in which each node of stage t has `branching[t]` children.

        Nodes are numbered stage by stage, with siblings together. `probabilities[t]` holds the
        probabilities of the `branching[t]` branches.
        """
        if not isinstance(branching, Sequence | np.ndarray) or np.shape(branching[:1]) != (1,):
            raise InputError("branching must list the number of branches at each stage")
        as_count(len(branching), "the number of stages", most=MAX_STAGES)
        counts, sizes = [as_count(b, f"branching[{t}]") for t, b in enumerate(branching)], [1]
        for count in counts:
            sizes.append(sizes[-1] * count)
            _require_size(sum(sizes))
        parents = np.append(
            -1, np.repeat(np.arange(sum(sizes[:-1])), np.repeat(counts, sizes[:-1]))
        )
        if probabilities is None:
            return cls(parents, times=times)
        if not hasattr(probabilities, "__len__") or len(probabilities) != len(counts):
            raise InputError(f"probabilities must hold a vector for each of {len(counts)} stages")
        chances = [
            np.tile(as_vector(probabilities[t], f"probabilities[{t}]", count), sizes[t])
            for t, count in enumerate(counts)
        ]
        return cls(parents, np.concatenate([[1.0], *chances]), times=times)

    def __repr__(self) -> str:
        return f"ScenarioTree({self.stages} stages, {self.nodes} nodes, {len(self.leaves)} leaves)"

    def path(self, node: int) -> Indices:
        """The nodes from the root to `node`."""
        nodes = [as_count(node, "node", least=0, most=self.nodes - 1)]
        while nodes[-1]:
            nodes.append(int(self.parents[nodes[-1]]))
        return np.array(nodes[::-1], np.intp)

    def compound(self, returns: ArrayLike) -> Array:
        """What 1 at the root has grown to at each node, given the return into each node.

        `returns` is (nodes,) or (nodes, assets). The root's row is not used.
        """
        array = as_floats(returns, "returns")
        if array.shape[:1] != (self.nodes,):
            raise InputError(f"returns must have {self.nodes} rows, but its shape is {array.shape}")
        require_finite(array, "returns")
        growth = 1 + array
        growth[0] = 1
        return self._along_paths(growth, np.multiply)

    def _along_paths(self, values: Array, combine: np.ufunc) -> Array:
        totals = np.array(values)
        for level in self.levels[1:]:
            totals[level] = combine(totals[self.parents[level]], totals[level])
        return totals

    def _as_conditional(self, probabilities: ArrayLike) -> Array:
        chances = spread(probabilities, "probabilities", (self.nodes,), least=0)
        if chances[0] != 1:
            raise InputError(f"probabilities[0] is the root's and must be 1, not {chances[0]:g}")
        totals = np.bincount(self.parents[1:], chances[1:])[self.parents[1:]]
        if (wrong := np.flatnonzero(np.abs(totals - 1) > 1e-6)).size:
            raise InputError(
                f"the probabilities of the children of node {self.parents[wrong[0] + 1]} must sum "
                f"to 1, but they sum to {totals[wrong[0]]:.9g}"
            )
        return np.append(1.0, chances[1:] / totals)


def path_sums(tree: ScenarioTree, values: Array) -> Array:
    """The sum of `values` from the root to each node."""
    return tree._along_paths(values, np.add)


def require_room(tree: ScenarioTree, columns: int) -> None:
    if tree.nodes * columns > MAX_ENTRIES:
        raise InputError(
            f"the model is too large: {tree.nodes:,} nodes times {columns:,} entries a node "
            f"exceeds the limit of {MAX_ENTRIES:,}"
        )


def _require_size(nodes: int) -> None:
    if nodes > MAX_NODES:
        raise InputError(f"the tree has at least {nodes:,} nodes; the limit is {MAX_NODES:,}")


def _as_parents(parents: Any) -> Indices:
    if isinstance(parents, Sequence) or np.ndim(parents):
        _require_size(len(parents))
    numbers = as_vector(parents, "parents")
    if len(numbers) < 2 or numbers[0] != -1:
        raise InputError("parents must start with -1, for the root, and give the root a child")
    wrong = (numbers != np.round(numbers)) | (numbers < 0) | (numbers >= np.arange(len(numbers)))
    if wrong[1:].any():
        node = 1 + int(wrong[1:].argmax())
        raise InputError(
            f"parents[{node}] is {numbers[node]:g}, but must be an earlier node: a tree has one "
            "root and no cycle"
        )
    return numbers.astype(np.intp)


def _stage_of_nodes(parents: Indices) -> Indices:
    # Each round doubles the distance to the ancestor that a node has counted up to.
    stage, ancestor = (parents >= 0).astype(np.intp), np.maximum(parents, 0)
    while ancestor.any():
        stage, ancestor = stage + stage[ancestor], ancestor[ancestor]
    as_count(stage.max(), "the number of stages", most=MAX_STAGES)
    return stage


def _as_times(times: ArrayLike | None, stages: int) -> Array:
    dates = as_vector(np.arange(stages + 1) if times is None else times, "times", stages + 1)
    if dates[0] != 0 or (np.diff(dates) <= 0).any():
        raise InputError("times must start at 0 and rise")
    return dates
