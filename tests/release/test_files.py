"""The files that a release wrote still mean what they meant. Only public names and the CLI."""

import io
import json
import runpy
import shlex
import shutil
import sys
import tomllib
from pathlib import Path
from types import SimpleNamespace

import attrs
import pytest

from twinbook.engines import Cancel, Clear, Clock, Move, Order, Reduce, Replace

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/index.json"))
COMMANDS = {
    "place": (Order, "add_order"),
    "cancel": (Cancel, "cancel_order"),
    "reduce": (Reduce, "reduce_order"),
    "replace": (Replace, "replace_order"),
    "move": (Move, "move_order"),
    "clear": (Clear, "clear"),
    "clock": (Clock, "set_clock"),
}
LEDGERS = ("balances.csv", "trades.csv", "balance_events.csv")
LOG_MARK = b"\xf7TBL"


def read(path):
    return json.loads(Path(path).read_text(encoding="utf-8"))


def read_lines(path):
    return [json.loads(line) for line in Path(path).read_text(encoding="utf-8").splitlines()]


def command_of(stored):
    terms = dict(stored)
    return COMMANDS[terms.pop("op")][0](**terms)


def holds(now, then):
    """Whether two JSON values are equal, but for keys that were added."""
    if isinstance(then, dict) and isinstance(now, dict):
        return all(key in now and holds(now[key], value) for key, value in then.items())
    if isinstance(then, list) and isinstance(now, list):
        return len(now) == len(then) and all(map(holds, now, then))
    return now == then


def each(parts):
    """Parametrizes a test by release, and by what `parts(folder)` gives for it."""
    pairs = [
        pytest.param(folder, part, id=f"{folder.name}-{name}")
        for folder in RELEASES
        for name, part in parts(folder).items()
    ]
    return pytest.mark.parametrize(("release", "part"), pairs, indirect=["release"])


def cases_by_engine(folder):
    """An engine's cases are replayed together, since each start of an adapter costs a second."""
    groups = {}
    for path, about in read(folder / "index.json")["cases"].items():
        groups.setdefault(" ".join(about["flags"]), []).append(path)
    return {flags.removeprefix("--engine="): (flags.split(), p) for flags, p in groups.items()}


def exported_tests(folder):
    names = sorted(path.stem for path in folder.glob("exported/*.py.txt"))
    return {name: f"exported/{name}" for name in names}


def campaigns(folder):
    return {path: path for path in read(folder / "index.json")["campaigns"]}


each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda p: p.name, indirect=True)


@pytest.fixture
def release(request, tmp_path, monkeypatch):
    """Works in a copy of a release's folder, with its programs named .py. Gives its index."""
    shutil.copytree(request.param, tmp_path, dirs_exist_ok=True)
    for path in list(tmp_path.rglob("*.py.txt")):
        path.rename(path.with_suffix(""))
    monkeypatch.chdir(tmp_path)
    return read("index.json")


def test_there_is_a_release():
    assert RELEASES


@each_release
def test_each_case_opens_whole_and_is_exported(release, twinbook):
    for path in release["cases"]:
        stored = read(path)
        run = twinbook("export", path, "--engine=fast", "--out=opened.py", "--force")
        assert run.status == 0, run.err
        opened = runpy.run_path("opened.py")
        assert opened["COMMANDS"] == list(map(command_of, stored["commands"])), path
        assert holds(opened["RULES"].as_dict(), stored["rules"]), path
        assert holds(opened.get("EXCHANGE"), stored.get("exchange")), path


@each(cases_by_engine)
def test_each_case_fails_on_its_faulty_engine(release, part, twinbook):
    flags, paths = part
    run = twinbook("replay", *paths, *flags, "--json")
    assert run.status == 1, run.err
    assert {f["case"]: (f["kind"], f["commands"], f["known"]) for f in run.json()["findings"]} == {
        path: (release["cases"][path]["fails_as"], len(case["commands"]), case["known"])
        for path, case in zip(paths, map(read, paths), strict=True)
    }


@each_release
def test_a_known_case_alone_sets_no_status(release, twinbook):
    path = next(path for path in release["cases"] if read(path)["known"])
    run = twinbook("replay", path, *release["cases"][path]["flags"], "--json")
    assert (run.status, [finding["known"] for finding in run.json()["findings"]]) == (0, [True])


@each_release
def test_each_case_passes_on_a_correct_engine(release, twinbook):
    """Replaying also holds the reference to the answers that are stored in each."""
    run = twinbook("replay", *release["cases"], "--engine=fast", "--json")
    assert (run.status, run.json()["findings"], run.json()["skipped"]) == (0, [], 0)
    assert run.json()["commands"] == sum(len(read(path)["commands"]) for path in release["cases"])


