"""The risk that income arrives in other periods than the liabilities fall due."""

import math
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from seawall._base.checks import Array, Indices, as_number
from seawall.alm._inputs import require_table
from seawall.solvers.sparse import Affine, Program


@dataclass(frozen=True)
class TimingRisk:
    """A charge on the gaps, period by period, between asset and liability payments.

    Each payment counts as its present value times its date. The risk on a curve is the sum of the
    squared gaps, and the charge is `weight` times the risk over the liabilities' present value.

    Attributes:
        period: The length of a period in years. A payment on a boundary is in the earlier one.
        horizon: The last date that counts. By default all do.
        pooled: Add up a period's asset payments before comparing. If false, each is compared
            with the period's liabilities on its own.
        downside: Count only the gaps in which the assets fall short.
    """

    weight: float = 1.0
    _: KW_ONLY
    period: float = 1.0
    horizon: float | None = None
    pooled: bool = True
    downside: bool = False

    def __post_init__(self) -> None:
        as_number(self.weight, "the timing weight", least=0)
        as_number(self.period, "the timing period", least=1e-6)
        if self.horizon is not None:
            as_number(self.horizon, "the timing horizon", above=0)


def timing_gaps(
    timing: TimingRisk, times: Array, flows: Any, factors: Array, holdings: Affine
) -> Affine:
    """(curves, gaps) Given sparse (dates, assets + 1) flows and (curves, dates) factors."""
    counted = (times > 0) & (times <= (math.inf if timing.horizon is None else timing.horizon))
    times, flows = times[counted], flows[counted]
    if not len(times):
        return Affine(np.zeros((len(factors), 1)))
    weighted = factors[:, counted] * times
    require_table(len(factors), "curves", 10 * flows.nnz, "timing entries")
    _, period = np.unique(np.ceil(times / timing.period - 1e-9), return_inverse=True)

    def by_period(terms: Affine, periods: Indices) -> Affine:
        count = int(period[-1]) + 1
        groups = (np.arange(len(factors))[:, None] * count + periods).ravel()
        return terms.reshape(-1).sum_by(groups, len(factors) * count).reshape(-1, count)

    owed = by_period(Affine(weighted * flows[:, [-1]].toarray().ravel()), period)
    income = flows[:, :-1].tocoo()
    income.eliminate_zeros()
    dates, assets = income.row, income.col
    received: Affine = holdings[assets] * (weighted[:, dates] * income.data)
    if timing.pooled:
        return by_period(received, period[dates]) - owed
    return received - owed[:, period[dates]]


def charged_gaps(timing: TimingRisk, program: Program, gaps: Affine) -> Affine:
    """Terms whose squares add up to the charge."""
    if timing.downside:
        shortfalls = program.variables(gaps.shape, lower=0)
        program.require(shortfalls + gaps, lower=0)
        gaps = shortfalls
    return gaps * math.sqrt(timing.weight)


def timing_risks(timing: TimingRisk, gaps: Array) -> Array:
    """(curves,) The risk on each curve."""
    risks: Array = np.square(np.minimum(gaps, 0) if timing.downside else gaps).sum(axis=1)
    return risks
