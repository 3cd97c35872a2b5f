"""The compiled kernels, with checked arguments."""

from seawall.kernels._dispatch import available_isas, get_num_threads, isa, set_num_threads
from seawall.kernels._qp import QPResult, solve_qp

__all__ = [
    "QPResult",
    "available_isas",
    "get_num_threads",
    "isa",
    "set_num_threads",
    "solve_qp",
]
