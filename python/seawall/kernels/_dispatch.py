"""Loads the build of the compiled kernels that suits this CPU, and sets its thread count."""

import importlib
import importlib.util
import os
from typing import TYPE_CHECKING

from seawall._checks import as_count
from seawall.kernels import _cpu

_NARROW_TO_WIDE = ("baseline", "avx2", "avx512")
_MAX_THREADS = 1024


def available_isas() -> tuple[str, ...]:
    """The instruction sets that are installed and that this CPU runs, narrowest first."""
    supported = _NARROW_TO_WIDE[: _NARROW_TO_WIDE.index(_cpu.widest_instruction_set()) + 1]
    return tuple(
        name for name in supported if importlib.util.find_spec(f"seawall.kernels._native_{name}")
    )


def _choose_isa() -> str:
    available = available_isas()
    if not available:
        raise ImportError("no build of Seawall's kernels suits this CPU; reinstall the package")
    chosen = os.environ.get("SEAWALL_ISA", "").strip().lower() or available[-1]
    if chosen not in available:
        raise ImportError(f"SEAWALL_ISA is {chosen!r}, but the choices here are {available}")
    return chosen


def _default_thread_count() -> int:
    own = os.environ.get("SEAWALL_NUM_THREADS", "").strip()
    if own and not (own.isdecimal() and int(own) > 0):
        raise ImportError(f"SEAWALL_NUM_THREADS must be a positive whole number, not {own!r}")
    # OpenMP allows a list, with one count for each level of nesting.
    setting = own or os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    if setting.isdecimal() and int(setting) > 0:
        return min(int(setting), _MAX_THREADS)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


_ISA = _choose_isa()

if TYPE_CHECKING:
    from seawall.kernels import _native as native
else:
    native = importlib.import_module(f"seawall.kernels._native_{_ISA}")

native.set_thread_count(_default_thread_count())


def isa() -> str:
    """The instruction set in use: "baseline", "avx2" or "avx512"."""
    return _ISA


def get_num_threads() -> int:
    """The most threads that a kernel will use."""
    return native.thread_count()


def set_num_threads(count: int) -> None:
    """Set the most threads that a kernel will use. Results do not depend on it."""
    native.set_thread_count(as_count(count, "count", most=_MAX_THREADS))


__all__ = ["available_isas", "get_num_threads", "isa", "native", "set_num_threads"]
