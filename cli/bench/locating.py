"""`twinbook bench locating`."""

import json
from pathlib import Path
from typing import Any, NoReturn

import typer

from twinbook.bench.power.locating.score import FUNCTION_TARGET, LINE_TARGET, score_locating
from twinbook.cli.bench import tables
from twinbook.cli.common.output import AGREED, FOUND, show
from twinbook.fuzz.settings import usable_cores

_EXAMPLES = (Path("examples/python"), Path("examples/cpp"))
_SUMMARY = """\
{engine}: {found} mutants found, {survived} survived, {unusable} could not run
  The line is first for {line_first:.0%}, and in the first five for {line_in_five:.0%} \
(target {line_target:.0%})
  Without the {omissions} dropped statements, it is in the first five for \
{line_in_five_without_omissions:.0%}
  Its function is first for {function_first:.0%}, and in the first three for \
{function_in_three:.0%} (target {function_target:.0%})
  One of the first three lines is in its function for {function_in_three_lines:.0%}
  A case runs {median_lines_run:g} lines at the median, and {most_lines_run} at most
  Locating takes {median_seconds:.1f} s at the median"""
_LINKS = """\
  In {engines} engines with two mutants, these pairs of findings were linked:
  {rightly_linked} of {of_one_mutant} from one mutant, and {wrongly_linked} of {of_two_mutants} \
from two"""


def bench_locating(as_json: bool, flags: dict[str, Any]) -> NoReturn:
    seed, jobs = flags["dataset_seed"] or 0, flags["jobs"] or usable_cores()
    with tables.status() as say:
        scores = [
            score_locating(folder, seed, flags["sample"], flags["pairs"] or 0, jobs, say)
            for folder in flags["mutate"] or _EXAMPLES
        ]
    if as_json:
        print(json.dumps({"seed": seed, "engines": scores}))
    for score in () if as_json else scores:
        text = _SUMMARY.format(**score, line_target=LINE_TARGET, function_target=FUNCTION_TARGET)
        text += ("\n" + _LINKS.format(**score["links"])) * bool(score["links"]["engines"])
        show(*text.splitlines())
    is_met = all(
        score["line_in_five"] >= LINE_TARGET and score["function_in_three"] >= FUNCTION_TARGET
        for score in scores
    )
    raise typer.Exit(AGREED if is_met else FOUND)
