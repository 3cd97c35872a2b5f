import pickle
from functools import cache
from itertools import combinations

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog

import seawall as sw
import workloads
from adversary_oracle import members, vertices
from portfolio_oracle import Market, Twin, assert_agrees, mandate_rules, root, solve_with_clarabel
from seawall import portfolio as pf

SIZES = np.array([0, 0.1, 0.3, 0.6, 1])
SHOCK = pf.Shock(SIZES, [0.2, 0.1, 0.05, 0.02, 0], [0.9, 0.6, 0.3, 0.15, 0.12])
BOUNDS = list(zip(SHOCK.lower, SHOCK.upper, strict=True))
BETA = 0.8
APART = [pf.ExposureTier([0, 1], 0.15), pf.ExposureTier([2, 3], 0.3)]
OVERLAPPING = [pf.ExposureTier([0, 1, 2], 0.25), pf.ExposureTier([1, 2, 3], 0.2)]


@cache
def quantile_laws():
    """Each attainable VaR of the shock, with the least mean that goes with it."""
    found = [
        linprog(SIZES, [-1.0 * (size <= SIZES)], [BETA - 1], np.ones((1, 5)), [1], BOUNDS)
        for size in SIZES
    ]
    return [(size, f.fun) for size, f in zip(SIZES, found, strict=True) if f.success]


@cache
def tail_laws():
    """The largest CVaR of the shock, on a grid of means."""
    zeros, laws = np.zeros(5), []
    for mean in np.arange(0.037, 0.36, 0.002):
        rows = np.vstack([np.hstack([-np.eye(5), np.eye(5)]), np.r_[SIZES, zeros]])
        sums = np.kron(np.eye(2), np.ones(5))
        found = linprog(
            np.r_[zeros, -SIZES], rows, [*zeros, mean], sums, [1, 1 - BETA], BOUNDS + [(0, 1)] * 5
        )
        laws += [(-found.fun / (1 - BETA), mean)] if found.success else []
    return laws


def moves(laws, tiers, most, limit=1.0, n=4):
    """The vertices of size * exposures, for every law and every choice of assets."""
    rows, caps = members(tiers, n), np.array([tier.at_most for tier in tiers])
    tops = [limit * np.isin(range(n), chosen) for chosen in combinations(range(n), most)]
    found = [s * vertices(np.zeros(n), top, rows, caps / m) for s, m in laws for top in tops]
    return np.unique(np.concatenate(found).round(14), axis=0)


def check_attained(model, x, nominal, conditional):
    """The adversary's choices are allowed, and their own VaR or CVaR is the value."""
    case = pf.evaluate(x, risk=model).risk_case
    w, chances = case.exposures, case.shock_probabilities
    assert case.certified
    assert chances.sum() == pytest.approx(1)
    assert ((SHOCK.lower - 1e-12 <= chances) & (chances <= SHOCK.upper + 1e-12)).all()
    assert set(case.hits) == set(np.flatnonzero(w))
    assert len(case.hits) <= model.most
    assert np.abs(w).max() <= model.max_exposure + 1e-12
    assert model.two_sided or w.min() >= 0
    for tier in model.tiers:
        assert SIZES @ chances * np.abs(w)[list(tier.assets)].sum() <= tier.at_most + 1e-12
    errors = w * (np.abs(nominal) if model.errors == "proportional" else 1)
    losses = model.reference - nominal @ x + SIZES * (errors @ x)
    var = max(loss for loss in losses if chances[losses >= loss].sum() >= 1 - BETA - 1e-12)
    cvar = var + chances @ np.maximum(losses - var, 0) / (1 - BETA)
    assert (case.var, case.value) == pytest.approx((var, cvar if conditional else var), abs=1e-10)
    assert case.mean @ x == pytest.approx(model.reference - chances @ losses)
    return case.value


