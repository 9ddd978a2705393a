"""Both directions of tracebook's protocol, against tracebook-conformance itself."""

import json
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from twinbook.engines import ReferenceOrderBook
from twinbook.engines.adapters.tracebook.messages import Error
from twinbook.engines.adapters.tracebook.server import serve_lines
from twinbook.engines.errors import InputError
from twinbook.engines.loading import load_engine

tracebook = pytest.importorskip("tracebook.conformance", reason="needs tracebook-conformance")

SCRIPTS = Path(sys.executable).parent
SERVE = [str(SCRIPTS / "twinbook"), "serve", "--protocol", "tracebook"]
BRIEFLY = ["--jobs", 1, "--seed", 1, "--commands", 1500, "--profile", "mixed", "--json"]
HELLO = {"type": "hello", "protocol": "tracebook.conformance", "protocol_version": 1}
ADAPTER = """
import dataclasses
from tracebook.conformance import ReferenceEngineAdapter, serve_stdio

class Adapter(ReferenceEngineAdapter):
    def apply(self, event, index):
        {before}
        seen = super().apply(event, index)
        {after}
        return seen

raise SystemExit(serve_stdio(Adapter))
"""


def adapter(folder, before="pass", after="pass"):
    (folder / "adapter.py").write_text(ADAPTER.format(before=before, after=after))
    return shlex.join([sys.executable, str(folder / "adapter.py")])


def test_its_bundled_suite_passes(tmp_path):
    suite = tracebook.copy_bundled_conformance_suite(tmp_path / "suite")
    candidate = tracebook.ExternalProcessAdapterFactory(SERVE, timeout_seconds=120)
    algorithms = [case.config.matching_algorithm for case in suite.cases]
    assert sorted(algorithms) == ["fifo"] * 8 + ["pro_rata"]
    for case in suite.cases:
        events = pytest.importorskip("tracebook.events").load_market_events(case.events_path)
        report = tracebook.run_conformance(events, candidate, config=case.config)
        assert report.conformant, (case.name, report.divergence)


@pytest.mark.parametrize(("engine", "status"), [("fast", 0), ("fault:wrong-remainder", 1)])
def test_its_campaign_passes_a_right_engine_only(tmp_path, engine, status):
    flags = "--profile fifo-full-v1 --traces 3 --events-per-trace 200 --max-minimize-runs 1"
    campaign = [SCRIPTS / "tracebook-conformance", "campaign", *flags.split(), "--timeout", "120"]
    candidate = ["--output-dir", tmp_path / "out", "--candidate", *SERVE, "--engine", engine]
    result = subprocess.run([*campaign, *candidate], capture_output=True, text=True)
    assert result.returncode == status, result.stdout + result.stderr


def test_it_exits_without_a_slow_teardown_once_it_has_finished():
    slow = "import atexit, time; atexit.register(time.sleep, 600)"
    script = f"{slow}; from twinbook.cli.main import main; main()"
    lines = f'{json.dumps(HELLO)}\n{{"type": "finish", "event_count": 0}}\n'
    command = [sys.executable, "-c", script, *SERVE[1:]]
    output = subprocess.check_output(command, input=lines, text=True, timeout=120)
    assert json.loads(output.splitlines()[-1]) == {"type": "complete", "event_count": 0}


def served(*events, config=None):
    messages = [HELLO | {"config": config or {}}]
    messages += [{"type": "event", "index": i, "event": e} for i, e in enumerate(events, 1)]
    messages += [{"type": "finish", "event_count": len(events)}]
    return list(serve_lines(ReferenceOrderBook, None, [json.dumps(m).encode() for m in messages]))


def new(id, side, price, quantity, **more):
    terms = {"order_id": id, "side": side, "price": price, "quantity": quantity}
    return {"op": "new", "symbol": "Å", **terms, **more}


def amend(op, id, **more):
    return {"op": op, "symbol": "Å", "order_id": id, **more}


