import numpy as np
import pytest
from matplotlib.figure import Figure

from seawall import InputError, alm, plot

CURVE = alm.YieldCurve([1, 10], [0.03, 0.04])
PROBLEM = ([alm.Bond(0, 1), alm.Bond(0, 9)], alm.CashFlows([5], [100]), CURVE)
RIVALS = {"up": 0.01, "steeper": [0, 0.01], "flatter": [0.01, 0]}


def drawn(draw, result):
    ax = draw(result, ax=Figure().subplots())
    return {line.get_label(): line.get_ydata() for line in ax.lines}


def test_an_immunization_shows_its_worst_curve():
    result = alm.immunize(*PROBLEM, RIVALS)
    assert drawn(plot.scenario_surplus, result)["worst case"] == pytest.approx(result.surplus.min())
    curves = drawn(plot.worst_curve, result)
    assert curves["today"] == pytest.approx([3, 4])
    assert curves["worst case"] == pytest.approx(100 * result.worst_curve.rates)


@pytest.mark.parametrize("branching", [[2, 2], [6, 6]])
def test_a_tree_shows_its_worst_path(branching):
    tree = alm.ScenarioTree.regular(branching)
    result = alm.multistage_portfolio(
        tree, np.random.default_rng(0).normal(0, 0.1, (tree.nodes, 2))
    )
    lines = drawn(plot.wealth_paths, result)
    assert lines["worst path"][-1] == pytest.approx(result.surplus.min())
    assert lines["mean"][-1] == pytest.approx(result.expected_surplus)
    assert drawn(plot.scenario_surplus, result)["worst case"] == pytest.approx(result.surplus.min())


@pytest.mark.parametrize("draw", [plot.scenario_surplus, plot.worst_curve, plot.wealth_paths])
def test_a_result_without_scenarios_is_refused(draw):
    with pytest.raises(InputError, match="result must"):
        draw(alm.match_duration(*PROBLEM))
