"""The steps that every kind of run shares: loading the engine, and reading the saved cases."""

import contextlib
from collections.abc import Iterable, Iterator
from pathlib import Path

from twinbook.fuzz.campaign.harness import Harness
from twinbook.fuzz.campaign.narrowing import omissions_of
from twinbook.fuzz.campaign.timer import RunTimer
from twinbook.fuzz.settings import Settings
from twinbook.oracle.cases.case import Case, read_case
from twinbook.oracle.cases.folder import CaseFolder
from twinbook.oracle.cases.saved_cases import is_fixed, require_engine
from twinbook.oracle.kinds.catalogue import kind_named
from twinbook.oracle.verdict import sufficiency
from twinbook.oracle.verdict.budget import OutOfTime
from twinbook.oracle.verdict.result import RunResult
from twinbook.oracle.verdict.sufficiency import CutOff, Shortfall
from twinbook.oracle.verdict.tally import Tally

LOADING, RECALLING = "loading and probing the engine", "replaying the saved cases"


def check_engine_named(settings: Settings, command: str, flag: str = "--engine") -> None:
    if not settings.is_engine_named:
        require_engine(filter(Path.exists, CaseFolder(settings.cases).paths()), command, flag)


@contextlib.contextmanager
def recording_stop(result: RunResult, timer: RunTimer) -> Iterator[None]:
    """Turns a signal, a timeout or the loss of the workers into the result's shortfall."""
    try:
        yield
    except (KeyboardInterrupt, CutOff) as stop:
        result.shortfall = cut_short(stop, timer, result.tally)


@contextlib.contextmanager
def loaded_engine(settings: Settings, result: RunResult, timer: RunTimer) -> Iterator[Harness]:
    """Loads and probes the engine, and records in the result what it is sent and compared on."""
    with timer.starting(LOADING):
        harness = Harness(settings, budget=timer.budget)
    with harness:
        result.omissions = omissions_of(harness.subject, settings)
        result.note_scope(harness.subject.scope)
        yield harness
        result.note_scope(harness.subject.scope, *harness.convention_notes())


def fixed_cases(
    harness: Harness, paths: Iterable[Path], only_known: bool = False
) -> dict[Path, Case]:
    # Another process may have deleted its unfinished case since the folder was listed.
    cases = {path: read_case(path) for path in paths if path.exists()}
    return {
        path: case
        for path, case in cases.items()
        if (case.known or not only_known) and is_fixed(case, harness.comparison)
        # A case of a bug in twinbook itself always passes on the engine, which proves nothing.
        if not (kind_named(case.kind).is_own_fault and harness.maker.restate(case, path))
    }


def cut_short(stop: BaseException, timer: RunTimer, tally: Tally) -> Shortfall:
    """Why a run that was stopped by this exception is inconclusive."""
    if isinstance(stop, CutOff):
        return stop.shortfall
    if isinstance(stop, OutOfTime):
        return sufficiency.late_start(timer.activity)
    return sufficiency.interruption(tally)
