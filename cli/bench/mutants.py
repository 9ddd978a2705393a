"""`twinbook bench mutants`."""

import json
from typing import Any, NoReturn

import typer

from twinbook.bench.power.mutants.score import TARGET, MutantBudget, Score, score_mutants
from twinbook.bench.power.mutants.trials import MutantStatus
from twinbook.cli.bench import tables
from twinbook.cli.common.output import AGREED, FOUND
from twinbook.fuzz.settings import usable_cores

_HEADINGS = {
    MutantStatus.KILLED: "Killed by the comparison",
    MutantStatus.AUDITED: "Killed only by the book's own audit",
    MutantStatus.EQUIVALENT: "Equivalent",
    MutantStatus.SURVIVED: "Survived",
}


def bench_mutants(seed: int, sample: int | None, jobs: int | None, as_json: bool) -> NoReturn:
    with tables.status() as say:
        score = score_mutants(seed, sample, MutantBudget(), jobs or usable_cores(), say)
    if as_json:
        print(json.dumps({"seed": seed, **_figures(score)}))
    else:
        print(*_lines(score), sep="\n")
    raise typer.Exit(AGREED if score.share_killed >= TARGET else FOUND)


def _figures(score: Score) -> dict[str, Any]:
    return {
        **{fate.value: score.count(fate) for fate in MutantStatus},
        "share_killed": score.share_killed,
        "share_killed_by_comparison": score.share(MutantStatus.KILLED),
        "mutants": [
            {"function": mutant.function, "text": mutant.text, **result._asdict()}
            for mutant, result in score.results.items()
        ],
    }


def _lines(score: Score) -> list[str]:
    return [
        *(
            f"{mutant.function}: {mutant.text}  (survived {result.commands:,} commands)"
            for mutant, result in score.results.items()
            if result.fate == MutantStatus.SURVIVED
        ),
        *(f"{heading}: {score.count(fate):,}" for fate, heading in _HEADINGS.items()),
        f"Of those not equivalent, {score.share_killed:.1%} were killed (target {TARGET:.0%}), "
        f"and {score.share(MutantStatus.KILLED):.1%} by the comparison",
    ]
