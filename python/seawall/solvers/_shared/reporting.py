"""Shows the rounds of a solve as they happen."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

from seawall._base.extras import require


class Round(NamedTuple):
    """What the engine reports."""

    number: int
    stage: str
    free: int
    iterations: int
    lower_bound: float
    objective: float
    note: str


def _line(report: Round, seconds: float) -> str:
    lower, upper = (
        f"{value:.10g}" if math.isfinite(value) else "-"
        for value in (report.lower_bound, report.objective)
    )
    return (
        f"{report.number:5}  {report.stage:18}{report.free:6}{report.iterations:6}"
        f"{lower:>18}{upper:>18}{seconds:9.4f}  {report.note}"
    ).rstrip()


@contextmanager
def reporting(verbose: bool, progress: bool) -> Iterator[Callable[..., None] | None]:
    """An observer that prints a line a round, or keeps a counter on standard error, or None."""
    bar = require("tqdm.auto").tqdm(desc="optimising", unit=" rounds") if progress else None
    started = time.monotonic()
    if verbose:
        print(f"round  {'stage':18}  free steps{'lower bound':>18}{'objective':>18}  seconds")

    def observe(*fields: Any) -> None:
        report = Round(*fields)
        if verbose:
            print(_line(report, time.monotonic() - started))
        if bar is not None:
            bar.set_postfix_str(f"gap {report.objective - report.lower_bound:.1e}", refresh=False)
            bar.update()

    try:
        yield observe if verbose or progress else None
    finally:
        if bar is not None:
            bar.close()
