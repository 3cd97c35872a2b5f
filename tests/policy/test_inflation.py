"""The inflation model against Parpas et al. (2006), corrected, and against its equations."""

import itertools
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize

import seawall as sw
from seawall.policy import InflationModel

EURO = 0.77, 0.40, 0.34, 0.84, 0.96
MODEL = InflationModel(*EURO)
MEAN_RULE, PRINTED_RULE = (1.857, 1.930), (5.217, 1.873)
DEADBEAT = 1 / (0.34 * 0.40), 0.77 / 0.40
RULES = [MEAN_RULE, PRINTED_RULE, DEADBEAT, (0, 0), (0, 0.77 / 0.40), (20, -3), (-4, 9), (10, 0)]


def simulated_loss(rule, shocks, delta=0.0, discount=0.9, weight=0.5):
    p = y = loss = 0.0
    for t in range(shocks.shape[-2]):
        y = delta + 0.77 * y - 0.40 * (rule[0] * p + rule[1] * y) + shocks[..., t, 0]
        p = p + 0.34 * y + shocks[..., t, 1]
        loss = loss + discount**t * (weight * p**2 + (1 - weight) * y**2)
    return loss


def patterns(shocks):
    signs = np.where(shocks * np.sign(shocks[:, :1, :1]) > 0, "+", "-")
    return {" ".join(map("".join, path.T)) for path in signs}


@pytest.mark.parametrize(("scale", "loss"), [(0.5, 4.013227), (1, 16.052908), (1.5, 36.119044)])
def test_table_3(scale, loss):
    result = InflationModel(*EURO[:3], 0.84 * scale, 0.96 * scale).mean_variance_rule()
    assert_allclose(result.x, [1.857057, 1.929953], atol=2e-5)
    assert result.fun == pytest.approx(loss, abs=1e-6)


def test_variance_includes_the_covariances():
    assert MODEL.loss_variance(MEAN_RULE) == pytest.approx(60.6963, abs=1e-4)
    result = MODEL.mean_variance_rule(risk_aversion=np.inf)
    assert_allclose([*result.x, result.fun], [2.81319, 2.17165, 52.1577], atol=1e-4)


def test_moments_match_simulation_with_an_intercept():
    model = InflationModel(*EURO, delta=1.07)
    losses = simulated_loss(MEAN_RULE, model.random_shocks(100_000, seed=1), 1.07)
    assert model.expected_loss(MEAN_RULE) == pytest.approx(losses.mean(), rel=5e-3)
    assert model.loss_variance(MEAN_RULE) == pytest.approx(losses.var(), rel=3e-2)


@pytest.mark.parametrize(
    ("rule", "value", "pattern"),
    [
        (PRINTED_RULE, 45.062012, "++-+-+-+-+-+-+-+-+-- " + "+" * 20),
        (MEAN_RULE, 82.485852, "+" * 18 + "-- " + "+" * 20),
    ],
)
def test_worst_cases_of_the_printed_rules(rule, value, pattern):
    worst = MODEL.worst_case(rule)
    assert worst.value == worst.upper_bound == pytest.approx(value, abs=1e-6)
    assert (worst.certified, worst.truncated, len(worst.shocks)) == (True, False, 2)
    assert patterns(worst.shocks) == {pattern}


def test_minimax_rule_has_six_maximisers():
    result = MODEL.minimax_rule()
    assert_allclose([*result.x, result.fun], [4.99722296, 1.81887203, 44.81781207], atol=1e-7)
    assert result.certified
    assert len(result.worst_cases) == len(MODEL.worst_case(result.x).shocks) == 6
    assert patterns(result.worst_cases) == {
        "++-++-+-++----++++-- +++++++++++----+++++",
        "++-+-++-+-++-++-++-- ++++++++++++++++++++",
        "++-+-++-+-+-++----++ +++++++++++++++-----",
    }
    replies = sorted(MODEL.best_reply(path, start=result.x).fun for path in result.worst_cases)
    assert_allclose(replies[::2], [42.280, 44.009, 44.808], atol=1e-3)
    assert pickle.loads(pickle.dumps(result)).fun == result.fun


@pytest.mark.parametrize(
    ("changes", "mean", "minimax"),
    [
        ({"with_delta": True}, (2.7313, 2.3377, 20.6790), (5.6900, 1.8209, 51.6547)),
        ({"horizon": 19}, (1.8515, 1.9308, 15.7669), (4.9690, 1.8142, 44.0888)),
    ],
)
def test_other_conventions(changes, mean, minimax):
    model = pickle.loads(pickle.dumps(InflationModel.estimated("euro_area", **changes)))
    for result, wanted in ((model.mean_variance_rule(), mean), (model.minimax_rule(), minimax)):
        assert_allclose([*result.x, result.fun], wanted, atol=1e-4)


@pytest.mark.parametrize("economy", ["us_oecd", "us_cbo", "us_cbo_1960"])
def test_no_nearby_rule_beats_the_minimax_rule(economy):
    model = InflationModel.estimated(economy, horizon=10)
    result = model.minimax_rule()
    for step in np.random.default_rng(0).normal(size=(20, 2)) * np.logspace(-4, 0, 20)[:, None]:
        assert model.worst_case(result.x + step).value >= result.fun * (1 - 1e-10)


@pytest.mark.parametrize("horizon", [1, 2, 7])
@pytest.mark.parametrize("delta", [0, 1.07])
@pytest.mark.parametrize("sizes", [(0.84, 0.96), (0, 0.96), (0, 0)])
def test_short_horizons_agree_with_enumeration(horizon, delta, sizes):
    model = InflationModel(*EURO[:3], *sizes, delta, horizon)
    choices = [{size, -size} for size in sizes * horizon]
    vertices = np.reshape(list(itertools.product(*choices)), (-1, horizon, 2))
    for rule in RULES:
        losses, worst = simulated_loss(rule, vertices, delta), model.worst_case(rule)
        assert worst.value == pytest.approx(losses.max(), rel=1e-12)
        assert len(worst.shocks) == (losses >= losses.max() * (1 - 1e-9)).sum()
        assert_allclose(model.simulate(rule, vertices).losses.sum(axis=1), losses, atol=1e-12)


