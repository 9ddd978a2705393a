"""What a user meets on a machine where nothing has been compiled yet."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import psutil
import pytest
from filelock import FileLock

from twinbook.engines.compiled import cache
from twinbook.fuzz.campaign.warm_up import KERNELS, warm_up
from twinbook.oracle.invariants.auditor import audit_rows

ENGINE = "--engine=adapter.py:Adapter"
VALIDATING = """
from adapter import Adapter
from twinbook.engines import Order, Side
from twinbook.oracle import EngineValidator

def test_two_orders():
    validator = EngineValidator(engine=Adapter)
    for id, side in enumerate(Side, 1):
        assert validator.submit(Order(id=id, side=side, price=5, qty=1))
"""


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "cache").mkdir()
    return tmp_path / "cache"


@pytest.fixture
def run(root, tmp_path, folder, monkeypatch):
    """Runs a program in a copy of examples/python whose newest order goes first in its queue."""
    monkeypatch.chdir(shutil.copytree(root / "examples/python", tmp_path / "engine"))
    source = Path("simple_book.py")
    source.write_text(source.read_text().replace(".append(order)", ".insert(0, order)", 1))

    def run(program, *arguments):
        command = [Path(sys.executable).with_name(program), *arguments]
        variables = {k: v for k, v in os.environ.items() if not k.startswith("TWINBOOK_COMPILE")}
        variables["TWINBOOK_CACHE"] = str(folder)
        return subprocess.run(command, capture_output=True, text=True, timeout=900, env=variables)

    return run


def test_a_bug_is_found_shrunk_and_replayed_with_nothing_compiled(run, folder):
    # The search takes it that another process is compiling.
    with FileLock(folder / "compiling-0.lock"), FileLock(folder / "compiling-1.lock"):
        fuzzed = run("twinbook", "fuzz", ENGINE, "--findings=1", "--seed=1", "--json")
    (finding,) = json.loads(fuzzed.stdout)["findings"]
    assert (finding["commands"], finding["minimal"]) == (2, True)

    Path("test_validating.py").write_text(VALIDATING)
    exported = run("twinbook", "export", finding["case"], ENGINE, "--out=test_exported.py")
    replayed = run("twinbook", "replay", finding["case"], ENGINE)
    tested = run("pytest", "-q", "-p", "no:xdist", "test_exported.py", "test_validating.py")
    assert (exported.returncode, replayed.returncode) == (0, 1)
    assert "1 failed, 1 passed" in tested.stdout
    assert not list(folder.glob(f"*/{cache.USED_MARK}"))


def test_a_probe_compiles_nothing(run, root, folder):
    probed = run("twinbook", "probe", f"--engine={root}/examples/python/adapter.py:Adapter")
    assert probed.returncode == 0
    assert not list(folder.glob(f"*/{cache.USED_MARK}"))


def test_no_compiler_outlives_a_short_run(run, folder):
    fuzzed = run("twinbook", "fuzz", "--engine=fault:equal-price-no-cross", "--findings=1")
    assert fuzzed.returncode == 1
    assert "compiling" in fuzzed.stderr
    # A job takes its lock before it starts a compiler.
    assert (folder / "compiling-0.lock").exists()
    variables = (process.info["environ"] or {} for process in psutil.process_iter(["environ"]))
    assert str(folder) not in [each.get("TWINBOOK_CACHE") for each in variables]


def test_a_run_changes_over_to_a_kernel_that_was_missing_and_keeps_it(run, folder):
    warm_up()
    for kernel in KERNELS:
        if kernel is not audit_rows:
            compiled = cache.folder_of(kernel.function)
            shutil.copytree(compiled, folder / compiled.name, dirs_exist_ok=True)
    fuzz = "twinbook", "fuzz", "--engine=reference", "--seed=1", "--jobs=1", "--json"
    cold = run(*fuzz, "--time=1s")  # which does not begin to count until all is compiled
    assert json.loads(cold.stdout)["verdict"] == "pass"
    assert "compiling" in cold.stderr
    assert list(folder.glob("*/audit_rows.sha256"))
