import json
from pathlib import Path
from types import SimpleNamespace

import pandas as pd
import pytest

from seawall import cli


@pytest.fixture(scope="session")
def returns():
    path = Path(cli.__file__).with_name("synthetic_returns.csv")
    return pd.read_csv(path, index_col=0, parse_dates=True)


@pytest.fixture
def seawall(capsys, tmp_path, monkeypatch):
    """Run a command line in a scratch folder, with a TOML file if one is given."""
    monkeypatch.chdir(tmp_path)

    def run(line, toml=None):
        words = line.split()
        if toml is not None:
            Path("run.toml").write_bytes(toml if isinstance(toml, bytes) else toml.encode())
            words += ["--config", "run.toml"]
        code = cli.main(words)
        out, err = capsys.readouterr()
        return SimpleNamespace(code=code, out=out, err=err)

    return run


@pytest.fixture
def answer(seawall):
    def run(line, toml=None):
        done = seawall(line + " --json", toml)
        assert done.code == 0, done.err
        return json.loads(done.out)

    return run
