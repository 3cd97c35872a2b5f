import io

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

from seawall import InfeasibleError, InputError, plot
from seawall import portfolio as pf

MEANS = {"up": np.array([0.03, 0.02, 0.0]), "down": np.array([0.0, 0.01, 0.02])}
COVARIANCE = np.diag([0.01, 0.04, 0.09])
RETURNS = np.random.default_rng(0).normal(0, 0.02, (40, 3))


@pytest.fixture
def ax():
    figure = Figure()
    yield figure.add_subplot()
    figure.savefig(io.BytesIO(), format="raw", dpi=20)


@pytest.fixture(scope="module")
def points():
    return pf.frontier(pf.Rivals(MEANS), COVARIANCE, points=5)


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


@pytest.mark.parametrize("model", [{}, {"mean": pf.Rivals(MEANS), "risk": COVARIANCE}])
def test_a_frontier_with_its_cross_evaluations(ax, points, model):
    assert plot.frontier(points, **model, ax=ax) is ax
    assert legend(ax) == ["frontier", "if up", "if down"]
    for line, mean in zip(ax.lines[1:], MEANS.values(), strict=True):
        assert_allclose(line.get_xdata(), points.weights**2 @ COVARIANCE.diagonal())
        assert_allclose(line.get_ydata(), points.weights @ mean)


def test_composition_stacks_long_and_short_apart(ax):
    means = dict(zip("abc", MEANS["up"], strict=True))
    points = pf.frontier(means, COVARIANCE, points=3, constraints=pf.Constraints(-0.5))
    plot.composition(points, most=2, ax=ax)
    assert legend(ax) == ["1 more", "c", "a"]
    assert_allclose(ax.get_ylim(), (-1, 2))


def test_scenario_weights(ax, points):
    plot.scenario_weights(points, ax=ax)
    assert legend(ax) == ["down", "up"]
    heights = ax.collections[0].get_paths()[0].vertices[:, 1]
    assert heights.max() == pytest.approx(points[-1].mean_case.scenario_weights["up"])


def test_the_loss_distribution(ax):
    plot.loss_distribution(RETURNS, [1, 0, 0], beta=0.9, ax=ax)
    losses = np.sort(-RETURNS[:, 0])
    assert_allclose([line.get_xdata()[0] for line in ax.lines], [losses[-5], losses[-4:].mean()])
    tail = [bar.get_height() for bar in ax.patches if bar.get_center()[0] > losses[-5]]
    assert sum(tail) == pytest.approx(0.1)
    assert sum(bar.get_height() for bar in ax.patches) == pytest.approx(1)


def test_actual_frontiers(ax, points):
    study = pf.ActualFrontiers(np.ones((2, 2, 1)), np.eye(2), np.array([[1, 4], [7, 14]]))
    plot.actual_frontiers({"mine": study}, truth=points, ax=ax)
    assert legend(ax) == ["mine", "true frontier"]
    assert_allclose(ax.lines[0].get_xydata(), [[2, 0.5], [3, 0.5]])


@pytest.mark.parametrize(
    "index",
    [
        range(40),
        [f"T{t}" for t in range(40)],
        pd.date_range("2024", periods=40, tz="Asia/Tokyo"),
        pd.period_range("2024", periods=40, freq="M"),
    ],
)
def test_backtests_share_one_time_axis(ax, index):
    def strategy(window):
        if len(window.returns) == 25:
            raise InfeasibleError("no way")
        return 1 / 3

    frame = pd.DataFrame(RETURNS, index)
    runs = {
        start: pf.backtest(frame, strategy, window=start, expanding=True, record_failures=True)
        for start in (30, 20)
    }
    _, late, early, failed = plot.wealth(runs, ax=ax).lines
    assert_allclose(early.get_ydata(), runs[20].wealth)
    assert list(late.get_xdata()) == list(early.get_xdata()[10:])
    assert list(failed.get_xdata()) == [early.get_xdata()[5]]


def test_bad_input(points):
    for call, cause in [
        (lambda: plot.frontier(points[0]), "one Frontier"),
        (lambda: plot.frontier(points, risk=COVARIANCE), "both a mean and a risk"),
        (lambda: plot.frontier(pf.variance_frontier(COVARIANCE, points=2)), "no returns"),
        (lambda: plot.composition(points[:0]), "empty"),
        (lambda: plot.scenario_weights(points, side="risk"), "no rival risks"),
        (lambda: plot.loss_distribution(RETURNS, [1, 0]), "has 2 assets"),
        (lambda: plot.wealth({}), "non-empty"),
    ]:
        with pytest.raises(InputError, match=cause):
            call()
