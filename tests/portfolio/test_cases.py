"""Independently computed answers for the models of Rustem and Howe (2002), chapter 9.

The book minimises -alpha return + (1 - alpha) risk, which is alpha times our objective.
"""

import json
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import seawall as sw
from seawall import portfolio as pf

CASES = json.loads((Path(__file__).parent / "cases.json").read_text())["cases"]


@pytest.fixture
def case(request):
    chosen = CASES[request.node.name.removeprefix("test_")]
    inputs = {name: np.array(value)[()] for name, value in chosen["inputs"].items()}
    return SimpleNamespace(**inputs, answer=chosen["computed"])


def assert_matches(result, answer, factor=1.0):
    assert factor * result.objective == pytest.approx(answer["objective"], abs=2e-9)
    assert result.weights == pytest.approx(answer["x"], abs=1e-5)


def blend(mean, risk, alpha, answer, **options):
    if alpha == 0:
        result = pf.optimize(risk=risk)
    else:
        result = pf.optimize(mean, risk, risk_aversion=(1 - alpha) / alpha, **options)
    assert_matches(result, answer, alpha or 1)
    return result


def values(worst_case):
    return [scenario.value for scenario in worst_case.scenarios.values()]


def test_nominal(case):
    for answer in case.answer["frontier"]:
        result = blend(case.mu, pf.Variance(case.C, case.b), answer["alpha"], answer)
        assert result.risk == pytest.approx(answer["risk"], abs=1e-8)


def test_model1_rival_returns(case):
    means = {"absolute": pf.Rivals(case.mu), "relative": pf.Relative(pf.Rivals(case.mu), case.b)}
    for name, mean in means.items():
        result = blend(mean, pf.Variance(case.C, case.b), case.alpha, case.answer[name])
        assert values(result.mean_case) == pytest.approx(
            case.answer[name]["scenario_returns"], abs=1e-8
        )


def test_model2_paired(case):
    means, risks = pf.Rivals(case.mu), pf.Rivals([pf.Variance(C, case.b) for C in case.C])
    result = blend(means, risks, case.alpha, case.answer, paired=True)
    assert result.expected_return == pytest.approx(case.answer["worst_return"], abs=1e-6)
    assert result.risk == pytest.approx(case.answer["worst_risk"], abs=1e-6)
    assert result.mean_case.scenario_weights[0] == 0
    table = pf.cross_evaluate([result], means, risks, risk_aversion=1 / case.alpha - 1, paired=True)
    assert case.alpha * table.objectives[0] == pytest.approx(
        case.answer["scenario_values"], abs=1e-6
    )
    efficient = pf.optimize(means, risks, max_risk=result.risk).expected_return
    assert efficient == pytest.approx(case.answer["best_worst_return_at_same_worst_risk"], abs=1e-6)


def test_model3_independent(case):
    risks = pf.Rivals([pf.Variance(C, case.b) for C in case.C])
    blend(pf.Rivals(case.mu), risks, case.alpha, case.answer)


def test_model4_rival_benchmarks(case):
    risks = pf.Rivals([pf.Variance(C, b) for C in case.C for b in case.b])
    blend(case.mu, risks, case.alpha, case.answer)


def test_bond_two_model(case):
    both = pf.Rivals(case.mu), pf.Rivals(case.C)
    for name, models in zip("hsm", [*zip(case.mu, case.C, strict=True), both], strict=True):
        result = pf.optimize(*models, min_return=case.target)
        assert_matches(result, case.answer[name])
        score = pf.evaluate(result, *both)
        assert values(score.risk_case) == pytest.approx(case.answer[name]["variances"], abs=1e-6)
        assert values(score.mean_case) == pytest.approx(case.answer[name]["returns"], abs=1e-6)
    with pytest.raises(sw.InfeasibleError, match=r"highest return is 0\.0772727") as caught:
        pf.optimize(*both, min_return=case.infeasible_target)
    assert caught.value.attainable[1] == pytest.approx(case.answer["largest_common_target"])


def test_dual_benchmark(case):
    excesses = [pf.Relative(case.theta @ case.R, hurdle=case.theta @ B) for B in case.B]
    risks = [pf.TrackingVariance(case.R, B, case.theta) for B in case.B]
    for name, used in (("index_only", slice(1)), ("cash_only", slice(1, 2)), ("dual", slice(2))):
        result = pf.optimize(pf.Rivals(excesses[used]), pf.Rivals(risks[used]), min_return=case.T)
        assert_matches(result, case.answer[name])
        variances = values(pf.evaluate(result, risk=pf.Rivals(risks)).risk_case)
        assert np.sqrt(variances) == pytest.approx(case.answer[name]["tracking_errors"], abs=1e-6)


def test_downside(case):
    def solve(risk):
        return pf.optimize(case.theta @ case.R, risk, min_return=case.target)

    assert_matches(solve(pf.DownsideRisk(case.R, case.TR, case.theta)), case.answer["expected"])
    worst = solve(pf.WorstShortfall(case.R, case.TR))
    assert_matches(worst, case.answer["minimax"], factor=worst.objective)
    harmless = solve(pf.WorstShortfall(case.R, case.low_TR))
    least, most = case.answer["range_of_first_weight_at_low_TR"]
    assert harmless.objective == case.answer["objective_at_low_TR"]
    assert least <= harmless.weights[0] <= most


def test_semivariance_tracking(case):
    periods = len(case.R)
    risk = pf.Relative(pf.DownsideRisk(case.R * np.sqrt(periods / (periods - 1))), case.b)
    for name, mean in (("single", case.mu[0]), ("rival", pf.Rivals(case.mu))):
        blend(pf.Relative(mean, case.b), risk, case.alpha, case.answer[name])


def test_return_range(case):
    risk = pf.Variance(case.C, case.b)
    for answer in case.answer["solutions"]:
        result = blend(
            pf.Relative(pf.MeanBox(case.lo, case.hi), case.b), risk, answer["alpha"], answer
        )
        assert result.expected_return == pytest.approx(answer["worst_relative_return"], abs=1e-7)
    wide = pf.Relative(pf.MeanBox(case.wide_lo, case.wide_hi), case.b)
    result = blend(wide, risk, case.alphas[1], case.answer["wide_box_second_alpha"])
    assert result.weights.tolist() == case.b.tolist()


def test_return_and_covariance_range(case):
    mean, risk = (
        pf.MeanBox(case.lo, case.hi),
        pf.VarianceBox(case.C - case.Delta, case.C + case.Delta),
    )
    blend(pf.Relative(mean, case.b), pf.Relative(risk, case.b), case.alpha, case.answer)
