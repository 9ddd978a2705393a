"""Shards, several jobs, stopping and resuming, and a real Dask cluster on loopback."""

import json
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

from twinbook.fuzz.campaign.bundle import Bundle
from twinbook.fuzz.campaign.scheduler import epoch_end
from twinbook.fuzz.settings import Settings
from twinbook.fuzz.streams.schedule import Schedule
from twinbook.oracle.cases.case import read_case
from twinbook.oracle.verdict.campaign_file import read_campaign

TWINBOOK = [sys.executable, "-m", "twinbook.cli.main"]
FIXED = ("fuzz", "--seed=3", "--streams=26", "--profile=mixed", "--profile=stops", "--json")
ENGINE = "--engine=mine/adapter.py:ThreeBugs"


@pytest.fixture
def mine(tmp_path):
    """An adapter that needs a module beside it."""
    (tmp_path / "mine").mkdir()
    (tmp_path / "mine/parts.py").write_text(
        "from twinbook.engines.faults import FAULTS\n"
        "BASES = [FAULTS[name] for name in ('wrong-remainder', 'cancel-misses', 'stops-do-not-chain')]\n"
    )
    (tmp_path / "mine/adapter.py").write_text("import parts\nclass ThreeBugs(*parts.BASES): ...\n")


def essence(said):
    findings = [(Path(f["case"]).name, f["origin"]["stream"]) for f in said["findings"]]
    return findings, said["commands"], said["trades"], said["streams"]


def until(condition):
    for _ in range(30_000):
        if condition():
            return
        time.sleep(0.01)
    pytest.fail("it never happened")


def test_epochs_double_from_the_latest_bug_up_to_a_limit():
    assert [epoch_end(10, n) for n in (10, 11, 12, 13, 14, 4105, 4106, 8202)] == [11, 12, 14, 14, 18, 4106, 8202, 12298]  # fmt: skip


def test_shards_share_no_stream():
    seeds = [Settings(seed=seed, shard=(i, 3)).seed_of_shard for seed in (7, 8) for i in (1, 2, 3)]
    schedules = [Schedule(seed, None, ["mixed"]) for seed in seeds]
    assert len({each.stream(n).flow.rows.tobytes() for each in schedules for n in range(20)}) == 120


def test_a_shard_is_a_run_with_the_seed_that_its_cases_name(twinbook):
    fuzz = ("fuzz", "--engine=fault:cancel-misses", "--streams=9", "--jobs=1", "--json")
    sharded = twinbook(*fuzz, "--seed=5", "--shard=2/4", "--cases=a").json()
    assert (sharded["seed"], sharded["shard"]) == (5, [2, 4])
    seed = sharded["findings"][0]["origin"]["seed"]
    assert essence(twinbook(*fuzz, f"--seed={seed}", "--cases=b").json()) == essence(sharded)
    assert essence(twinbook(*fuzz, "--seed=5", "--cases=c").json()) != essence(sharded)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--shard=0/2"], "with I from 1 to N"),
        (["--shard=3/2"], "with I from 1 to N"),
        (["--send=x"], "only for --cluster"),
        (["--exchange", "--shard=1/2"], "are not for --exchange"),
        (["--campaign=regressions/c.json"], "out of the folder of cases"),
        (["--cluster=nonsense://x"], "no Dask scheduler answers"),
        (["--cluster=nonsense://x", "--send=gone"], "--send gone: no such file"),
    ],
)
def test_bad_usage_is_refused(twinbook, flags, words):
    run = twinbook("fuzz", *flags)
    assert (run.status, words in run.err) == (2, True), run.err


def test_a_campaign_goes_on_where_it_stopped(twinbook):
    fuzz = ("fuzz", "--jobs=1", "--profile=mixed", "--json")
    first = twinbook(*fuzz, "--campaign=c.json", "--streams=20").json()
    resumed = twinbook(*fuzz, "--campaign=c.json", "--streams=50")
    assert "resuming at stream 20" in resumed.err
    assert essence(resumed.json()) == essence(twinbook(*fuzz, f"--seed={first['seed']}", "--streams=50").json())  # fmt: skip
    assert read_campaign(Path("c.json")).finished


@pytest.mark.parametrize(
    ("edit", "flags", "words"),
    [
        (str, ["--seed=2"], "has seed 1, not 2"),
        (str, ["--without=move"], "has left_out"),
        (str, ["--cases=other"], "its cases are in regressions"),
        (lambda text: text[:40], [], "c.json: "),
        (lambda text: text.replace('"version": 1', '"version": 2'), [], "only version 1"),
        (lambda text: text.replace('"streams": 5', '"streams": -5'), [], "$.streams"),
    ],
)
def test_another_campaigns_file_is_refused_and_kept(twinbook, edit, flags, words):
    fuzz = ("fuzz", "--engine=fault:ioc-remainder-rests", "--jobs=1", "--streams=5", "--campaign=c.json")  # fmt: skip
    assert twinbook(*fuzz, "--seed=1").status == 1
    Path("c.json").write_text(text := edit(Path("c.json").read_text()))
    run = twinbook(*fuzz, *flags)
    assert (run.status, words in run.err) == (2, True), run.err
    assert Path("c.json").read_text() == text


