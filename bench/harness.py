"""Timing and tables for the benchmark suites."""

import math
import multiprocessing
import statistics
import time
from collections.abc import Callable
from dataclasses import dataclass
from multiprocessing.connection import Connection
from typing import Any

# Set by run.py.
timeout = 120.0
seed = 1


@dataclass(frozen=True)
class Timing:
    """The median time of a call and what it returned, or why there is neither."""

    seconds: float
    value: Any = None
    failure: str = ""

    def __str__(self) -> str:
        if self.failure:
            return self.failure
        if self.seconds < 1e-3:
            return f"{self.seconds * 1e6:.0f} us"
        return f"{self.seconds * 1e3:.3g} ms" if self.seconds < 1 else f"{self.seconds:.3g} s"


def _repeat(call: Callable[[], Any], sender: Connection) -> None:
    try:
        times: list[float] = []
        while sum(times) < 1.5 and len(times) < 200:
            started = time.perf_counter()
            value = call()
            times.append(time.perf_counter() - started)
        sender.send(Timing(statistics.median(times), value))
    except Exception as error:
        sender.send(Timing(math.nan, failure=f"failed: {type(error).__name__}"))


def measure(call: Callable[[], Any]) -> Timing:
    """Time `call`, repeated for about 1.5 s, in a child process that is ended at the time-out."""
    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)
    child = context.Process(target=_repeat, args=(call, sender))
    child.start()
    sender.close()
    try:
        if receiver.poll(timeout):
            return receiver.recv()
        return Timing(timeout, failure=f"over {timeout:g} s")
    except EOFError:
        return Timing(math.nan, failure="crashed")
    finally:
        child.kill()
        child.join()


def ratio(peer: Timing, ours: Timing) -> str:
    """How many times faster we are; a peer that timed out gives a lower bound."""
    if ours.failure or math.isnan(peer.seconds):
        return "-"
    times = peer.seconds / ours.seconds
    return ("over " if peer.failure else "") + (
        f"{times:,.0f}x" if times >= 100 else f"{times:.3g}x"
    )


class Table:
    """A Markdown table, printed a row at a time."""

    def __init__(self, title: str, *columns: str) -> None:
        print(f"\n### {title}\n")
        self.row(*columns)
        self.row(*["---"] * len(columns))

    def row(self, *cells: object) -> None:
        texts = (
            f"{c:.11g}" if isinstance(c, float) else "-" if c is None else str(c) for c in cells
        )
        print("| " + " | ".join(texts) + " |", flush=True)
