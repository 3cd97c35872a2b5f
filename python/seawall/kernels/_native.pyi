from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from seawall._base.checks import Array, Indices

# Instruction sets and threads

def available_isas() -> list[str]: ...
def use_isa(name: str, /) -> None: ...
def set_thread_count(count: int, /) -> None: ...
def thread_count() -> int: ...

# Scenarios and their tails

class Scenarios:
    def __init__(self, matrix: NDArray[np.floating[Any]]) -> None: ...
    def losses(
        self, x: Array, rows: Indices | None, with_norms: bool, /
    ) -> tuple[Array, NDArray[np.float32], bool]: ...
    def weighted_sum(self, rows: Indices, weights: Array, /) -> Array: ...
    def gather(self, rows: Indices, columns: Indices, /) -> Array: ...
    def scatter_matrix(self, rows: Indices, weights: Array, columns: Indices, /) -> Array: ...

class Partition:
    def __init__(self, scenarios: Scenarios, /) -> None: ...
    def refine(
        self,
        rows: Indices | None,
        losses: Array,
        caps: Array,
        norms: NDArray[np.float32],
        var: float,
        band_size: int,
        /,
    ) -> bool: ...
    def groups(self) -> tuple[Array, Array]: ...

def nearest_rows(
    losses: Array, norms: NDArray[np.float32], var: float, count: int, /
) -> Indices: ...
def exact_tail(losses: Array, caps: Array, /) -> tuple[float, float, Indices, Array]: ...
def smoothed_tail(
    losses: Array, caps: Array, least_width: float, band_size: int, /
) -> tuple[float, float, Indices, Array, float, Indices, Array]: ...

# Quadratic and cone programs

def solve_qp(
    P: Array,
    q: Array,
    A: Array,
    lower: Array,
    upper: Array,
    start: tuple[Array, Array] | None,
    tolerance: float,
    seconds: float,
    /,
) -> tuple[str, Array, Array, int]: ...
def stack_limits(
    q: Array, A: Array, row_lower: Array, row_upper: Array, lower: Array, upper: Array, /
) -> tuple[Array, Array, int, bool]: ...
def solve_cone_program(
    P: Array,
    q: Array,
    A: Array,
    lower: Array,
    upper: Array,
    epigraphs: Sequence[tuple[int, int, Indices, Array, Array, Array]],
    units: Array,
    objective_unit: float,
    start: Array | None,
    tolerance: float,
    seconds: float,
    /,
) -> tuple[str, Array, Array, int, list[tuple[float, Array]], bool]: ...
def semidefinite_root(Q: Array, /) -> tuple[Array, Indices]: ...
def snap(
    x: Array,
    reach: Array,
    targets: Array,
    rows: Array,
    row_lower: Array,
    row_upper: Array,
    length: float,
    /,
) -> Array: ...
def symmetric_product(Q: Array, x: Array, /) -> Array: ...
def principal_block(Q: Array, kept: Indices, /) -> Array: ...
def solve_upper(R: Array, b: Array, /) -> Array: ...
def is_semidefinite(Q: Array, tolerance: float, /) -> bool: ...
def asymmetry(Q: Array, /) -> float: ...

# Minimax

def update_bfgs(R: Array, step: Array, change: Array, least_scale: float, /) -> bool: ...
def update_lagrangian(
    R: Array,
    x: Array,
    gradient: Array,
    moved: Array,
    J: Array,
    weights: Array,
    C: Array,
    multipliers: Array,
    least_scale: float,
    /,
) -> bool: ...
def largest(values: Array, absolute: bool, /) -> float: ...
def observe_sizes(x: Array, terms: Array, record: Array, /) -> tuple[float, float]: ...
def total_penalty(levels: Array, lower: Array, upper: Array, penalties: Array, /) -> float: ...
def update_penalties(
    levels: Array,
    lower: Array,
    upper: Array,
    normals: Array,
    sizes: Array,
    multipliers: Array,
    floor: float,
    may_fall: bool,
    penalties: Array,
    /,
) -> float: ...
def are_rows_met(
    levels: Array,
    lower: Array,
    upper: Array,
    normals: Array,
    A: Array,
    x: Array,
    sizes: Array,
    tol: float,
    /,
) -> bool: ...
def minimax_step(
    R: Array,
    damping: float,
    x: Array,
    values: Array,
    jacobian: Array,
    absolute: bool,
    constraint_values: Array,
    constraint_jacobian: Array,
    A: Array,
    lower: Array,
    upper: Array,
    weights: Array,
    multipliers: Array,
    seconds: float,
    /,
) -> tuple[bool, Array, Array, Array, Array, Array, Array, float, float, float]: ...
def maximize_over_signs(
    Q: Array, c: Array, tolerance: float, most: int, node_limit: int, seconds: float, /
) -> tuple[Array, float, bool, int]: ...
