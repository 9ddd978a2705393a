import subprocess
import sys

import pytest

ADAPTER = "twinbook_adapter.py"
FUZZ = ("fuzz", "--seed", 1, "--jobs", 1, "--commands", 5000, "--json", "--engine")


def test_the_starter_adapter_passes_and_a_fault_in_it_is_found(twinbook, tmp_path):
    result = twinbook("init")
    assert result.status == 0
    assert f"twinbook fuzz --engine {ADAPTER}:Adapter" in result.out
    result = twinbook(*FUZZ, f"{ADAPTER}:Adapter")
    assert (result.status, result.json()["findings"]) == (0, [])
    assert result.json()["trades"] > 100

    source = (tmp_path / ADAPTER).read_text()
    (tmp_path / "faulty.py").write_text(source.replace("<= sign * limit", "< sign * limit"))
    assert twinbook(*FUZZ, "faulty.py:Adapter", "--findings", 1).status == 1


def test_the_starter_test_passes_from_another_folder(twinbook, tmp_path):
    assert "pytest 'my tests/book/test_twinbook.py'" in twinbook("init", "my tests/book").out
    command = [sys.executable, "-m", "pytest", "-q", "--twinbook-time=1s", "my tests"]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert run.returncode == 0, run.stdout
    assert " passed" in run.stdout


def test_nothing_is_overwritten(twinbook, tmp_path):
    (tmp_path / ADAPTER).write_text("mine")
    result = twinbook("init")
    assert (tmp_path / ADAPTER).read_text() == "mine"
    assert f"Kept {ADAPTER}" in result.out
    assert "EngineSuite" in (tmp_path / "test_twinbook.py").read_text()


@pytest.mark.parametrize("folder", ["file", "file/below"])
def test_a_file_in_the_way_is_named(twinbook, tmp_path, folder):
    (tmp_path / "file").write_text("mine")
    result = twinbook("init", folder)
    assert result.status == 2
    assert f"cannot make the folder {folder}" in result.err
    assert (tmp_path / "file").read_text() == "mine"
