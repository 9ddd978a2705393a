"""Walks the sequences, shortest first, and keeps account of what that has proved."""

import math
import random
import time
from collections.abc import Callable, Iterator

import numpy as np
from attrs import Factory, define

from twinbook.engines.compiled.codes import rule_codes
from twinbook.engines.errors import InputError
from twinbook.engines.fast.driver import FastDriver
from twinbook.engines.model.rules import Rules
from twinbook.engines.model.scope import Limits
from twinbook.fuzz.campaign.harness import Harness
from twinbook.fuzz.exhaustive.alphabet import Alphabet
from twinbook.fuzz.exhaustive.batch import WalkBatch
from twinbook.fuzz.exhaustive.resetting import ResettingWalk
from twinbook.fuzz.triage.sorting import Triage
from twinbook.fuzz.triage.steering import StreamAvoidance
from twinbook.fuzz.triage.triggers import Features
from twinbook.oracle.cases.making import Finding
from twinbook.oracle.compare.comparison import Divergence
from twinbook.oracle.compare.failure import NONDETERMINISM
from twinbook.oracle.kinds.catalogue import kind_named
from twinbook.oracle.verdict.budget import OutOfTime, TimeBudget
from twinbook.oracle.verdict.tally import Tally

DEEPEST = 8
# One bug fails in a great many sequences, and sorting them all would take the whole run.
_RECHECKED_OF_EACH_LENGTH = 50
_MOST_NEW_FAILURES = 200


@define
class Proof:
    alphabet: Alphabet
    rules: Rules
    merges: bool
    agreed: list[int] = Factory(list)  # sequences, for each length that was begun
    depth_walked: int = 0
    shortest_failure: int | None = None
    stopped: str | None = None  # why, if that was before the end
    tally: Tally = Factory(Tally)
    findings: list[Finding] = Factory(list)
    seconds: float = 0.0

    @property
    def depth(self) -> int:
        return len(self.alphabet.positions)

    @property
    def depth_proved(self) -> int:
        """Every sequence up to this length was compared, and none failed."""
        return min(self.depth_walked, (self.shortest_failure or self.depth + 1) - 1)

    @property
    def sequences(self) -> int:
        return sum(self.agreed[: self.depth_proved])


def _no_usual_features() -> Features:
    """Triage uses these to steer streams round a bug, and here nothing is steered."""
    return np.zeros(1, np.int64)


class Prover:
    def __init__(self, harness: Harness, depth: int) -> None:
        if not 1 <= depth <= DEEPEST:
            raise InputError(f"--exhaustive takes a depth from 1 to {DEEPEST}, not {depth}")
        harness.maker.folder.check_writable()
        driver, limits = harness.subject.driver, harness.subject.scope.limits
        rules = harness.rules()
        alphabet = Alphabet(depth, rules, limits)
        # Limits depend on a sequence's history, so equal states cannot be merged under them.
        merges = type(driver) is FastDriver and limits == Limits()
        self._batches: Callable[[int], Iterator[WalkBatch]]
        if merges and isinstance(driver, FastDriver):
            from twinbook.fuzz.exhaustive.merging import MergingWalk  # it has a kernel to load

            driver.reset(rules)
            walk = MergingWalk(alphabet, driver.rules, rule_codes(rules), harness.settings.jobs)
            self._batches = walk.batches
        else:
            self._batches = ResettingWalk(alphabet, harness.comparison, rules).batches
        self._harness, self._triage = harness, Triage(harness.maker, _no_usual_features)
        self._proof = Proof(alphabet, rules, merges)
        self._new_failures = 0

    def run(
        self,
        seconds: float = math.inf,
        watch: Callable[[Proof], None] = lambda _: None,
        budget: TimeBudget | None = None,
    ) -> Proof:
        """It ends with the first length that shows a bug not marked as known."""
        proof, started = self._proof, time.monotonic()
        budget = budget or TimeBudget(seconds)
        try:
            for length in range(1, proof.depth + 1):
                proof.agreed.append(0)
                for batch in self._batches(length):
                    # This is asked only when another batch remains, so a finished length counts.
                    proof.stopped = self._reason_to_stop(budget.left()) if proof.seconds else None
                    if proof.stopped:
                        return proof
                    self._take(batch)
                    proof.seconds = time.monotonic() - started
                    watch(proof)
                proof.depth_walked = length
                if not proof.shortest_failure:
                    self._recheck(length)
                if self._new_failures and length < proof.depth:
                    proof.stopped = "finding"
                    break
        except KeyboardInterrupt as stop:
            proof.stopped = "time" if isinstance(stop, OutOfTime) else "interrupted"
            proof.findings += self._triage.unfinished()
        finally:
            proof.seconds = time.monotonic() - started
        return proof

    def _recheck(self, length: int) -> None:
        """Every sequence of this length has passed. Recheck some with the plain reference."""
        proof, comparison, rng = self._proof, self._harness.comparison, random.Random(length)
        for _ in range(_RECHECKED_OF_EACH_LENGTH):
            flow = proof.alphabet.flow(list(map(rng.choice, proof.alphabet.positions[:length])))
            if comparison.classifier.first_outside(flow, proof.rules):
                continue
            proof.tally.count_recheck(length)
            if comparison.recheck(flow, proof.rules, length):
                origin = {"exhaustive": proof.depth}
                proof.findings.append(self._harness.maker.make_own_fault(flow, proof.rules, origin))
                proof.shortest_failure, self._new_failures = length, _MOST_NEW_FAILURES
                return

    def _reason_to_stop(self, seconds_left: float) -> str | None:
        proof, settings = self._proof, self._harness.settings
        if self._new_failures >= _MOST_NEW_FAILURES or len(proof.findings) >= settings.findings:
            return "finding"
        if proof.tally.commands >= settings.commands:
            return "commands"
        return "time" if seconds_left <= 0 else None

    def _take(self, batch: WalkBatch) -> None:
        proof = self._proof
        proof.agreed[-1] += batch.agreed
        proof.tally.add(batch.tally)
        for sequence in batch.failed:
            proof.shortest_failure = proof.shortest_failure or len(sequence)
            if self._reason_to_stop(math.inf) != "finding":
                self._sort(sequence, batch.divergence)

    def _sort(self, sequence: tuple[int, ...], found: Divergence | None) -> None:
        proof, last = self._proof, len(sequence) - 1
        flow = proof.alphabet.flow(sequence)
        found = found or self._harness.comparison.check(flow, proof.rules)
        found = found or Divergence(last, NONDETERMINISM, last)
        origin = {"exhaustive": proof.depth}
        finding = self._triage.sort(flow, proof.rules, found, StreamAvoidance(), origin)
        if finding is None:
            raise InputError(
                "the engine ran out of time on a sequence, but not on a second run; give it "
                "longer with --hang-time"
            )
        if not finding.case.known:
            self._new_failures += _MOST_NEW_FAILURES if kind_named(found.kind).is_slow else 1
        if all(finding.path != earlier.path for earlier in proof.findings):
            proof.findings.append(finding)