def test_a_rule_cannot_matter_in_one_period():
    result = InflationModel(*EURO, horizon=1).minimax_rule()
    assert result.fun == pytest.approx((0.84**2 + (0.34 * 0.84 + 0.96) ** 2) / 2)


def test_ties_beyond_the_limit_are_flagged():
    worst = InflationModel(*EURO, weight=0).worst_case((0, 0.77 / 0.40), max_listed=50)
    assert worst.value == pytest.approx(0.84**2 * (1 - 0.9**20) / 0.1)
    assert (worst.certified, worst.truncated, len(worst.shocks)) == (True, True, 50)


def test_table_4():
    table = MODEL.cross_evaluate({"printed": PRINTED_RULE, "mean": MEAN_RULE}, scales=[0.5, 1, 1.5])
    assert_allclose(table.expected_loss[0], [6.583485, 26.333940, 59.251364], atol=1e-6)
    assert_allclose(table.worst_case[1], [20.621463, 82.485852, 185.593167], atol=1e-6)
    assert table.certified.all()
    assert "45.062" in str(table)


def test_free_shocks_are_infinite_below_the_threshold():
    assert MODEL.h_infinity_threshold(PRINTED_RULE) == pytest.approx(1.9610, abs=1e-4)
    assert MODEL.h_infinity_threshold(MEAN_RULE) == pytest.approx(2.1892, abs=1e-4)
    below = MODEL.worst_case(PRINTED_RULE, gamma=1.96, bounded=False)
    assert (below.value, below.shocks.shape) == (np.inf, (0, 20, 2))
    assert MODEL.worst_case(PRINTED_RULE, gamma=1.97, bounded=False).value == 0
    with pytest.raises(sw.UnboundedError, match="maximum is infinite"):
        MODEL.minimax_rule(gamma=1, bounded=False)


def test_least_threshold():
    result = MODEL.h_infinity_rule()
    peer = minimize(MODEL.h_infinity_threshold, MEAN_RULE, method="Nelder-Mead", tol=1e-9)
    assert result.fun == pytest.approx(peer.fun, abs=1e-7)


@pytest.mark.parametrize("bounded", [True, False])
@pytest.mark.parametrize("gamma", [0.3, 0.8, 1.3, 2.5])
def test_h_infinity_form_against_local_searches(gamma, bounded):
    model = InflationModel(*EURO, delta=1.07, horizon=4)
    worst = model.worst_case(PRINTED_RULE, gamma=gamma, bounded=bounded)
    if not bounded and gamma < model.h_infinity_threshold(PRINTED_RULE):
        assert worst.value == np.inf
        return

    def gain(w):
        return gamma**2 * w @ w - simulated_loss(PRINTED_RULE, w.reshape(4, 2), 1.07)

    box = [(-0.84, 0.84), (-0.96, 0.96)] * 4 if bounded else None
    starts = model.random_shocks(12, bounded=True, seed=0).reshape(12, 8)
    best = max(-minimize(gain, w, bounds=box).fun for w in starts)
    assert best - 1e-9 <= worst.value <= worst.upper_bound
    assert worst.value == pytest.approx(-gain(worst.shocks[0].ravel()))
    assert worst.certified or gamma < 2.5


@pytest.mark.parametrize(("gamma", "bounded"), [(2.0, False), (2.5, True), (1.0, True)])
def test_h_infinity_rules_are_local_minima(gamma, bounded):
    model = InflationModel(*EURO, delta=1.07, horizon=8)
    result = model.minimax_rule(gamma=gamma, bounded=bounded)
    for step in 1e-2 * np.random.default_rng(0).normal(size=(8, 2)):
        assert model.worst_case(result.x + step, gamma=gamma, bounded=bounded).value >= result.fun


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: InflationModel(np.nan, *EURO[1:]), "rho is NaN"),
        (lambda: InflationModel(*EURO[:3], -1, 1), "sigma_u must be at least 0"),
        (lambda: InflationModel(*EURO, horizon=0), "horizon"),
        (lambda: InflationModel(*EURO, horizon=10**9), "horizon must be at most 500"),
        (lambda: InflationModel(*EURO, weight=2), "weight"),
        (lambda: InflationModel.estimated("mars"), "economy must be one of"),
        (lambda: MODEL.worst_case([1, 2, 3]), "rule must be a vector of length 2"),
        (lambda: MODEL.expected_loss([1, np.nan]), r"rule\[1\] is NaN"),
        (lambda: MODEL.worst_case([1e30, 0]), "overflows"),
        (lambda: MODEL.worst_case(MEAN_RULE, gamma=-1), "gamma"),
        (lambda: MODEL.simulate(MEAN_RULE, np.zeros((2, 20))), "shocks must be"),
        (lambda: MODEL.cross_evaluate({}), "rules must be"),
        (lambda: MODEL.cross_evaluate(scales=[1, -1]), r"scales\[1\] is negative"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(sw.InputError, match=message):
        call()


def test_table_1():
    assert repr(InflationModel.estimated("us_cbo_1960", with_delta=True, horizon=8)) == (
        "InflationModel(rho=0.63, xi=0.23, alpha=0.31, sigma_u=1.8, sigma_e=1.06, delta=0.64, "
        "horizon=8, discount=0.9, weight=0.5, initial_state=[0.0, 0.0])"
    )
