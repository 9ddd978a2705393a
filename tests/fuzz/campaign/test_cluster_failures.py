"""Dask clusters of our own, on loopback, that lack twinbook or go away."""

import contextlib
import json
import os
import subprocess
import sys
import threading
import time
from pathlib import Path

import pytest

from twinbook.fuzz.campaign import cluster

LOCAL = ["--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0", "--scheduler-file=at.json"]  # fmt: skip
DASK = "import sys, dask.__main__ as dask; {}; dask.main()"
WITHOUT_TWINBOOK = "sys.modules['twinbook'] = None"


def until(condition):
    for _ in range(30_000):
        with contextlib.suppress(OSError, ValueError):
            if found := condition():
                return found
        time.sleep(0.01)
    pytest.fail("it never happened")


@pytest.fixture
def start(tmp_path):
    started = []

    def start(scheduler="pass", worker="pass"):
        for before, arguments in (
            (scheduler, ["scheduler", "--port=0"]),
            (worker, ["worker", "--no-nanny", "--nthreads=1"]),
        ):
            command = [sys.executable, "-c", DASK.format(before), *arguments, *LOCAL]
            environment = os.environ | {"TMPDIR": str(tmp_path)}
            started.append(subprocess.Popen(command, cwd=tmp_path, env=environment, stderr=subprocess.DEVNULL))  # fmt: skip
        address = until(lambda: json.loads((tmp_path / "at.json").read_text())["address"])
        return f"--cluster={address}", dict(zip(("scheduler", "worker"), started, strict=True))

    yield start
    for process in started:
        process.kill()
        process.wait()


@pytest.mark.parametrize("who", ["scheduler", "worker"])
def test_a_machine_without_twinbook_is_named(twinbook, start, who):
    flag, _ = start(**{who: WITHOUT_TWINBOOK})
    run = twinbook("fuzz", flag, "--streams=5")
    assert (run.status, f"{who} cannot load twinbook" in run.err) == (2, True), run.err


@pytest.mark.parametrize("who", ["scheduler", "worker"])
def test_a_cluster_that_goes_away_is_inconclusive(twinbook, start, monkeypatch, who):
    monkeypatch.setattr(cluster, "_NEXT_WORKER_SECONDS", 0.5)
    flag, processes = start()

    def kill_in_mid_search():
        until(lambda: json.loads(Path("c.json").read_text())["streams"])
        processes[who].kill()

    threading.Thread(target=kill_in_mid_search, daemon=True).start()
    run = twinbook("fuzz", flag, "--time=1h", "--campaign=c.json", "--json")
    assert (run.status, run.json()["inconclusive"]["reason"]) == (3, "workers_lost"), run.err
    assert not json.loads(Path("c.json").read_text())["finished"]
