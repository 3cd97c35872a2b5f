# The interface that every _native_<instruction set> module has.

from collections.abc import Sequence

from seawall._checks import Array, Indices

# Threads

def set_thread_count(count: int, /) -> None: ...
def thread_count() -> int: ...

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
def solve_cone_program(
    P: Array,
    q: Array,
    A: Array,
    lower: Array,
    upper: Array,
    epigraphs: Sequence[tuple[int, int, Indices, Array, Array, Array]],
    tolerance: float,
    seconds: float,
    /,
) -> tuple[str, Array, Array, int, list[tuple[float, Array]]]: ...
def semidefinite_root(Q: Array, /) -> tuple[Array, Indices]: ...
def is_semidefinite(Q: Array, tolerance: float, /) -> bool: ...
def asymmetry(Q: Array, /) -> float: ...

# Minimax

def update_bfgs(R: Array, step: Array, change: Array, least_scale: float, /) -> bool: ...
def minimax_step(
    R: Array,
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
) -> tuple[bool, Array, Array, Array, Array, Array, Array, float, float]: ...
def maximize_over_signs(
    Q: Array, c: Array, tolerance: float, most: int, node_limit: int, seconds: float, /
) -> tuple[Array, float, bool, int]: ...
