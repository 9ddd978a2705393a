import json
import subprocess
import sys
from importlib import metadata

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


def from_git(url, **more):
    return json.dumps({"url": url, "vcs_info": {"vcs": "git", "commit_id": "c0ffee"}, **more})


PLACEHOLDER = "https://HOST/OWNER/twinbook.git@COMMIT"


@pytest.mark.parametrize(
    ("origin", "source"),
    [
        (from_git("https://git.example/a/t.git"), "https://git.example/a/t.git@c0ffee"),
        (from_git("https://me:se@cret@git.example:8/t?token=secret"), "https://git.example:8/t@c0ffee"),
        (from_git("https://secret@git.example/t"), "https://git.example/t@c0ffee"),
        (from_git("ssh://git:secret@git.example/t"), "ssh://git@git.example/t@c0ffee"),
        (from_git("https://git.example/it's", subdirectory="a b"), "https://git.example/it%27s@c0ffee#subdirectory=a%20b"),
        (from_git("file:///home/me/twinbook"), PLACEHOLDER),
        ('{"url": "https://git.example/t.whl", "archive_info": {}}', PLACEHOLDER),
        ("[", PLACEHOLDER),
        (None, PLACEHOLDER),
    ],
)  # fmt: skip
def test_the_workflow_installs_twinbook_from_where_it_came(
    twinbook, tmp_path, monkeypatch, origin, source
):
    if origin:
        (tmp_path / "direct_url.json").write_text(origin)
    monkeypatch.setattr(metadata, "distribution", lambda _: metadata.PathDistribution(tmp_path))
    result = twinbook("init", "--workflow")
    workflow = (tmp_path / ".github/workflows/twinbook.yml").read_text()
    assert f"- run: pip install 'twinbook @ git+{source}'\n" in workflow
    assert ("install twinbook and" in result.out) == (source == PLACEHOLDER)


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
