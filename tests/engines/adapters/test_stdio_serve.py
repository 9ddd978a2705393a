"""`twinbook serve`, and the exchange that its manual shows."""

import json
import re
import subprocess
import sys
from pathlib import Path

import pytest

from twinbook.engines import ReferenceOrderBook, Rules
from twinbook.engines.adapters.stdio.server import serve_lines

BRIEFLY = ["--jobs", 1, "--seed", 1, "--commands", 2000, "--profile", "mixed", "--json"]
OWN_ORDERS = [
    {"op": "reset", "rules": {"self_trade": "cancel_taker"}},
    {"op": "place", "id": 1, "side": "sell", "price": 5, "qty": 1, "owner": 1},
    {"op": "place", "id": 2, "side": "buy", "price": 5, "qty": 1, "owner": 1},
]


def replies(*requests, rules=None, make=ReferenceOrderBook):
    lines = [r if isinstance(r, bytes) else json.dumps(r).encode() for r in requests]
    return list(serve_lines(make, rules, lines))


@pytest.mark.parametrize("flags", ["", "--engine reference"])
def test_our_engines_pass_with_nothing_left_out(twinbook, flags):
    result = twinbook("fuzz", "--engine", f"exec:twinbook serve {flags}", *BRIEFLY)
    verdict = result.json()
    assert (result.status, verdict["findings"]) == (0, [])
    assert verdict["trades"] > 100
    assert not any(verdict["left_out"].values())


def test_a_served_fault_is_found(twinbook):
    engine = "exec:twinbook serve --engine fault:wrong-remainder"
    result = twinbook("fuzz", "--engine", engine, "--findings", 1, *BRIEFLY)
    assert result.status == 1
    assert [finding["kind"] for finding in result.json()["findings"]] == ["orders"]


def test_given_rules_are_found_by_a_probe(twinbook):
    engine = "exec:twinbook serve --rules tracebook --rule self_trade=decrement"
    rules = twinbook("probe", "--engine", engine, "--json").json()["rules"]
    assert (rules["over_reduce"], rules["self_trade"]) == ("reject", "decrement")


def test_given_ranges_raise_no_alarm(twinbook):
    engine = "exec:twinbook serve --rule max_qty=20 --rule min_price=-5"
    assert twinbook("fuzz", "--engine", engine, *BRIEFLY).status == 0


@pytest.mark.parametrize(("rules", "event"), [(None, "cancelled"), (Rules(), "trade")])
def test_it_takes_the_rules_of_a_reset_only_if_it_was_given_none(rules, event):
    hello, *_, last = replies({"op": "hello"}, *OWN_ORDERS, rules=rules)
    assert hello["takes_rules"] == (rules is None)
    assert [each["event"] for each in last["events"]] == [event]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        (b"{oops", "not a JSON object"),
        (b"[1]", "not a JSON object"),
        (b'{"op": "\xff"}', "not a JSON object"),
        (b'{"a":' * 100_000, "not a JSON object"),
        (b"{}", 'missing key "op"'),
        (b'{"op": ["fly"]}', "unknown op"),
        (b'{"op": "cancel"}', 'missing key "id"'),
        (b'{"op": "cancel", "id": 1.5}', "id"),
        (b'{"op": "reset", "rules": 3}', "rules must be an object"),
        (b'{"op": "reset", "rules": {"self_trade": "never"}}', "self_trade"),
        (b'{"op": "book", "symbol": []}', "symbol must be"),
    ],
    ids=lambda value: str(value)[:40],
)
def test_a_bad_line_gets_an_error_and_the_book_is_kept(line, cause):
    _, error, book = replies(OWN_ORDERS[1], line, {"op": "book"})
    assert list(error) == ["error"]
    assert error["error"].startswith("line 2: ")
    assert cause in error["error"]
    assert book["sell"]["orders"] == [(1, 5, 1, 1, 0)]


def test_it_serves_icebergs_stops_and_the_clock():
    sell = {"op": "place", "side": "sell", "qty": 5, "symbol": "A"}
    *_, book, clock = replies(
        sell | {"id": 1, "price": 9, "display": 2},
        sell | {"id": 2, "stop": 7, "expires": 3},
        {"op": "book", "symbol": "A"},
        {"op": "clock", "time": 3},
    )
    assert book["sell"]["orders"] == [(1, 9, 5, None, 3)]
    assert book["sell"]["waiting_stops"] == [(2, 7, 5)]
    assert clock["events"] == [
        {"event": "cancelled", "id": 2, "qty": 5, "cause": "expired", "symbol": "A"}
    ]


def test_an_exception_gets_an_error_with_its_trace():
    class Broken(ReferenceOrderBook):
        def submit(self, command):
            raise KeyError("lost")

    (reply,) = replies(OWN_ORDERS[1], make=Broken)
    assert reply["error"] == "KeyError: 'lost'"
    assert "in submit" in reply["trace"]


def test_only_our_engines_are_served(twinbook):
    result = twinbook("serve", "--engine", "exec:cat")
    assert result.status == 2
    assert "cannot serve 'exec:cat'" in result.err


def test_the_example_answers_as_the_manual_shows(root):
    page = (root / "docs" / "stdio.md").read_text()
    sent, answered = (re.findall(rf"^    {mark} (.*)", page, re.M) for mark in "><")
    server = [sys.executable, Path(root, "examples/stdio/server.py")]
    output = subprocess.run(server, input="\n".join(sent) + "\n", capture_output=True, text=True)
    assert len(answered) > 4
    assert [*map(json.loads, output.stdout.splitlines())] == [*map(json.loads, answered)]
