import gc
import json
import os
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

from twinbook.engines.compiled.tiering import TIERING

# Ranking an engine's lines adds a second or two to every run that has a finding. The tests that are
# about suspects turn it on again.
os.environ["TWINBOOK_LOCATE_SECONDS"] = "0"

# Or each process that imports numpy starts threads, which spin for as long again as the import takes.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

# This process tests the machine code. The commands that it starts choose for themselves.
TIERING.is_on = False


def pytest_collection_finish():
    gc.freeze()  # or each full collection would walk thousands of tests


@pytest.fixture(scope="session")
def data():
    """The folder of outside data, which this repository does not hold."""
    if not os.environ.get("TWINBOOK_DATA"):
        pytest.skip("needs outside data: set TWINBOOK_DATA to its folder")
    return Path(os.environ["TWINBOOK_DATA"])


@pytest.fixture
def twinbook(tmp_path, monkeypatch, capsys):
    """Runs the command in this process, in an empty folder. Gives status, out, err and json()."""
    from twinbook.cli.main import main

    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["twinbook", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        out, err = capsys.readouterr()
        return SimpleNamespace(
            status=stop.value.code, out=out, err=err, json=lambda: json.loads(out)
        )

    return run


@pytest.fixture(scope="session")
def root():
    return Path(__file__).parents[1]