def test_we_answer_as_it_does_in_the_corners():
    events = [
        amend("cancel", 1),
        new(1, "BUY", 0.004, 1),
        new(1, "BUY", 100.005, 0.25, owner=-7),
        new(2, "BUY", 100.015, 1.5, owner=2**62),
        new(1, "SELL", -3, 1),
        new(1, "SELL", 200, 0),
        amend("replace", 9, price=-1),
        amend("replace", 1, quantity=0),
        amend("replace", 1, quantity=0.75),
        amend("replace", 1, price=100.02),
        amend("reduce", 2, quantity=2),
        amend("reduce", 2, quantity=0.5, owner=5),
        new(3, "SELL", 101, 2),
        amend("replace", 3, price=99),
        {"op": "clear", "symbol": "other"},
    ]
    reference = tracebook.ReferenceEngineAdapter(tracebook.ConformanceConfig())
    parse = pytest.importorskip("tracebook.events").MarketEvent.from_mapping
    for index, (event, ours) in enumerate(zip(events, served(*events)[1:-1], strict=True), 1):
        theirs = reference.apply(parse(event), index)
        assert (ours.outcome.reason, ours.state_hash) == (theirs.outcome.reason, theirs.state_hash)
        fills = [(t.buy_order_id, t.sell_order_id, t.price, t.quantity) for t in theirs.trades]
        assert [
            (t.buy_order_id, t.sell_order_id, t.price, t.quantity) for t in ours.trades
        ] == fills


@pytest.mark.parametrize(
    ("events", "config", "cause"),
    [
        ([], {"matching_algorithm": "lifo"}, "one of fifo, pro_rata"),
        ([], {"tick_size": "0"}, "above zero"),
        ([new(0, "BUY", 1, 1)], {}, "order_id"),
        ([new(1, "UP", 1, 1)], {}, "side"),
        ([amend("reduce", 1)], {}, "needs a quantity"),
        ([new(1, "BUY", 1, 6e6), new(2, "BUY", 1, 6e6)], {}, "passes 2^63-1"),
        ([amend("cancel", 2**63)], {}, "passes 2^63-1"),
    ],
)
def test_what_we_cannot_serve_gets_an_error(events, config, cause):
    last = served(*events, config=config)[-1]
    assert isinstance(last, Error)
    assert (last.code, cause in last.message) == ("PROTOCOL_ERROR", True)


@pytest.mark.parametrize(
    ("scheme", "flags"),
    [
        ("exec", []),
        ("tracebook", ["--rules", "tracebook", "--rule", "self_trade=cancel_maker"]),
        ("tracebook", ["--rules", "tracebook", "--rule", "self_trade=cancel_taker"]),
    ],
)
def test_its_reference_raises_no_alarm(twinbook, tmp_path, scheme, flags):
    result = twinbook("fuzz", "--engine", f"{scheme}:{adapter(tmp_path)}", *flags, *BRIEFLY)
    assert (result.status, result.json()["findings"]) == (0, [])
    assert result.json()["trades"] > 100


@pytest.mark.parametrize(
    ("fault", "kind", "length"),
    [
        ({"before": "if event.op == 'reduce': event = dataclasses.replace(event, quantity=1)"}, None, 2),
        ({"after": "seen = dataclasses.replace(seen, trades=seen.trades[::-1])"}, "trades", 3),
        ({"after": "if seen.trades: seen = dataclasses.replace(seen, state_hash='0' * 64)"}, "bad_output", 2),
        ({"after": "if seen.trades: raise KeyError('lost')"}, "exception", 2),
    ],
)  # fmt: skip
def test_a_fault_in_an_adapter_is_found(twinbook, unhurried, tmp_path, fault, kind, length):
    engine = f"tracebook:{adapter(tmp_path, **fault)}"
    flags = "--rules", "tracebook", "--findings", 1, unhurried
    result = twinbook("fuzz", "--engine", engine, *flags, *BRIEFLY)
    case = json.loads(Path(result.json()["findings"][0]["case"]).read_text())
    assert case["kind"] in ([kind] if kind else ["orders", "outcome"])
    assert len(case["commands"]) == length


def test_a_reply_with_the_wrong_index_is_named_as_the_protocol_names_it(twinbook, tmp_path):
    engine = adapter(tmp_path) + ' | sed -u \'s/"index": *1,/"index":7,/\''
    result = twinbook("fuzz", "--engine", f"tracebook:sh -c {shlex.quote(engine)}", *BRIEFLY)
    assert result.status == 2
    assert "expected observation 1" in result.err


def test_another_protocol_is_an_error():
    with pytest.raises(InputError, match=r'received: \{"type": "ready"'):
        load_engine("""tracebook:sh -c 'echo "{\\"type\\": \\"ready\\"}"; sleep 9'""")
