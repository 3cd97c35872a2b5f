import matplotlib.figure
import numpy as np
import pytest

import seawall as sw
from seawall import plot

RESULT = sw.cutting_planes(lambda x: (x @ x + 1, 2 * x), [1.0, 0.3], bounds=[(-1, 2)] * 2)


def lines(*arguments, **options):
    ax = matplotlib.figure.Figure().subplots()
    assert plot.convergence(RESULT, *arguments, ax=ax, **options) is ax
    return [line.get_xydata() for line in ax.lines]


def test_the_bounds_close_on_the_optimum():
    upper, lower = lines()
    assert upper[-1] == pytest.approx([RESULT.nit, 1], abs=1e-6)
    assert (lower[:, 1] <= 1).all()
    (gap,) = lines("gap", against="seconds")
    assert gap[:-1] == pytest.approx(np.c_[RESULT.history.seconds, (upper - lower)[:, 1]][:-1])


def test_a_result_without_a_history_is_refused():
    with pytest.raises(sw.InputError, match="must come from cutting_planes"):
        plot.convergence(sw.portfolio.optimize(risk=np.eye(2)))