@pytest.mark.parametrize("conditional", [False, True])
@pytest.mark.parametrize("seed", range(12))
def test_the_adversary_equals_brute_force(seed, conditional):
    rng = np.random.default_rng(seed)
    tiers = [[], APART, OVERLAPPING, [*OVERLAPPING[:1], pf.ExposureTier([0], 0)]][seed % 4]
    most, limit = int(rng.integers(1, 5)), rng.choice([0.7, 1, 2])
    nominal, two_sided = rng.uniform(-0.3, 1, 4), seed < 8
    errors = str(rng.choice(["proportional", "constant"]))
    model = (pf.AmbiguousCVaR if conditional else pf.AmbiguousVaR)(
        nominal, SHOCK, BETA, errors=errors, max_exposure=limit, most=most, tiers=tiers,
        reference=0.1, two_sided=two_sided,
    )  # fmt: skip
    every = moves(tail_laws() if conditional else quantile_laws(), tiers, most, limit)
    every *= np.abs(nominal) if errors == "proportional" else 1
    for x in rng.uniform(-0.3, 1, (5, 4)) * (rng.random((5, 4)) < 0.9):
        damage = check_attained(model, x, nominal, conditional) - 0.1 + nominal @ x
        brute = (every @ (np.abs(x) if two_sided else x)).max()
        # An attained value is not too high; the grid of means can only fall short of it.
        assert brute - 1e-10 <= damage <= brute * (1.02 if conditional else 1) + 1e-10


@pytest.mark.parametrize("tiers", [APART, OVERLAPPING])
def test_the_discretised_milp_of_the_slides_brackets_the_var(tiers):
    gains, steps = np.array([0.4, 0.3, 0.25, 0.1]), 100
    chances, w, damage = cp.Variable(5), cp.Variable(4, nonneg=True), cp.Variable()
    point, level, used = (cp.Variable(size, boolean=True) for size in (5, steps, 4))
    means = np.arange(1, steps + 1) / steps
    rules = [cp.sum(chances) == 1, chances >= SHOCK.lower, chances <= SHOCK.upper]
    rules += [cp.sum(point) == 1, cp.sum(level) == 1, cp.sum(used) <= 2, w <= used]
    rules += [np.triu(np.ones((5, 5))) @ chances >= (1 - BETA) * point]
    rules += [damage <= SIZES * (gains @ w) + 1 - point, SIZES @ chances <= means @ level]
    rules += [cp.sum(w[list(t.assets)]) <= (t.at_most / means) @ level for t in tiers]
    rounded = cp.Problem(cp.Maximize(damage), rules).solve(cp.SCIPY)
    model = pf.AmbiguousVaR(np.zeros(4), SHOCK, BETA, errors="constant", most=2, tiers=tiers)
    least_mean = min(mean for _, mean in quantile_laws())
    exact = pf.evaluate(gains, risk=model).risk
    assert rounded - 1e-6 <= exact <= rounded * (1 + 1 / (steps * least_mean))


def var_twin(nominal, tiers):
    every = moves(quantile_laws(), tiers, 2) * np.abs(nominal)
    model = pf.AmbiguousVaR(nominal, SHOCK, BETA, most=2, tiers=tiers)
    return Twin(model, lambda x, _: cp.max(every @ cp.abs(x)) - nominal @ x)


def near_nominal_optimum(twin, market, lower):
    x = cp.Variable(4)
    rules = [cp.sum(x) == 1, x >= lower]
    cost = 0.2 * cp.sum_squares(root(market.covariance) @ x) - market.center @ x
    best = solve_with_clarabel(cost, rules)
    rules.append(cost <= best + 0.05 * abs(best))
    return solve_with_clarabel(twin.expression(x, rules), rules), best + 0.05 * abs(best)


def near_nominal(model, market, **options):
    options = {"risk_aversion": 0.2, "slack": 0.05, "tol": 1e-7, **options}
    return pf.optimize_near_nominal(model, market.center, market.covariance, **options)


