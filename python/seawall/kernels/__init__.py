"""The compiled kernels, with checked arguments."""

from seawall.kernels._bfgs import bfgs_update
from seawall.kernels._cvar import CVaRResult, SmoothedCVaRResult, cvar, smoothed_cvar
from seawall.kernels._dispatch import available_isas, get_num_threads, isa, set_num_threads
from seawall.kernels._qp import QPResult, solve_qp
from seawall.kernels._vertices import VertexResult, maximize_over_vertices

__all__ = [
    "CVaRResult",
    "QPResult",
    "SmoothedCVaRResult",
    "VertexResult",
    "available_isas",
    "bfgs_update",
    "cvar",
    "get_num_threads",
    "isa",
    "maximize_over_vertices",
    "set_num_threads",
    "smoothed_cvar",
    "solve_qp",
]
