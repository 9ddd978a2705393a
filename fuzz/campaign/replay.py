"""Replays case files and flow files on an engine, from start to verdict."""

import re
import shlex
from collections.abc import Callable
from pathlib import Path

from attrs import define

from twinbook.engines.errors import InputError
from twinbook.engines.formats.reader import ReadOptions, read_flow
from twinbook.engines.formats.words import shown
from twinbook.engines.model.flow import Flow
from twinbook.fuzz.campaign.harness import Harness
from twinbook.fuzz.campaign.locating import LOCATING, with_suspects
from twinbook.fuzz.campaign.startup import fixed_cases, loaded_engine, recording_stop
from twinbook.fuzz.campaign.timer import RunTimer
from twinbook.fuzz.settings import Settings
from twinbook.fuzz.triage.conventions import ConventionCheck
from twinbook.oracle.cases.case import Case, is_case_file, read_case
from twinbook.oracle.cases.making import Finding
from twinbook.oracle.cases.replay import Replay, files_in
from twinbook.oracle.cases.saved_cases import require_engine
from twinbook.oracle.explain.wording import NOTHING_COMPARED
from twinbook.oracle.locating.locator import Locator
from twinbook.oracle.report.reading import Recheck
from twinbook.oracle.verdict.result import RunResult
from twinbook.oracle.verdict.sufficiency import Shortfall

ALL_SKIPPED = Shortfall(
    "all_skipped",
    f"Every case needs something that this engine is not sent, so {NOTHING_COMPARED}",
    "Replay them with the engine and the flags that they were found with",
)


@define
class ReplayResult(RunResult):
    resting: int = 0
    skipped: int = 0


def replay_files(
    settings: Settings,
    paths: list[Path],
    reading: ReadOptions,
    timer: RunTimer,
    say: Callable[..., None],
    watch: Callable[[list[Finding]], None],
    trades: Path | None = None,
    book: Path | None = None,
) -> ReplayResult:
    """With no `paths`, it replays the saved cases. `watch` is given the findings so far."""
    files = files_in(paths or [settings.cases])
    if (trades or book) and len(files) > 1:
        raise InputError(f"--trades and --book take one input file, not {len(files)}")
    if trades and book and trades.resolve() == book.resolve():
        raise InputError(f"--trades and --book are both {book}; give each its own file")
    if not settings.is_engine_named:
        command = shlex.join(["twinbook", "replay", *map(str, paths), *settings.replay_flags()])
        require_engine(filter(is_case_file, files), command)
    result = ReplayResult(settings.engine_name)
    with (
        recording_stop(result, timer),
        loaded_engine(settings, result, timer) as harness,
        Locator(harness.subject, harness.maker.folder) as locator,
    ):
        run = Replay(
            harness.maker, harness.rules, settings.engine, trades_path=trades, book_path=book
        )
        run.reconsider, timer.progress = harness.reconsider, run.tally.words
        result.tally, result.findings, result.fixed = run.tally, run.findings, run.fixed
        shown = 0

        def show_new() -> None:
            nonlocal shown
            try:
                with timer.doing(LOCATING):
                    locator.locate_each(run.findings, shown)
            finally:  # a finding is shown even if this is interrupted
                shown = len(run.findings)
                watch(run.findings)

        for path in files:
            with timer.doing(f"replaying {path}"):
                if is_case_file(path):
                    run.case(path)
                else:
                    file = read_flow(path, reading)
                    say(*file.notes)
                    run.flow_file(file, harness.rules(file.rules))
            result.resting, result.skipped = run.resting, len(run.skipped)
            show_new()
        seen = {finding.path for finding in run.findings}
        run.findings += [f for _, f in ConventionCheck(harness).findings() if f.path not in seen]
        show_new()
        say(*run.skipped, *filter(None, [locator.hint]))
        result.notes += run.notes
    if not (result.shortfall or result.findings or result.tally.commands):
        if not result.skipped:
            raise InputError(NOTHING_COMPARED)
        result.shortfall = ALL_SKIPPED
    return result


def engine_to_export(case: Case, path: Path, settings: Settings) -> str:
    """The engine that an exported test runs if no `--engine` is given."""
    if settings.is_engine_named and not case.exchange:
        return settings.engine_name
    engine = str(case.origin.get("engine")).replace("compiled reference", "reference")
    # Allowing any other would let a case file choose what code the test runs.
    if not re.fullmatch("fast|reference|fault:[a-z0-9-]+", engine):
        raise InputError(f"{path}: give --engine; the case was found in {shown(engine)}")
    return engine


def recheck_on(settings: Settings) -> Recheck:
    def run(paths: list[Path]) -> tuple[list[Path], list[Finding]]:
        with Harness(settings) as harness:
            fixed = list(fixed_cases(harness, paths))
            failing = (_failing_as_saved(harness, path) for path in paths if path not in fixed)
            return fixed, with_suspects(harness, list(filter(None, failing)))[0]

    return Recheck(settings.engine_name, run)


def _failing_as_saved(harness: Harness, path: Path) -> Finding | None:
    case, comparison = read_case(path), harness.comparison
    if case.exchange or not case.was_found_in(comparison.subject.name):
        return None
    if comparison.classifier.first_outside(Flow.of(case.commands), case.rules):
        return None
    found = harness.maker.restate(case, path)
    return found if found and found.case.file_name == case.file_name else None