@pytest.mark.parametrize("averaging", [1, 0.3])
@pytest.mark.parametrize("method", ["exact", "linearized"])
@pytest.mark.parametrize("seed", range(6))
def test_the_least_var_near_the_optimum_equals_the_enumerated_set(seed, method, averaging):
    market, lower = Market(4, 50, seed), -0.5 * (seed % 2)
    twin = var_twin(market.center, [[], APART, OVERLAPPING][seed % 3])
    optimum, level = near_nominal_optimum(twin, market, lower)
    book = pf.Constraints(lower=lower)
    result = near_nominal(twin.model, market, constraints=book, method=method, averaging=averaging)
    assert result.objective == pytest.approx(optimum, abs=2e-8)
    assert result.nominal.objective <= result.nominal_objective <= level + 1e-9
    assert (result.history.lower <= optimum + 1e-8).all()
    assert (result.history.upper >= optimum - 1e-8).all()


@pytest.mark.parametrize("tiers", [[], APART, OVERLAPPING])
def test_the_least_cvar_near_the_optimum_equals_the_enumerated_set(tiers):
    market = Market(4, 50, 3)
    model = pf.AmbiguousCVaR(market.center, SHOCK, BETA, most=2, tiers=tiers)
    result = near_nominal(model, market)
    every = moves(tail_laws(), tiers, 2) * np.abs(market.center)
    twin = Twin(model, lambda x, _: cp.max(every @ x) - market.center @ x)
    optimum, _ = near_nominal_optimum(twin, market, 0)
    assert optimum - 1e-8 <= result.objective <= optimum + 1e-4
    check_attained(model, result.weights, market.center, conditional=True)


@pytest.mark.parametrize("tiers", [[], APART, OVERLAPPING])
def test_it_is_a_risk_like_any_other(tiers):
    market = Market(4, 50, 1)
    twin = var_twin(market.center, tiers)
    assert_agrees(4, None, twin)
    constraints, trading, limits = market.random_mandate()
    assert_agrees(4, market.mean("tail"), twin, constraints, trading, limits, risk_aversion=2)


