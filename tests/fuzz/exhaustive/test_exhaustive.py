import math

import pytest

from twinbook.engines import Rules
from twinbook.engines.compiled.codes import rule_codes
from twinbook.engines.fast.driver import FastDriver
from twinbook.engines.loading import load_engine
from twinbook.engines.model.scope import Limits
from twinbook.fuzz.campaign.harness import Harness
from twinbook.fuzz.exhaustive import merging
from twinbook.fuzz.exhaustive.alphabet import Alphabet
from twinbook.fuzz.exhaustive.proof import Prover
from twinbook.fuzz.exhaustive.resetting import ResettingWalk
from twinbook.fuzz.settings import Settings
from twinbook.oracle.compare.comparison import Comparison


def closed_form(depth):
    """35 new orders and a clear at each position, and 13 commands for each earlier id."""
    return [math.prod(36 + 13 * earlier for earlier in range(n)) for n in range(1, depth + 1)]


def bend_the_fast_book(monkeypatch, **changes):
    reset = FastDriver.reset
    monkeypatch.setattr(
        FastDriver, "reset", lambda self, rules: reset(self, rules.changed(changes))
    )


def test_merging_loses_no_sequence(twinbook):
    run = twinbook("fuzz", "--exhaustive=4", "--json")
    proof = run.json()["exhaustive"]
    assert (run.status, proof["depth_proved"], proof["merged"]) == (0, 4, True)
    assert proof["agreed_by_length"] == closed_form(4)
    assert run.json()["commands"] < proof["sequences"] / 10


def test_states_that_are_not_kept_are_made_again(twinbook, monkeypatch):
    monkeypatch.setattr(merging, "_LONGEST_KEPT", 1)
    monkeypatch.setattr(merging, "_STATES_PER_CALL", 50)
    proof = twinbook("fuzz", "--exhaustive=4", "--json").json()["exhaustive"]
    assert proof["agreed_by_length"] == closed_form(4)


def test_another_engine_runs_every_sequence_from_a_reset(twinbook):
    run = twinbook("fuzz", "--exhaustive=2", "--engine=reference", "--json").json()
    assert not run["exhaustive"]["merged"]
    assert run["flows"] == run["exhaustive"]["sequences"] == sum(closed_form(2))


def test_the_compiled_walk_finds_a_fault_in_hidden_state(twinbook, monkeypatch):
    """An order that has traded looks like a smaller one that has not, until it is replaced."""
    bend_the_fast_book(monkeypatch, replace_qty="total")
    run = twinbook("fuzz", "--exhaustive=4", "--json")
    proof = run.json()["exhaustive"]
    assert (run.status, proof["merged"], proof["depth_proved"]) == (1, True, 2)
    assert {finding["commands"] for finding in run.json()["findings"]} == {3}
    assert "some of length 3 fail" in proof["statement"][-1]


@pytest.mark.parametrize(
    "changes", [{"replace_priority": "keep_at_same_price"}, {"over_reduce": "reject"}]
)
def test_merged_and_unmerged_walks_pass_the_same_sequences(monkeypatch, changes):
    rules = Rules()
    alphabet = Alphabet(3, rules, Limits(without=["ioc", "fok", "market", "post_only", "replace"]))
    merged = merging.MergingWalk(alphabet, rule_codes(rules.changed(changes)), rule_codes(rules), 1)
    bend_the_fast_book(monkeypatch, **changes)
    unmerged = ResettingWalk(alphabet, Comparison(load_engine("fast")), rules)
    ours, theirs = (
        [sum(batch.agreed for batch in walk.batches(length)) for length in (1, 2, 3)]
        for walk in (merged, unmerged)
    )
    assert ours == theirs
    assert ours[-1] < alphabet.sequences(3)


def test_a_stale_id_behind_an_empty_book_is_found(twinbook):
    engine = "--engine=fault:cancelled-id-still-live"
    run = twinbook("fuzz", "--exhaustive=3", engine, "--findings=1", "--json")
    (finding,) = run.json()["findings"]
    assert (finding["commands"], run.json()["exhaustive"]["depth_proved"]) == (3, 2)
    assert twinbook("replay", finding["case"], engine).status == 1


def test_limits_are_kept_and_stated(twinbook):
    limits = "--without=dead_ids,fok", "--limit=max_price=7", "--verbose"
    run = twinbook("fuzz", "--exhaustive=2", "--engine=fault:unknown-id-not-rejected", *limits)
    assert run.status == 0
    assert "more lie outside" in run.out
    assert "prices 6, 7" in run.out


def test_a_run_out_of_time_says_what_it_did_not_prove(twinbook):
    run = twinbook("fuzz", "--exhaustive=8", "--engine=reference", "--time=50ms")
    assert "Not fully tested:\n- Not proved: " in run.out
    assert "the time ran out" in " ".join(run.out.split())
    assert "of up to 8 commands" not in " ".join(run.out.split())


def test_an_interrupted_length_is_not_proved(tmp_path):
    def interrupt(proof):
        if len(proof.agreed) == 2:
            raise KeyboardInterrupt

    proof = Prover(Harness(Settings(engine="reference", cases=tmp_path)), 3).run(watch=interrupt)
    assert (proof.stopped, proof.depth_proved, proof.sequences) == ("interrupted", 1, 36)


@pytest.mark.parametrize(
    "flags", [["--exhaustive=0"], ["--exhaustive=9"], ["--exhaustive=2", "--exchange"]]
)
def test_bad_usage(twinbook, flags):
    run = twinbook("fuzz", *flags)
    assert run.status == 2
    assert "--exhaustive" in run.err
