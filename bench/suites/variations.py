"""Less friendly CVaR problems, to show where the speed holds and where it does not."""

import os
import subprocess
import sys
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import harness
import seawall as sw
import workloads
from seawall import portfolio as pf

SIZE = 50_000, 148


def problems() -> dict[str, dict[str, Any]]:
    returns = workloads.heavy_tailed_returns(*SIZE, harness.seed)[0]
    rng, risk, mean = np.random.default_rng(harness.seed), pf.CVaR(returns), returns.mean(axis=0)
    ordered = returns[np.argsort(returns.sum(axis=1))]
    with_cash = np.column_stack([returns[:, 1:], np.full(SIZE[0], 0.001)])
    defaults = np.where(rng.random(SIZE) < rng.uniform(2e-4, 4e-3, SIZE[1]), -0.6, mean)
    neutral = pf.Constraints(lower=-0.1, upper=0.1, budget=0)
    return {
        "long-only, beta 0.95": {"risk": risk},
        "beta 0.5": {"risk": pf.CVaR(returns, 0.5)},
        "beta 0.99": {"risk": pf.CVaR(returns, 0.99)},
        "uneven probabilities": {"risk": pf.CVaR(returns, 0.95, rng.dirichlet(np.ones(SIZE[0])))},
        "sorted scenarios": {"risk": pf.CVaR(ordered)},
        "Fortran order": {"risk": pf.CVaR(np.asfortranarray(returns))},
        "float32": {"risk": pf.CVaR(returns.astype(np.float32))},
        "warm, after 100 rows change": {
            "risk": pf.CVaR(returns[100:]),
            "start": pf.optimize(risk=risk),
        },
        "a cash asset": {"risk": pf.CVaR(with_cash)},
        "turnover of at most 0.3": {"risk": risk, "trading": pf.Trading(1 / SIZE[1], 0, 0.3)},
        "long-short": {"risk": risk, "constraints": pf.Constraints(lower=-0.1)},
        "market-neutral, CVaR capped": {
            "mean": mean,
            "risk": risk,
            "max_risk": 0.02,
            "constraints": neutral,
        },
        "rare defaults": {"risk": pf.CVaR(defaults)},
        "semivariance": {"risk": pf.Semivariance(returns)},
        "mean shortfall": {"risk": pf.DownsideRisk(returns, order=1)},
    }


def held(problem: dict[str, Any]) -> int:
    return int(np.count_nonzero(pf.optimize(**problem).weights))


def run() -> None:
    table = harness.Table(
        "Variations at 50,000 x 148", "problem", "time", "against the first", "assets held"
    )
    first = None
    for name, problem in problems().items():
        timing = harness.measure(partial(held, problem))
        first = first or timing
        table.row(name, timing, f"{timing.seconds / first.seconds:.2g}", timing.value)
    for isa in sw.kernels.available_isas():
        environment = {**os.environ, "SEAWALL_ISA": isa}
        command = [sys.executable, "-m", "suites.variations", str(harness.seed)]
        printed = subprocess.check_output(command, env=environment, cwd=Path(__file__).parents[1])
        for name, seconds in zip(
            ("long-only", "long-short"), map(float, printed.split()), strict=True
        ):
            table.row(
                f"{name}, {isa} build",
                harness.Timing(seconds),
                f"{seconds / first.seconds:.2g}",
                None,
            )


if __name__ == "__main__":
    harness.seed = int(sys.argv[1])
    chosen = problems()
    for key in ("long-only, beta 0.95", "long-short"):
        print(harness.measure(partial(held, chosen[key])).seconds)
