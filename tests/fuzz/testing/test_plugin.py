import re
import subprocess
import sys
from xml.etree import ElementTree

import pytest

from twinbook.engines.faults import FAULTS
from twinbook.fuzz.campaign.harness import Harness
from twinbook.fuzz.campaign.search import Searcher
from twinbook.fuzz.settings import Settings
from twinbook.fuzz.testing.machine import run_machine
from twinbook.oracle.cases.case import read_case


def run_pytest(root, *arguments):
    command = [sys.executable, "-m", "pytest", "-p", "no:cacheprovider", "fuzz/", *arguments]
    return subprocess.run(command, cwd=root, capture_output=True, text=True)


def test_the_plugin_loads_neither_numba_nor_hypothesis():
    code = "import sys, twinbook.fuzz.testing.plugin; print({'numba', 'hypothesis', 'numpy'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


def test_workers_share_one_case_and_the_run_ends_with_what_was_compared(root, tmp_path):
    run = run_pytest(
        root,
        *("-v", "-n", "2", "-k", "mixed or tight", "--twinbook-seed=4", "--twinbook-time=10s"),
        *("--twinbook-engine=fault:wrong-remainder", f"--twinbook-cases={tmp_path}/cases"),
        f"--junitxml={tmp_path}/junit.xml",
    )
    assert run.returncode == 1, run.stdout
    (case,) = (tmp_path / "cases").iterdir()
    assert f"twinbook replay {case} --engine fault:wrong-remainder" in run.stdout
    last_line = run.stdout.splitlines()[-1]
    assert re.fullmatch(r"twinbook: compared [1-9][\d,]* commands .*; seed 4; 1 finding", last_line)
    tests = [
        {each.get("name"): each.get("value") for each in test.iter("property")}
        for test in ElementTree.parse(tmp_path / "junit.xml").iter("testcase")
    ]
    compared = sum(int(test.pop("twinbook_commands")) for test in tests)
    assert f"compared {compared:,} commands" in last_line
    assert tests == [{"twinbook_engine": "fault:wrong-remainder", "twinbook_seed": "4"}] * len(
        tests
    )


@pytest.mark.parametrize(
    ("flags", "chunk"), [(["-p", "no:xdist"], "none"), ([], "1"), (["--maxschedchunk=5"], "5")]
)
def test_xdist_hands_out_single_tests_and_can_be_turned_off(root, flags, chunk):
    code = """
import sys, pytest
class Probe:
    def pytest_collection(self, session):
        pytest.exit(f"chunk {session.config.getoption('maxschedchunk', 'none')}.", 0)
pytest.main(["-p", "no:cacheprovider", "fuzz/", *sys.argv[1:]], [Probe()])
"""
    run = subprocess.run([sys.executable, "-c", code, *flags], cwd=root, capture_output=True, text=True)  # fmt: skip
    assert f"chunk {chunk}." in run.stdout, run.stderr


@pytest.mark.parametrize("fault", list(FAULTS)[:4])
def test_the_state_machine_saves_what_it_finds(fault, tmp_path):
    searched = run_machine(
        Searcher(Harness(Settings(engine=f"fault:{fault}", cases=tmp_path))), 1, 120
    )
    (case,) = map(read_case, tmp_path.iterdir())
    assert [finding.case for finding in searched.findings] == [case]
    assert case.origin["profile"] == "hypothesis"
    assert len(case.commands) <= 5
