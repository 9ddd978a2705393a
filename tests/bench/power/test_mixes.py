"""Engines with several faults at once, on fixed seeds and budgets of streams."""

import pytest

from twinbook.bench.power import mixes
from twinbook.bench.power.mixes import (
    CRASH,
    FLAKE,
    IN_EVERY_TRADE,
    MixRow,
    MixSummary,
    mix,
    search_mix,
)
from twinbook.fuzz.triage import sorting
from twinbook.fuzz.triage.grouping import Grouper
from twinbook.fuzz.triage.steering import BugAvoidance

SEEDED = [
    (CRASH, "wrong-remainder", "unknown-id-not-rejected", "cancel-reorders-queue"),
    (FLAKE, "stale-best-after-fill", "modify-does-not-match"),
    (IN_EVERY_TRADE, "depth-view-garbled", "trade-at-sell-price", "partial-fill-loses-place", "ioc-remainder-rests"),
]  # fmt: skip


@pytest.mark.parametrize("faults", SEEDED, ids=lambda faults: faults[0])
def test_each_fault_is_shown_and_once(faults):
    row = search_mix(faults, seed=1, streams=40)
    assert (row.missed, row.findings, row.unattributed) == ((), len(faults), 0)


def test_without_avoidance_faults_are_missed(monkeypatch):
    monkeypatch.setattr(sorting, "avoidance_for", lambda bug, usual: BugAvoidance(0, ()))
    assert search_mix(SEEDED[2], seed=1, streams=20).missed


def test_without_grouping_a_fault_is_reported_again(monkeypatch):
    monkeypatch.setattr(Grouper, "bug_behind", lambda self, new: None)
    assert search_mix(["filled-id-still-live"], seed=1, streams=40).findings > 1


def test_the_mixes_have_three_to_eight_faults_and_the_hard_kinds():
    drawn = [mix(number) for number in range(24)]
    assert {len(set(faults)) for faults in drawn} == set(range(3, 9))
    assert all(sum(hard in faults for faults in drawn) == 8 for hard in (CRASH, FLAKE, IN_EVERY_TRADE))  # fmt: skip


def test_a_fault_that_another_switches_off_is_not_mixed_with_it():
    assert not mixes._can_each_show(["trade-at-taker-price", "trade-at-buy-price"])
    assert mixes._can_each_show(["trade-at-taker-price", "cancel-misses"])


@pytest.mark.parametrize(("missed", "findings", "is_good"), [(1, 21, True), (2, 18, False), (1, 22, False)])  # fmt: skip
def test_the_targets_set_the_status(missed, findings, is_good):
    row = MixRow(("fault",) * 20, ("fault",) * missed, findings, 0, 0)
    assert MixSummary.of([row]).is_good == is_good


def test_the_table_names_what_was_missed(twinbook):
    run = twinbook("bench", "faults", "--mixes=1", "--time=1ms")
    assert run.status == 1
    assert "Missed in mix 1: " in run.out
    assert twinbook("bench", "faults", "--mixes=1", "--seeds=2").status == 2
