"""Judges many mutants, and counts the outcomes."""

import random
from collections.abc import Callable, Mapping
from typing import NamedTuple

from attrs import frozen

from twinbook.bench.power.mutants.equivalents import LISTED, Claim, claims_for
from twinbook.bench.power.mutants.mutations import Mutant, all_mutants
from twinbook.bench.power.mutants.trials import MutantResult, MutantStatus, MutantTrials
from twinbook.bench.power.parallel import measure_each
from twinbook.engines.errors import InputError

TARGET = 0.98


class MutantBudget(NamedTuple):
    """In commands, so that a seed gives the same results on any machine."""

    prepared: int = 400_000
    brief: int = 15_000  # for a mutant that is listed as equivalent, or fails the audit


@frozen
class Score:
    results: dict[Mutant, MutantResult]

    def count(self, *statuses: MutantStatus) -> int:
        return sum(result.fate in statuses for result in self.results.values())

    def share(self, *statuses: MutantStatus) -> float:
        """Of the mutants that are not equivalent, or 0 if there are none."""
        return self.count(*statuses) / max(
            1, len(self.results) - self.count(MutantStatus.EQUIVALENT)
        )

    @property
    def share_killed(self) -> float:
        return self.share(MutantStatus.KILLED, MutantStatus.AUDITED)


@frozen
class MutantRunner:
    trials: MutantTrials
    claims: Mapping[Mutant, Claim]
    budget: MutantBudget

    def run(self, mutant: Mutant) -> MutantResult:
        claim, brief = self.claims.get(mutant), self.budget.brief
        result = self.trials.judge(mutant, brief if claim else self.budget.prepared, brief)
        if claim and result.fate == MutantStatus.SURVIVED:
            return MutantResult(MutantStatus.EQUIVALENT, result.commands, claim.reason)
        if claim and claim.is_exact:
            raise InputError(
                f"{LISTED} calls this equivalent, but it is killed ({result.evidence}): "
                f"{mutant.function}: {mutant.text}"
            )
        return result


def score_mutants(
    seed: int, sample: int | None, budget: MutantBudget, jobs: int, say: Callable[[str], None]
) -> Score:
    """The seed chooses the streams and the sample. With no `sample`, all mutants are judged."""
    mutants = all_mutants()
    claims = claims_for(mutants)
    if sample is not None and sample < len(mutants):
        mutants = sorted(random.Random(seed).sample(mutants, sample))
    say("preparing streams")
    runner = MutantRunner(MutantTrials(seed, budget.prepared), claims, budget)
    # The workers are forked, so that they inherit the prepared streams.
    results = measure_each(runner.run, mutants, jobs, say, start_method="fork")
    return Score(dict(zip(mutants, results, strict=True)))