STALLS_WHILE_SHRINKING = """
import glob, os, time
from twinbook.engines.faults import FAULTS

class Engine(FAULTS["wrong-remainder"]):
    def __init__(self, rules):
        if os.environ.get("STALL") and glob.glob("regressions/*.json"):
            open("stalled", "w").close()
            time.sleep(600)
        super().__init__(rules)
"""


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_a_finding_outlives_a_stop_in_the_middle_of_shrinking(twinbook, stop):
    Path("engine.py").write_text(STALLS_WHILE_SHRINKING)
    fuzz = ["fuzz", "--engine=engine.py:Engine", "--seed=1", "--streams=20", "--profile=mixed", "--campaign=c.json", "--json"]  # fmt: skip
    with subprocess.Popen(
        [*TWINBOOK, *fuzz, "--jobs=1", "--hang-time=600s"],
        env=os.environ | {"STALL": "1"},
        stdout=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as run:
        until(Path("stalled").exists)
        run.send_signal(stop)
        out = run.stdout.read()
    (draft,) = Path("regressions").iterdir()
    assert not read_case(draft).minimal
    assert not read_campaign(Path("c.json")).finished
    if stop != signal.SIGKILL:
        said = json.loads(out)
        assert (run.returncode, said["interrupted"], said["findings"][0]["case"]) == (1, True, str(draft))  # fmt: skip
    (finding,) = twinbook(*fuzz, "--jobs=1").json()["findings"]
    assert (finding["minimal"], finding["commands"]) == (True, 2)
    assert list(Path("regressions").iterdir()) == read_campaign(Path("c.json")).case_paths(Path("c.json")) == [Path(finding["case"])]  # fmt: skip


def test_a_signal_that_something_swallows_still_stops_the_run(twinbook, monkeypatch):
    def swallow(may_interpret):
        with pytest.raises(KeyboardInterrupt):
            signal.raise_signal(signal.SIGTERM)

    monkeypatch.setattr("twinbook.fuzz.campaign.session.warm_up", swallow)
    run = twinbook("fuzz", "--jobs=1", "--streams=5")
    assert run.status == 3
    assert "A signal stopped the run, and nothing was compared" in run.out


@pytest.fixture
def cluster(tmp_path_factory):
    """A scheduler and two workers, in a folder that holds no engine."""
    from distributed import Client

    folder = tmp_path_factory.mktemp("cluster")
    quietly = {"cwd": folder, "stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    local = ["--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0", "--scheduler-file=at.json"]  # fmt: skip
    dask = [sys.executable, "-m", "dask"]
    started = [subprocess.Popen([*dask, "scheduler", "--port=0", *local], **quietly)]
    worker = [*dask, "worker", "--no-nanny", "--nthreads=1", *local]
    started += [subprocess.Popen(worker, env=os.environ | {"TMPDIR": str(folder)}, **quietly) for _ in range(2)]  # fmt: skip
    try:
        with Client(scheduler_file=str(folder / "at.json"), timeout=120) as client:
            client.wait_for_workers(2, 120)
            yield client, started[1:], folder
    finally:
        for process in started:
            process.kill()
            process.wait()


def test_one_job_two_jobs_and_a_cluster_that_loses_a_worker_find_the_same(twinbook, mine, cluster):
    client, workers, folder = cluster
    alone = twinbook(*FIXED, ENGINE, "--jobs=1", "--cases=one").json()
    assert len(alone["findings"]) >= 3
    assert essence(twinbook(*FIXED, ENGINE, "--jobs=2", "--cases=two").json()) == essence(alone)

    command = [*TWINBOOK, *FIXED, ENGINE, "--cases=many", f"--cluster={client.scheduler.address}"]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as run:
        until(lambda: list(Path("many").glob("*.json")))
        assert len(list(folder.glob("twinbook-*/**/mine/parts.py"))) == 2
        addresses = {pid: address for address, pid in client.run(os.getpid).items()}
        # Frozen first, so that it is certain to die with work in hand.
        workers[0].send_signal(signal.SIGSTOP)
        until(lambda: client.processing()[addresses[workers[0].pid]])
        workers[0].kill()
        said = json.loads(run.stdout.read())
    assert (run.returncode, essence(said)) == (1, essence(alone))
    assert sorted(os.listdir("many")) == sorted(os.listdir("one"))
    assert len(list(folder.glob("twinbook-*"))) == 1  # only the dead worker's is left


@pytest.mark.parametrize(
    ("engine", "sent", "there"),
    [
        ("mine/adapter.py:ThreeBugs", ["adapter.py", "parts.py"], "@/mine/adapter.py:ThreeBugs"),
        ("mine.adapter:ThreeBugs", ["adapter.py", "book.so", "parts.py"], "mine.adapter:ThreeBugs"),
        ("./mine/book.so", ["book.so"], "@/mine/book.so"),
        ("exec:python -u mine/adapter.py 7", ["adapter.py", "parts.py"], "exec:python -u @/mine/adapter.py 7"),
        ("fault:cancel-misses", [], "fault:cancel-misses"),
    ],
)  # fmt: skip
def test_an_engine_is_sent_with_what_it_imports(mine, tmp_path, monkeypatch, engine, sent, there):
    monkeypatch.chdir(tmp_path)
    Path("mine/book.so").write_bytes(b"\x7fELF")
    Path("unrelated.py").write_text("")
    bundle = Bundle.of(engine)
    shutil.rmtree("mine")
    spec, folder = bundle.unpack(tmp_path / "far")
    assert spec == there.replace("@", str(folder))
    assert sorted(file.name for file in folder.rglob("*.*")) == sent
