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
