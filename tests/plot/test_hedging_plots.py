import numpy as np
import pytest
from matplotlib.figure import Figure

import seawall as sw
from seawall import hedging as hg
from seawall import plot


@pytest.mark.parametrize(("spot", "stock"), [(100, None), ({"ACME": 100, "BOLT": 90}, "BOLT")])
def test_the_error_curve_bottoms_out_at_the_worst_case(spot, stock):
    result = hg.hedge(hg.Options(spot, 100, 0.5, 0.2), step=0.02, objective="loss")
    ax = plot.hedging_error(result, stock=stock, ax=Figure().subplots())
    curves = {line.get_label(): line.get_ydata() for line in ax.lines}
    assert curves["minimax"].min() == pytest.approx(result.worst_error)


def test_a_backtest_shows_each_strategy_and_its_mean():
    paths = hg.simulate_paths(100, 0.2, days=10, paths=50, seed=0)
    result = hg.backtest(paths, strike=100, volatility=0.2, costs=0.01)
    ax = plot.hedging_profits(result, group=5, ax=Figure().subplots())
    assert [label.get_text() for label in ax.get_xticklabels()] == list(result.profits)
    means = [p.mean for p in result.summary(group=5).values()]
    np.testing.assert_allclose(ax.containers[0][0].get_ydata().astype(float), means)


@pytest.mark.parametrize("draw", [plot.hedging_error, plot.hedging_profits])
def test_another_result_is_refused(draw):
    with pytest.raises(sw.InputError, match="result must be"):
        draw(None)