@each_release
def test_each_case_is_reported_as_it_was_stored(release, twinbook):
    run = twinbook("report", *release["cases"], "--junit=r.xml", "--summary=r.md", "--json")
    assert run.status == 0, run.err
    reported = {finding["case"]: finding for finding in run.json()["findings"]}
    assert reported.keys() == release["cases"].keys()
    for path, finding in reported.items():
        stored = read(path)
        kept = {key: stored[key] for key in ("kind", "known", "minimal", "mismatches", "origin")}
        assert holds(finding, kept | {"commands": len(stored["commands"])}), path
        assert Path(path).name in Path("report.html").read_text(encoding="utf-8")


@each(exported_tests)
def test_an_exported_test_tells_its_engine_from_a_correct_one(release, part, tmp_path):
    names = runpy.run_path(str(tmp_path / part))
    (test,) = (value for name, value in names.items() if name.startswith("test_"))

    def run_on(engine):
        config = SimpleNamespace(getoption=lambda name, default: {"twinbook_engine": engine}[name])
        test(*(config, tmp_path)[: test.__code__.co_argcount])

    run_on("fast")
    with pytest.raises(AssertionError) as failure:
        run_on(None)
    assert failure.traceback[-1].name == test.__name__, "it must be the test's own assertion"


@each(campaigns)
def test_a_campaign_is_reported_and_resumed(release, part, twinbook):
    stored = read(part)
    cases = {str(Path(part).parent / case) for case in stored["cases"]}
    assert not stored["finished"]

    report = twinbook("report", part, "--json").json()
    assert holds(report, stored["compared"] | {"campaigns": 1, "lost": []})
    assert {finding["case"] for finding in report["findings"]} == cases

    streams = stored["streams"] + 2
    flags = *release["campaigns"][part], f"--streams={streams}", "--jobs=1", "--json"
    run = twinbook("fuzz", f"--campaign={part}", *flags)
    assert run.status == (1 if cases else 0), run.err
    assert f"resuming at stream {stored['streams']}," in run.err
    assert holds(run.json(), {"seed": stored["seed"], "shard": stored["shard"], "streams": streams})
    assert run.json()["flows"] >= stored["compared"]["flows"] + 2
    assert {finding["case"] for finding in run.json()["findings"]} >= cases
    assert read(part)["finished"]


@each_release
def test_the_rules_and_the_flow_reach_an_engine_exactly(release, twinbook):
    flags = "--rules=rules.toml", "--trades=trades.csv", "--book=book.csv"
    run = twinbook("replay", "flow.jsonl", "--engine=adapters.py:Recorder", *flags)
    assert run.status == 0, run.out + run.err
    rules, *calls = read_lines("heard.jsonl")
    assert holds(rules | {"version": 1}, tomllib.loads(Path("rules.toml").read_text()))
    _, *stored = read_lines("flow.jsonl")
    for call, command in zip(calls, stored, strict=True):
        terms = attrs.asdict(command_of(command))
        terms = {"time": terms["time"]} if command["op"] == "clock" else terms
        assert call == [COMMANDS[command["op"]][1], terms]
    for name in ("trades.csv", "book.csv"):
        assert Path(name).read_bytes() == Path(f"flow_{name}").read_bytes()


@each_release
@pytest.mark.parametrize("is_torn", [False, True], ids=["whole", "torn"])
def test_the_log_recovers(release, is_torn, twinbook):
    log, commands = (
        Path("log/day/commands.wal").read_bytes(),
        len(read_lines(release["log"][0])) - 1,
    )
    Path("resumed").mkdir()
    last_commands = log.rindex(LOG_MARK, 0, log.rindex(LOG_MARK))
    Path("resumed/commands.wal").write_bytes(log[: last_commands + 30] if is_torn else log)
    run = twinbook("exchange", *release["log"], "--out=resumed", "--resume", "--json")
    assert run.status == 0, run.err
    assert ("torn tail" in run.err) == is_torn
    recovered = run.json()["modes"]["serial"]["recovered"]
    assert 0 < recovered < commands if is_torn else recovered == commands
    assert Path("resumed/commands.wal").read_bytes().startswith(log[:last_commands])
    for name in LEDGERS:
        assert Path("resumed", name).read_bytes() == Path("log/day", name).read_bytes()


@each_release
def test_an_engine_that_speaks_the_recorded_protocol_passes(release, twinbook):
    engine = "exec:" + shlex.join([sys.executable, "playback.py"])
    run = twinbook("replay", "flow.jsonl", "--rules=rules.toml", "--engine", engine, "--json")
    assert run.status == 0, run.out + run.err
    assert run.json()["commands"] == len(read_lines("flow.jsonl")) - 1


@each_release
def test_serve_gives_the_recorded_replies(release, twinbook, monkeypatch):
    requests = io.BytesIO(Path("stdio/requests.jsonl").read_bytes())
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(requests))
    run = twinbook("serve", "--engine=reference")
    hello, *replies = map(json.loads, run.out.splitlines())
    hello_then, *replies_then = read_lines("stdio/replies.jsonl")
    assert set(hello.pop("supports")) >= set(hello_then.pop("supports"))
    assert holds(hello, hello_then)
    assert (run.status, replies) == (0, replies_then)
