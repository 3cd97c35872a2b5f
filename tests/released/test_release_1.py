"""What was written against release 1, or stored by it, still works.

The files in `1/` were made by running commit 95ffc9e, on synthetic data. Never regenerate them.
"""

import dataclasses
import inspect
import json
import pickle
import pkgutil
from pathlib import Path

import numpy as np
import pytest

from seawall import cli
from seawall import portfolio as pf

FOLDER = Path(__file__).parent / "1"
SURFACE = json.loads((FOLDER / "surface.json").read_text())
NAMES = [name for name in SURFACE if " " not in name]
# The list was read from the help, which mentions these flags of `backtest` under every command.
BACKTEST_ONLY = {"--costs", "--every", "--window"}
OPTIONAL = inspect.Parameter.VAR_POSITIONAL, inspect.Parameter.VAR_KEYWORD


def load(name):
    if name == "objects.pickle":
        # It holds frames of pandas 3, which no older pandas reads.
        pytest.importorskip("pandas", minversion="3")
    return pickle.loads((FOLDER / name).read_bytes())


def test_every_name_takes_its_old_arguments():
    for name in NAMES:
        found = pkgutil.resolve_name(name)
        if not SURFACE[name]:
            continue
        old = [entry.split(":") for entry in SURFACE[name]]
        now = inspect.signature(found).parameters
        for place, (argument, kind) in enumerate(old):
            assert argument in now, (name, argument)
            if kind == "POSITIONAL_OR_KEYWORD":
                assert list(now)[place] == argument, (name, argument)
                assert now[argument].kind.name == kind, (name, argument)
        for added in now.keys() - {argument for argument, _ in old}:
            has_default = now[added].default is not inspect.Parameter.empty
            assert has_default or now[added].kind in OPTIONAL, (name, added)


@pytest.mark.parametrize("command", ["portfolio", "frontier", "backtest"])
def test_every_flag_is_accepted(command, capsys):
    flags = [name.split()[2] for name in SURFACE if name.startswith(f"seawall {command} ")]
    assert flags
    for flag in set(flags) - (set() if command == "backtest" else BACKTEST_ONLY):
        cli.main([command, flag])
        assert "there is no argument" not in capsys.readouterr().err, flag
    cli.main([command, "--no-such-flag"])
    assert "there is no argument" in capsys.readouterr().err


def assert_holds(now, old, path=""):
    """Everything in `old` is in `now`, and the numbers agree."""
    if isinstance(old, dict):
        for key, value in old.items():
            assert_holds(now[key], value, f"{path}/{key}")
    elif isinstance(old, float):
        assert now == pytest.approx(old, rel=1e-4, abs=1e-7), path
    elif path not in ("/rounds", "/isa", "/version"):
        assert now == old, path


def tail_cases(output):
    blend = output["worst_case"]["mean"]
    return blend, blend["scenarios"]["history"]


def test_the_mandate_gives_the_same_answer(capsys):
    assert (
        cli.main(["portfolio", "--demo", "--json", "--config", str(FOLDER / "mandate.toml")]) == 0
    )
    now, old = (
        json.loads(capsys.readouterr().out),
        json.loads((FOLDER / "mandate.json").read_text()),
    )
    # Five samples tie at the VaR and rounding picks among them, so these means are not unique.
    for case, was in zip(tail_cases(now), tail_cases(old), strict=True):
        assert case["mean"].keys() == was.pop("mean").keys()
        gain = sum(mean * now["weights"][name] for name, mean in case["mean"].items())
        assert gain == pytest.approx(case["value"], rel=1e-9)
    assert_holds(now, old)
    assert now["objective"] == pytest.approx(old["objective"], rel=1e-8)


@pytest.mark.parametrize("name", ["objects.pickle", "models.pickle"])
def test_stored_models_solve_to_their_stored_results(name):
    stored = load(name)
    for problem, old in zip(stored["problems"], stored["results"], strict=True):
        now = pf.optimize(**problem, start=old)
        assert now.objective == pytest.approx(old.objective, rel=1e-7)
        assert pf.optimize(**problem).objective == pytest.approx(old.objective, rel=1e-7)
        assert 0 <= old.gap < 1e-9
        assert old.risk_case.value == old.risk
        assert "optimal" in repr(old)
        assert repr(pickle.loads(pickle.dumps(old))) == repr(old)


def test_a_stored_estimator_frontier_and_backtest_open_whole():
    stored = load("objects.pickle")
    estimator, returns = stored["estimator"], stored["returns"]
    np.testing.assert_allclose(estimator.predict(returns), stored["prediction"])
    np.testing.assert_allclose(estimator.fit(returns).predict(returns), stored["prediction"])
    assert stored["frontier"].weights.shape == (4, 5)
    assert stored["frontier"].returns[0] == pytest.approx(0.0064492124)
    assert stored["backtest"].statistics["total_return"] == pytest.approx(0.0446226, rel=1e-5)
    assert "rebalances" in repr(stored["backtest"])


def test_stored_objects_of_every_package_open_whole():
    for stored in load("models.pickle")["others"]:
        assert repr(stored)
        fields = dataclasses.fields(stored) if dataclasses.is_dataclass(stored) else ()
        assert all(hasattr(stored, field.name) for field in fields), type(stored)
        assert type(pickle.loads(pickle.dumps(stored))) is type(stored)
