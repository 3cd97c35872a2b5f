import matplotlib.figure
import pytest

import seawall as sw
from seawall import plot

MODEL, RULE = sw.policy.InflationModel.estimated("euro_area"), (5.217, 1.873)


def lines(*arguments, **options):
    ax = matplotlib.figure.Figure().subplots()
    assert plot.policy_paths(MODEL, RULE, *arguments, ax=ax, **options) is ax
    return [line.get_ydata() for line in ax.lines]


def test_the_worst_cases_end_above_the_random_paths():
    ends = [line[-1] for line in lines(random_paths=5)]
    assert ends[5:] == pytest.approx([45.062012] * 2)
    assert max(ends[:5]) < 45


def test_given_shocks_and_penalties():
    path = MODEL.random_shocks(1, seed=0)[0]
    (line,) = lines("interest rate", shocks=path, random_paths=0)
    assert line == pytest.approx(MODEL.simulate(RULE, path).controls[:, 0])
    assert len(lines("inflation", gamma=1, random_paths=0)) == 2
    assert len(lines("inflation", gamma=3, random_paths=0)) == 1
    with pytest.raises(sw.InputError, match="variable must be one of 'inflation'"):
        lines("prices")
