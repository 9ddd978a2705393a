"""The whole measurement for one engine."""

import itertools
import statistics
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from twinbook.bench.power.locating.pairs import LinkCount, PairLinker
from twinbook.bench.power.locating.subjects import EngineFolder
from twinbook.bench.power.locating.trials import (
    FOUND,
    SURVIVED,
    UNUSABLE,
    LocatingTrial,
    MutantLocator,
    rules_of,
)
from twinbook.bench.power.parallel import measure_each

LINE_TARGET, FUNCTION_TARGET = 0.7, 0.9


def score_locating(
    folder: Path, seed: int, sample: int | None, pairs: int, jobs: int, say: Callable[[str], None]
) -> dict[str, Any]:
    original = EngineFolder(folder)
    mutants, rules = original.mutants(seed)[:sample], rules_of(original)
    trials = measure_each(MutantLocator(original, rules), mutants, jobs, say)
    found = [mutant for mutant, trial in zip(mutants, trials, strict=True) if trial.fate == FOUND]
    chosen = [(a, b) for a, b in itertools.pairwise(found) if a[:2] != b[:2]][:pairs]
    counts = measure_each(PairLinker(original, rules), chosen, jobs, say)
    links = LinkCount(*map(sum, zip(*counts, strict=True)))
    return {
        "engine": str(folder),
        **figures_of(trials),
        "links": {"engines": len(chosen), **links._asdict()},
        "mutants": [trial._asdict() for trial in trials],
    }


def figures_of(trials: Sequence[LocatingTrial]) -> dict[str, Any]:
    found = [trial for trial in trials if trial.fate == FOUND]
    changed = [trial for trial in found if not trial.is_omission]
    lines_run = [trial.lines_run for trial in found] or [0]

    def share(ranks: list[int | None], last: int) -> float:
        return sum(rank is not None and rank <= last for rank in ranks) / max(1, len(ranks))

    return {
        **{fate: sum(t.fate == fate for t in trials) for fate in (FOUND, SURVIVED, UNUSABLE)},
        "omissions": len(found) - len(changed),
        "line_first": share([trial.line_rank for trial in found], 1),
        "line_in_five": share([trial.line_rank for trial in found], 5),
        "line_in_five_without_omissions": share([trial.line_rank for trial in changed], 5),
        "function_first": share([trial.function_rank for trial in found], 1),
        "function_in_three": share([trial.function_rank for trial in found], 3),
        "function_in_three_lines": share([trial.function_line_rank for trial in found], 3),
        "median_lines_run": statistics.median(lines_run),
        "most_lines_run": max(lines_run),
        "median_seconds": statistics.median([trial.seconds for trial in found] or [0]),
    }
