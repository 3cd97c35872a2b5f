import shutil
from pathlib import Path

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

EXAMPLE = Path(__file__).parents[2] / "examples" / "synthetic_fund"
RUN = "portfolio --config fund.toml"


@pytest.fixture(autouse=True)
def example(tmp_path):
    shutil.copytree(EXAMPLE, tmp_path, dirs_exist_ok=True)


def read(name):
    return pd.read_csv(f"{name}.csv", index_col=0)


def edit(name, old, new):
    text = Path(name).read_text()
    assert old in text
    Path(name).write_text(text.replace(old, new, 1))


def test_the_example_matches_a_conic_program(answer):
    found = answer(RUN + " --trades trades.csv")
    assets, loadings = read("assets"), read("loadings").to_numpy()
    held = read("holdings").weight.reindex(assets.index, fill_value=0).to_numpy()
    covariance = loadings @ read("factor_covariance").to_numpy() @ loadings.T
    root = np.linalg.cholesky(covariance + np.diag(assets.specific_risk**2)).T
    sectors = pd.get_dummies(assets.sectors).to_numpy(float).T
    x = cp.Variable(len(assets))
    active, size = x - assets.benchmark.to_numpy(), cp.abs(x - held)
    cost = assets.costs.to_numpy() @ size + 0.002 * cp.sum(size**1.5)
    rules = [cp.sum(x) == 1, x >= 0, x <= 0.08, cp.sum(size) <= 0.6, sectors[0] @ x <= 0.27]
    rules += [sectors @ active >= -0.02, sectors[1:] @ active <= 0.02]
    rules += [cp.norm(root @ active) <= 0.02 / 12**0.5]
    aim = cp.Minimize(1e3 * (cost - assets.forecasts.to_numpy() @ active))
    best = cp.Problem(aim, rules).solve(cp.CLARABEL) / 1e3
    assert found["objective"] == pytest.approx(best, abs=1e-9)
    trades = read("trades")
    listed = trades.trade.reindex(assets.index, fill_value=0)
    np.testing.assert_allclose(held + listed, x.value, atol=1e-4)
    np.testing.assert_allclose(trades.current + trades.trade, trades.weight, atol=1e-15)
    assert ((trades.side == "buy") == (trades.trade > 0)).all()
    assert trades.trade.abs().min() > 1e-9
    factors = found["worst_case"]["risk"]["factor_contributions"]
    assert list(factors) == ["market", "size", "value", "specific"]


def test_order_numeric_names_and_separate_files_change_nothing(answer):
    before = answer(RUN)["weights"]
    codes = {name: f"0{1990 + k}" for k, name in enumerate(before)}
    read("assets").sectors.rename(codes).to_csv("sectors.csv")
    for seed, name in enumerate(("assets", "loadings", "holdings", "factor_covariance")):
        read(name).rename(codes).sample(frac=1, random_state=seed).to_csv(f"{name}.csv")
    edit("fund.toml", 'sectors = "assets.csv"', 'sectors = "sectors.csv"')
    after = answer(RUN)["weights"]
    assert after == pytest.approx({codes[k]: v for k, v in before.items()}, abs=1e-6)


def test_reports(seawall):
    pytest.importorskip("matplotlib")
    done = seawall(RUN + " --report fund.html")
    assert "a factor model of 24 assets" in done.out
    assert "ENE1" in Path("fund.html").read_text()


@pytest.mark.parametrize(
    ("name", "old", "new", "words"),
    [
        ("holdings.csv", "ENE1", "GONE", "unknown asset 'GONE' (not in the risk model"),
        ("holdings.csv", "ENE1", "ENE2", "repeats the label 'ENE2'"),
        ("assets.csv", "ENE1,energy", "ENE1,", "has no value for 'ENE1'"),
        ("loadings.csv", "size", "growth", "no row for 'growth'"),
        ("fund.toml", "groups.energy", "groups.enrgy", "did you mean 'energy'"),
        ("fund.toml", "annual = true", 'risk = "cvar"', "needs a history"),
        ("fund.toml", "impact", "costs", "fund.costs and costs exclude each other"),
    ],
)
def test_faults_are_named(seawall, name, old, new, words):
    edit(name, old, new)
    done = seawall(RUN)
    assert done.code == 3
    assert words in done.err


def test_the_trade_list_replaces_no_input(seawall):
    assert "already reads" in seawall(RUN + " --trades holdings.csv").err


@pytest.mark.parametrize("pattern", ["{:06d}", "{}", "A{}"])
def test_thousands_of_assets_keep_their_names(answer, pattern):
    names = pd.Index([pattern.format(k) for k in range(1000, 4000)], name="code")
    rng = np.random.default_rng(0)
    loadings = pd.DataFrame(rng.normal(size=(3000, 3)), names, ["market", "size", "value"])
    loadings.to_csv("loadings.csv")
    specific = pd.Series(rng.uniform(0.002, 0.006, 3000), names, name="own")
    specific[::-1].to_csv("specific.csv")
    pd.Series(["north", "south"] * 1500, names, name="region").to_csv("sectors.csv")
    toml = """
    constraints.lower = -inf
    groups.north.upper = 0.9
    [fund]
    loadings = "loadings.csv"
    factor_covariance = "factor_covariance.csv"
    specific_variance = { file = "specific.csv", column = "own" }
    sectors = "sectors.csv"
    """
    weights = pd.Series(answer("portfolio", toml)["weights"])
    assert weights.index.tolist() == names.tolist()
    # At the least variance, every asset has the same marginal risk.
    marginal = loadings @ (read("factor_covariance") @ (weights @ loadings)) + specific * weights
    np.testing.assert_allclose(marginal, marginal.mean(), rtol=1e-6)
