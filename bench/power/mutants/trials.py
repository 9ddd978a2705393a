"""The fuzzer's default streams, prepared once and then tried on each mutant."""

import itertools
from collections.abc import Iterator
from enum import StrEnum
from typing import NamedTuple

import numpy as np

from twinbook.bench.power.mutants.book import InterpretedBook
from twinbook.bench.power.mutants.interpreter import Line
from twinbook.bench.power.mutants.mutations import Mutant
from twinbook.engines.driver import EngineFailure, SnapshotMask
from twinbook.engines.fast.driver import FastDriver
from twinbook.engines.loading import Subject
from twinbook.engines.model.flow import Flow
from twinbook.engines.model.rules import Rules
from twinbook.engines.model.transcript import Transcript
from twinbook.engines.reference.compiled.driver import ReferenceDriver
from twinbook.fuzz.streams.profiles import PROFILES
from twinbook.fuzz.streams.schedule import Schedule
from twinbook.oracle.compare.comparison import Comparison
from twinbook.oracle.compare.difference import identical

_LONGEST_STREAM = 1500
_DEEPEST_RUNG = 8  # as when the fast book is fuzzed
_STEPS_PER_SNAPSHOT = 16


class MutantStatus(StrEnum):
    KILLED = "killed"
    AUDITED = "killed_by_audit"
    EQUIVALENT = "equivalent"
    SURVIVED = "survived"


class MutantResult(NamedTuple):
    fate: MutantStatus
    commands: int
    evidence: str


class _Trial(NamedTuple):
    number: int
    flow: Flow
    rules: Rules
    snapshots: SnapshotMask
    expected: Transcript
    reached: frozenset[Line] = frozenset()

    def is_passed_by(self, book: InterpretedBook) -> bool:
        book.reset(self.rules)
        try:
            return identical(self.expected, book.play(self.flow, self.snapshots))
        except EngineFailure:
            return False


def _trials(seed: int, commands: int) -> Iterator[_Trial]:
    schedule = Schedule(seed, None, list(PROFILES), FastDriver.scope, _DEEPEST_RUNG)
    reference, traced = ReferenceDriver(), InterpretedBook(traced=True)
    for number in itertools.count():
        if commands <= 0:
            return
        flow, rules, *_ = schedule.stream(number)
        if not 0 < len(flow) <= _LONGEST_STREAM:
            continue
        flow, commands = flow.with_rows(flow.rows.copy()), commands - len(flow)
        snapshots = np.zeros(len(flow), np.bool_)
        snapshots[::-_STEPS_PER_SNAPSHOT] = True
        reference.reset(rules)
        expected = Transcript(*(table.copy() for table in reference.play(flow, snapshots)))
        trial = _Trial(number, flow, rules, snapshots, expected)
        traced.interpreter.reached.clear()
        if not trial.is_passed_by(traced) or traced.structural_fault:
            raise RuntimeError(f"the unmutated book fails stream {number} of seed {seed}")
        yield trial._replace(reached=frozenset(traced.interpreter.reached))


class MutantTrials:
    """Snapshots of the book are most of the cost. So a mutant is screened with few of them, and a
    difference counts once the fuzzer's own comparison has found it too."""

    def __init__(self, seed: int, commands: int) -> None:
        self._trials, self._book = list(_trials(seed, commands)), InterpretedBook()
        self.comparison = Comparison(Subject("mutant", self._book, self._book.scope))

    def judge(self, mutant: Mutant, commands: int, once_audited: int) -> MutantResult:
        """Play the streams that reach the change, for about so many `commands`, or for at most
        `once_audited` if the audit has found a fault."""
        book, played, fault = self._book, 0, None
        with book.interpreter.mutated(mutant):
            for trial in self._trials:
                if played >= (min(commands, once_audited) if fault else commands):
                    break
                if (mutant.function, mutant.line) not in trial.reached:
                    continue
                played, book.audits = played + len(trial.flow), not fault
                has_passed = trial.is_passed_by(book)
                fault, book.audits = fault or book.structural_fault, False
                found = None if has_passed else self.comparison.check(trial.flow, trial.rules)
                if found:
                    return MutantResult(
                        MutantStatus.KILLED, played, f"{found.kind} in stream {trial.number}"
                    )
        if fault:
            return MutantResult(MutantStatus.AUDITED, played, fault)
        return MutantResult(MutantStatus.SURVIVED, played, "" if played else "never reached")
