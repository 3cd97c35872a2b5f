"""Runs independent jobs here or on an executor."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from seawall._base.errors import InputError
from seawall._base.extras import with_progress

Job = TypeVar("Job")
Output = TypeVar("Output")


def run_all(
    function: Callable[[Job], Output],
    jobs: Sequence[Job],
    executor: Any,
    progress: bool,
    description: str,
) -> list[Output]:
    """The outputs in order. `executor` is None, a `concurrent.futures` one, or a Dask client."""
    if executor is None:
        return [function(job) for job in with_progress(jobs, progress, description)]
    if hasattr(executor, "get_executor"):
        executor = executor.get_executor(pure=False)
    if not hasattr(executor, "submit"):
        raise InputError(
            f"executor must have a submit method, which {type(executor).__name__} lacks"
        )
    futures = [executor.submit(function, job) for job in jobs]
    try:
        return [future.result() for future in with_progress(futures, progress, description)]
    finally:
        for future in futures:
            future.cancel()