@pytest.mark.parametrize("seed", range(8))
def test_any_threat_near_any_nominal_model_agrees_with_clarabel(seed):
    n = [6, 50][seed % 2]
    market = Market(n, 200, seed)
    threat = market.risk(["cvar", "rival variances", "downside", "factor"][seed // 2])
    mean, risk = market.mean(["nominal", "tail", "box"][seed % 3]), market.risk("variance")
    book = pf.Constraints(lower=-0.1, gross=1.3) if seed > 3 else pf.Constraints(upper=0.3)
    trading = pf.Trading(market.benchmark, 0.002)
    result = pf.optimize_near_nominal(
        threat.model, mean.model, risk.model, risk_aversion=0.1, constraints=book, trading=trading
    )
    x = cp.Variable(n)
    rules, best = mandate_rules(x, book, trading), result.nominal.objective
    cost = 0.1 * risk.expression(x, rules) - mean.expression(x, rules)
    rules.append(cost + 0.002 * cp.norm1(x - market.benchmark) <= best + 0.01 * abs(best))
    optimum = solve_with_clarabel(threat.expression(x, rules), rules)
    assert result.objective == pytest.approx(optimum, rel=2e-6)


@pytest.mark.parametrize("kind", [pf.AmbiguousVaR, pf.AmbiguousCVaR])
def test_overlapping_tiers_on_many_positions_leave_a_safe_value(kind):
    market = workloads.market(30)
    tiers = [pf.ExposureTier(range(18), 0.3), pf.ExposureTier(range(0, 30, 2), 0.25)]
    model = kind(market.mean, SHOCK, BETA, most=4, tiers=tiers)
    risk = np.diag(market.specific_variance)
    result = pf.optimize_near_nominal(model, market.mean, risk, risk_aversion=20, tol=1e-4)
    exact = check_attained(model, result.weights, market.mean, kind is pf.AmbiguousCVaR)
    assert np.count_nonzero(result.weights) > 20
    assert result.lower_bound - 1e-12 <= exact <= result.objective + 1e-12


def test_a_search_that_the_time_limit_stops_is_not_certified():
    x = np.array([0.1, 0.4, 0.3, 0.2])
    model = pf.AmbiguousCVaR(np.ones(4), SHOCK, BETA, most=2, tiers=OVERLAPPING)
    with pytest.raises(sw.ConvergenceError, match="time limit") as caught:
        pf.optimize(risk=model, constraints=pf.Constraints(lower=x, upper=x), time_limit=0)
    stopped = caught.value.result
    assert not stopped.risk_case.certified
    assert stopped.lower_bound - 1e-12 <= pf.evaluate(x, risk=model).risk < stopped.risk


def test_screened_assets_labels_pickling_and_stopping_early():
    market = workloads.market(120)
    mean = pd.Series(market.mean, [f"s{j}" for j in range(120)])
    risk = pf.FactorVariance(market.loadings, market.specific_variance)
    tiers = [pf.ExposureTier(mean.nlargest(12).index, 0.3)]
    model = pickle.loads(pickle.dumps(pf.AmbiguousVaR(mean, SHOCK, BETA, most=5, tiers=tiers)))
    exact = pf.optimize_near_nominal(model, market.mean, risk, risk_aversion=1)
    assert list(exact.weights.index) == list(mean.index)
    assert exact.risk < pf.evaluate(exact.nominal, risk=model).risk
    assert "nominal optimum" in str(pickle.loads(pickle.dumps(exact)))
    with pytest.raises(sw.ConvergenceError, match="iteration limit") as caught:
        pf.optimize_near_nominal(
            model, mean, risk, risk_aversion=1, method="linearized", max_iterations=15
        )
    early = caught.value.result
    assert early.lower_bound <= exact.objective <= early.objective
    assert early.nominal_objective <= 0.99 * early.nominal.objective + 1e-10


@pytest.mark.parametrize("kind", [pf.AmbiguousVaR, pf.AmbiguousCVaR])
def test_an_adversary_without_room_leaves_the_nominal_loss(kind):
    for model in (
        kind([1, 2], pf.Shock([0.0]), tiers=[pf.ExposureTier([0], 0)]),
        kind([1, 2], SHOCK, most=0),
        kind([1, 2], SHOCK, max_exposure=0),
        kind([1, 2], SHOCK, tiers=[pf.ExposureTier([0, 1], 0)]),
    ):
        assert pf.optimize(risk=model).risk == pytest.approx(-2)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: pf.Shock([0, 1], 0.6), "empty: the lower bounds sum to 1.2"),
        (lambda: pf.Shock([0, 1], 0, 0.4), "empty: the upper bounds sum to 0.8"),
        (lambda: pf.Shock([0, 1], [0.5, 0], [0.4, 1]), r"empty: lower\[0\]"),
        (lambda: pf.Shock([1, 0]), "ascending"),
        (lambda: pf.Shock(np.arange(1001)), "at most 1,000"),
        (lambda: pf.ExposureTier([0], -1), "set empty"),
        (lambda: pf.AmbiguousVaR([1, 2], SIZES), "must be a Shock"),
        (lambda: pf.AmbiguousVaR([1, 2], SHOCK, 1), "beta"),
        (lambda: pf.AmbiguousVaR([1, 2], SHOCK, tiers=[pf.Tier([0], 0.9)]), "ExposureTiers"),
        (lambda: near_nominal(np.eye(4), Market(4, 9, 0), slack=0), "slack"),
        (lambda: near_nominal(np.eye(3), Market(4, 9, 0)), "assets"),
        (
            lambda: pf.optimize_near_nominal(
                np.eye(2), [1, 2], pf.CVaR(np.eye(2)), risk_aversion=1, method="linearized"
            ),
            "needs a covariance",
        ),
    ],
)
def test_bad_input_is_named(make, message):
    with pytest.raises(sw.InputError, match=message):
        make()
