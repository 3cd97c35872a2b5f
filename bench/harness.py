"""Timing and tables for the benchmark suites."""

import ctypes
import math
import multiprocessing
import statistics
import time
from collections.abc import Callable
from dataclasses import dataclass
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

# Set by run.py.
timeout = 120.0
seed = 1
repeat_for = 1.5

_LONG_SECONDS = 2.0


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


def _once(call: Callable[[], Any]) -> Timing:
    started = time.perf_counter()
    value = call()
    return Timing(time.perf_counter() - started, value)


def _repeat(call: Callable[[], Any], sender: Connection) -> None:
    try:
        try:
            first = _once(call)
        finally:
            sender.send("the first call is done")
        # The first call also imports modules and copies the parent's pages, which only a long
        # one can ignore.
        times = [first.seconds] if first.seconds > _LONG_SECONDS else []
        while sum(times) < repeat_for and len(times) < 200:
            times.append(_once(call).seconds)
        sender.send(Timing(statistics.median(times), first.value))
    except Exception as error:
        sender.send(Timing(math.nan, failure=f"failed: {type(error).__name__}"))


def measure(call: Callable[[], Any], patience: float = math.inf) -> Timing:
    """Time `call`, repeated for a while, in a child process that is ended at the time-out.

    A shorter `patience` may replace the time-out.
    """
    seconds = min(timeout, patience)
    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)
    child = context.Process(target=_repeat, args=(call, sender))
    child.start()
    sender.close()
    try:
        if receiver.poll(seconds) and receiver.recv() and receiver.poll(2 * seconds + 2):
            return receiver.recv()
        return Timing(seconds, failure=f"over {seconds:.3g} s")
    except EOFError:
        return Timing(math.nan, failure="crashed")
    finally:
        child.kill()
        child.join()


def measure_in_turns(*calls: Callable[[], Any]) -> list[Timing]:
    """Each call's median over five turns, so that a drifting machine favours none of them.

    One turn has to do if it takes long.
    """
    turns = [[measure(call) for call in calls]]
    if all(timing.seconds < 10 for timing in turns[0]):
        turns += [[measure(call) for call in calls] for _ in range(4)]
    return [
        sorted(timings, key=lambda timing: timing.seconds)[len(turns) // 2]
        for timings in zip(*turns, strict=True)
    ]


def _status_bytes(field: str) -> int:
    lines = Path("/proc/self/status").read_text().splitlines()
    return next(1024 * int(line.split()[1]) for line in lines if line.startswith(field))


def peak_memory() -> int:
    """The most bytes that this process has had resident. Linux only."""
    return _status_bytes("VmHWM")


def extra_memory(call: Callable[[], Any]) -> int:
    """The most bytes by which `call` raises the resident memory. Linux only."""
    ctypes.CDLL(None).malloc_trim(0)
    Path("/proc/self/clear_refs").write_text("5")
    before = _status_bytes("VmRSS")
    call()
    return peak_memory() - before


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
