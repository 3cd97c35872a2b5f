"""The calendar of a history: how long its periods are, and where weeks and months begin."""

from typing import Any

import numpy as np

from seawall._base.checks import Indices, as_number

CALENDAR_UNITS = ("week", "month", "quarter", "year")
PERIOD_NAMES: dict[float, str] = {
    365: "day",
    252: "day",
    52: "week",
    12: "month",
    4: "quarter",
    1: "year",
}
# The least and the most days in a typical period, by the number of periods in a year.
_DAYS = {52: (6, 8), 26: (13, 15), 12: (28, 32), 4: (88, 93), 2: (180, 185), 1: (363, 367)}
# Day 0 of NumPy's calendar, 1 January 1970, was a Thursday.
_DAYS_AFTER_MONDAY = 3


def as_days(periods: Any) -> Any:
    """The local date on which each period ends, or None if the labels are not dates."""
    if periods is None or not len(periods):
        return None
    if hasattr(periods, "to_timestamp"):
        periods = periods.to_timestamp(how="end")
    if getattr(periods, "tz", None) is not None:
        periods = periods.tz_localize(None)
    labels = np.asarray(periods)
    if labels.dtype.kind == "M":
        return labels.astype("datetime64[D]")
    if labels.dtype.kind == "O" and all(hasattr(label, "toordinal") for label in labels):
        return np.array([label.isoformat()[:10] for label in labels], "datetime64[D]")
    return None


def periods_in_a_year(periods: Any, given: Any = None) -> float | None:
    """What was given, or else what the dates show. Periods shorter than a day show nothing."""
    if given is not None:
        return as_number(given, "periods_per_year", above=0)
    days = as_days(periods)
    if days is None or len(days) < 2:
        return None
    steps = np.abs(np.diff(days).astype(int))
    typical = np.median(steps)
    if typical == 1 and steps.all():
        # A market that shuts for two days in seven has 252, whichever days those are.
        return 365.0 if steps.mean() < 1.1 and len(days) > 5 else 252.0
    usual = (count for count, (least, most) in _DAYS.items() if least <= typical <= most)
    return next(map(float, usual), None)


def first_of_each(days: Any, unit: str) -> Indices:
    """The places of the first date, and of each that begins another week, month, and so on."""
    if unit == "week":
        counts = (days.astype(int) + _DAYS_AFTER_MONDAY) // 7
    else:
        counts = days.astype("datetime64[M]").astype(int) // {"month": 1, "quarter": 3}.get(
            unit, 12
        )
    return np.flatnonzero(np.diff(counts, prepend=counts[0] - 1))
