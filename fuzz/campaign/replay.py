"""A replay of files from start to verdict."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

from twinbook.engines.errors import InputError
from twinbook.engines.formats.reader import ReadOptions, read_flow
from twinbook.fuzz.campaign.harness import Harness
from twinbook.fuzz.campaign.startup import LOADING, fixed_cases
from twinbook.fuzz.campaign.timer import RunTimer
from twinbook.fuzz.settings import Settings
from twinbook.fuzz.triage.conventions import ConventionCheck
from twinbook.oracle.cases.case import is_case_file
from twinbook.oracle.cases.making import Finding
from twinbook.oracle.cases.replay import Replay
from twinbook.oracle.explain.wording import NOTHING_COMPARED
from twinbook.oracle.report.gathering import Recheck
from twinbook.oracle.verdict.result import RunResult
from twinbook.oracle.verdict.sufficiency import Shortfall, interruption

ALL_SKIPPED = Shortfall(
    "all_skipped",
    f"Every case needs something that this engine is not sent, so {NOTHING_COMPARED}",
    "Replay them with the engine and the flags that they were found with",
)


class Replayed(NamedTuple):
    result: RunResult
    resting: int
    skipped: int


def replay_files(
    settings: Settings,
    files: Sequence[Path],
    reading: ReadOptions,
    timer: RunTimer,
    say: Callable[..., None],
    show: Callable[[Finding], None],
    trades: Path | None = None,
    book: Path | None = None,
) -> Replayed:
    result = RunResult(settings.engine_name)
    run = None
    try:
        with timer.doing(LOADING):
            harness = Harness(settings)
        with harness:
            run = Replay(
                harness.maker, harness.rules, settings.engine, trades_path=trades, book_path=book
            )
            run.reconsider = harness.reconsider
            result.tally, result.findings, result.fixed = run.tally, run.findings, run.fixed
            result.note_scope(harness.subject.scope)
            timer.progress = run.tally.words
            for path in files:
                shown = len(run.findings)
                with timer.doing(f"replaying {path}"):
                    if is_case_file(path):
                        run.case(path)
                    else:
                        file = read_flow(path, reading)
                        say(*file.notes)
                        run.flow_file(file, harness.rules(file.rules))
                for finding in run.findings[shown:]:
                    show(finding)
            paths = {finding.path for finding in run.findings}
            for _, finding in ConventionCheck(harness).findings():
                if finding.path not in paths:
                    run.findings.append(finding)
                    show(finding)
            say(*run.skipped)
            result.note_scope(harness.subject.scope, *harness.convention_notes(), *run.notes)
    except KeyboardInterrupt:
        result.shortfall = interruption(result.tally)
    if run and not (result.shortfall or result.findings or result.tally.commands):
        if not run.skipped:
            raise InputError(NOTHING_COMPARED)
        result.shortfall = ALL_SKIPPED
    return Replayed(result, run.resting if run else 0, len(run.skipped) if run else 0)


def recheck_on(settings: Settings) -> Recheck:
    def fixed_among(paths: list[Path]) -> list[Path]:
        with Harness(settings) as harness:
            return list(fixed_cases(harness, paths))

    return Recheck(settings.engine_name, fixed_among)
