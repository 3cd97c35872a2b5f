"""Immunise a synthetic pension's payments against every curve in a file of par yields,
then rebalance a synthetic fund against a range of curves.

Usage: python pension_immunization.py [FILE]

The file has the layout of the US Treasury's daily par yield curve rates: a date, then yields in
percent under headings such as "3 Mo" and "10 Yr". The default file is synthetic.
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

from seawall import alm, io, plot


def years(heading: str) -> float:
    number, unit = heading.split()
    return float(number) / (12 if unit.startswith("Mo") else 1)


path = sys.argv[1] if len(sys.argv) > 1 else Path(__file__).with_name("synthetic_par_yields.csv")
curves = {}
for date, row in io.read_table(path, quiet=True).dropna(how="all").iterrows():
    quoted = row.dropna().rename(years).sort_index()
    curves[f"{date:%Y-%m-%d}"] = alm.YieldCurve.from_par_yields(
        quoted.index, quoted / 100, extrapolate=True
    )
date = max(curves)
today = curves.pop(date)

months = np.arange(1, 30 * 12 + 1) / 12
pension = alm.CashFlows(months, 1e6 * np.exp(-(((months - 8) / 12) ** 2)))
bonds = {f"{term}-year": alm.Bond(0.05, term, frequency=2) for term in (1, 2, 3, 5, 7, 10, 20, 30)}
print(f"The pension is worth {pension.value(today):,.0f}; duration {pension.duration(today):.2f}")

minimax = alm.immunize(bonds, pension, today, curves, two_sided=True)
classical = alm.match_duration(bonds, pension, today, compounding="semiannual")
print(f"\n{'Face value':12}{'minimax':>14}{'duration match':>16}")
for name, first, second in zip(bonds, minimax.holdings, classical.holdings, strict=True):
    print(f"{name:12}{100 * first:14,.0f}{100 * second:16,.0f}")

held = classical.holdings
matched = alm.immunize(
    bonds, pension, today, curves, two_sided=True, funding_ratio=None, lower=held, upper=held
)
print(f"\nLargest change in the surplus over {len(curves)} curves")
for label, result in (("minimax", minimax), ("duration match", matched)):
    print(f"{label:16}{result.worst_loss:12,.0f} on the curve of {result.worst_scenario}")

# A fund that holds only the shortest and the longest of some dated bonds, and pays to trade.
year = int(date[:4])
notes = {
    f"5% of {year + term}": alm.Bond(0.05, f"{year + term}-11-15", frequency=2, today=date)
    for term in (2, 5, 7, 10, 15, 20, 29)
}
first, *_, last = notes
fund = {name: 0.51 * pension.value(today) / notes[name].value(today) for name in (first, last)}
shifts = alm.CurveRange(-0.02, 0.02, max_step=0.005)
kept = alm.immunize(notes, pension, today, shifts, current=fund, lower=fund)
moved = alm.immunize(notes, pension, today, shifts, current=fund, costs=0.001)
print(f"\n{'Rebalancing':12}{'face traded':>16}")
for name, units in zip(notes, moved.trades, strict=True):
    print(f"{name:12}{100 * units:16,.0f}")
print(
    f"For {moved.trading_cost:,.0f} in costs, the worst loss falls from {kept.worst_loss:,.0f} "
    f"to at most {moved.loss_bound:,.0f}"
)

figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4), layout="constrained")
plot.worst_curve(minimax, ax=left)
plot.scenario_surplus(minimax, ax=right)
figure.savefig("pension_immunization.png")
