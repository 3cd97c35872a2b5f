"""Run the benchmark suites, or the ones named, and print Markdown tables."""

import argparse
import importlib
import os
import platform
from pathlib import Path

import harness

SUITES = sorted(path.stem for path in (Path(__file__).parent / "suites").glob("*.py"))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("suites", nargs="*", metavar="suite", help=", ".join(SUITES))
    parser.add_argument("--timeout", type=float, default=harness.timeout, help="seconds a solver")
    parser.add_argument("--seed", type=int, default=harness.seed)
    parser.add_argument("--repeat-for", type=float, default=harness.repeat_for, help="seconds")
    options = parser.parse_args()
    if unknown := set(options.suites) - set(SUITES):
        parser.error(f"no suite named {', '.join(sorted(unknown))}")
    harness.timeout, harness.seed = options.timeout, options.seed
    harness.repeat_for = options.repeat_for
    # Everyone gets one thread. The libraries read these as they load.
    for library in ("SEAWALL", "OMP", "OPENBLAS", "MKL", "RAYON"):
        os.environ[f"{library}_NUM_THREADS"] = "1"
    seawall = importlib.import_module("seawall")
    print(f"Seawall {seawall.__version__}, {seawall.kernels.isa()} build, {platform.platform()}")
    for suite in options.suites or SUITES:
        importlib.import_module(f"suites.{suite}").run()


if __name__ == "__main__":
    main()
