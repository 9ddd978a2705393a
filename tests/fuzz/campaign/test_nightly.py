import shlex
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import pytest
from ruamel.yaml import YAML

from twinbook.fuzz.campaign import nightly

CHECK = [sys.executable, "-m", "check_jsonschema", "--builtin-schema", "vendor.github-workflows"]


def test_the_workflows_fit_githubs_schema(twinbook, root):
    assert twinbook("init", "my tests", "--workflow").status == 0
    users = Path(".github/workflows/twinbook.yml")
    ours = sorted((root / ".github/workflows").iterdir())
    assert (len(ours), subprocess.run([*CHECK, users, *ours]).returncode) == (2, 0)
    steps = YAML().load(users)["jobs"]["fuzz"]["steps"]
    (search,) = (step["run"] for step in steps if step.get("run", "").startswith("twinbook"))
    assert shlex.split(search)[:4] == ["twinbook", "nightly", "--engine", "my tests/twinbook_adapter.py:Adapter"]  # fmt: skip
    users.write_text(users.read_text().replace("runs-on", "run-on"))
    assert subprocess.run([*CHECK, users], capture_output=True).returncode == 1


def test_every_job_restores_the_cache_and_saves_it_even_after_a_finding(twinbook, root):
    twinbook("init", "--workflow")
    for file in (Path(".github/workflows/twinbook.yml"), *(root / ".github/workflows").iterdir()):
        for job in YAML().load(file)["jobs"].values():
            steps = {step.get("uses", "").partition("@")[0]: step for step in job["steps"]}
            restore, save = steps["actions/cache/restore"]["with"], steps["actions/cache/save"]
            assert any("TWINBOOK_CACHE=" in step.get("run", "") for step in job["steps"])
            assert restore["path"] == save["with"]["path"] == "${{ env.TWINBOOK_CACHE }}"
            assert restore["key"].startswith(restore["restore-keys"] + "${{ github.run_id }}")
            assert save["if"].startswith("always()")


def outcomes(path):
    cases = ElementTree.parse(path).iter("testcase")
    return {case.get("name"): next((child.tag for child in case), "passed") for case in cases}


def test_a_night_leaves_new_cases_and_reports_and_touches_no_saved_case(twinbook):
    twinbook("fuzz", "--engine=fault:cancel-misses", "--findings=1", "--jobs=1")
    (old,) = Path("regressions").iterdir()
    Path("pyproject.toml").write_text("[tool.twinbook]\njobs = 1\n")
    run = twinbook("nightly", "--engine=fault:wrong-remainder", "--time=2s", "--seed=1", "--shard=2/2")  # fmt: skip
    assert run.status == 1
    assert list(Path("regressions").iterdir()) == [old]
    new = [path.name for path in Path("nightly/cases").iterdir()]
    assert new
    assert old.name not in new
    assert new[0] in Path("nightly/report.html").read_text()
    assert "failure" in outcomes("nightly/junit.xml").values()
    assert outcomes("nightly/junit-parts.xml") == {"saved cases": "passed", "search": "failure", "report": "passed"}  # fmt: skip
    assert "| search | failed |" in Path("nightly/summary.md").read_text()


def test_own_checks_are_dealt_over_shards_and_what_has_no_time_is_named(twinbook, monkeypatch):
    monkeypatch.setattr(nightly, "FAULTS", ["queue-full", "cancel-misses"])
    monkeypatch.setattr(nightly, "_DATASETS", ())
    monkeypatch.setattr(nightly, "_SHARES", {"dataset": 0, "fault": 600, "exchange": -600})
    Path("pyproject.toml").write_text("[tool.twinbook]\njobs = 1\n")
    twinbook("fuzz", "--engine=fault:expiry-off-by-one", "--findings=1")
    Path("pyproject.toml").write_text('[tool.twinbook]\njobs = 1\nwithout = ["expiry"]\n')
    run = twinbook("nightly", "--own-checks", "--time=1s", "--shard=2/2", "--json")
    assert run.status == 0
    skipped, *_, late = run.json()["untested"]
    assert skipped.startswith("Skipped 1 case")
    assert late == "Not run for lack of time: exchange."
    assert outcomes("nightly/junit-parts.xml") == {"saved cases": "passed", "fault cancel-misses": "passed", "exchange": "skipped", "search": "passed", "report": "passed"}  # fmt: skip
    summary = Path("nightly/summary.md").read_text()
    assert "none is inside this engine's limits" in summary
    assert "found on 3 of 3 seeds" in summary
    assert "Not run for lack of time: exchange." in summary


@pytest.mark.parametrize("out", [".", "regressions/night"])
def test_results_and_saved_cases_are_separate_folders(twinbook, out):
    run = twinbook("nightly", f"--out={out}")
    assert (run.status, "must be separate folders" in run.err) == (2, True)
