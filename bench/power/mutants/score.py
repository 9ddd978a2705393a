"""Judges many mutants, and counts the verdicts."""

import multiprocessing
import random
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

from attrs import frozen

from twinbook.bench.power.mutants.equivalents import LISTED, Claim, claims_for
from twinbook.bench.power.mutants.mutations import Mutant, all_mutants
from twinbook.bench.power.mutants.trials import MutantResult, MutantStatus, MutantTrials
from twinbook.engines.errors import InputError

TARGET = 0.98


class MutantBudget(NamedTuple):
    """In commands, so that a seed gives the same verdicts on any machine."""

    prepared: int = 400_000
    each_if_settled: int = 15_000  # for one that is listed as equivalent, or fails the audit


@frozen
class Score:
    verdicts: dict[Mutant, MutantResult]

    def count(self, *fates: MutantStatus) -> int:
        return sum(verdict.fate in fates for verdict in self.verdicts.values())

    def share(self, *fates: MutantStatus) -> float:
        """Of the mutants that are not equivalent, or 0 if there are none."""
        return self.count(*fates) / max(1, len(self.verdicts) - self.count(MutantStatus.EQUIVALENT))

    @property
    def share_killed(self) -> float:
        return self.share(MutantStatus.KILLED, MutantStatus.AUDITED)


@frozen
class MutantRunner:
    trials: MutantTrials
    claims: Mapping[Mutant, Claim]
    budget: MutantBudget

    def verdict(self, mutant: Mutant) -> MutantResult:
        claim, settled = self.claims.get(mutant), self.budget.each_if_settled
        verdict = self.trials.judge(mutant, settled if claim else self.budget.prepared, settled)
        if claim and verdict.fate == MutantStatus.SURVIVED:
            return MutantResult(MutantStatus.EQUIVALENT, verdict.commands, claim.reason)
        if claim and claim.is_exact:
            raise InputError(
                f"{LISTED} calls this equivalent, but it is killed ({verdict.evidence}): "
                f"{mutant.function}: {mutant.text}"
            )
        return verdict


_workers_judge: list[MutantRunner] = []


def _appoint(judge: MutantRunner) -> None:
    _workers_judge.append(judge)


def _verdict_in_worker(mutant: Mutant) -> MutantResult:
    return _workers_judge[0].verdict(mutant)


def score_mutants(
    seed: int, sample: int | None, budget: MutantBudget, jobs: int, say: Callable[[str], None]
) -> Score:
    """The seed chooses the streams and the sample. With no `sample`, all mutants are judged."""
    mutants = all_mutants()
    claims = claims_for(mutants)
    if sample is not None and sample < len(mutants):
        mutants = sorted(random.Random(seed).sample(mutants, sample))
    say("preparing streams")
    judge = MutantRunner(MutantTrials(seed, budget.prepared), claims, budget)

    def gathered(coming: Iterable[MutantResult]) -> Score:
        verdicts = {}
        for mutant, verdict in zip(mutants, coming, strict=True):
            verdicts[mutant] = verdict
            say(f"judged {len(verdicts)} of {len(mutants)}: {mutant.function}")
        return Score(verdicts)

    if jobs == 1:
        return gathered(map(judge.verdict, mutants))
    # Forked, so that the workers inherit the prepared streams.
    with ProcessPoolExecutor(jobs, multiprocessing.get_context("fork"), _appoint, (judge,)) as pool:
        return gathered(pool.map(_verdict_in_worker, mutants))
