"""Finds a mutant with an ordinary search, and sees where its line comes among the suspects."""

import os
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from attrs import frozen

from twinbook.bench.power.locating.line_mutants import LineMutant
from twinbook.bench.power.locating.subjects import EngineFolder
from twinbook.engines.adapters.tracing.trace import Line
from twinbook.engines.driver import ResourceLimits
from twinbook.engines.errors import InputError
from twinbook.engines.model.rules import Rules
from twinbook.fuzz.campaign.harness import Harness
from twinbook.fuzz.campaign.search import Searcher
from twinbook.fuzz.settings import Settings
from twinbook.oracle.cases.case import Suspect
from twinbook.oracle.cases.making import Finding
from twinbook.oracle.locating.locator import Locator
from twinbook.oracle.locating.ranking import shown_path
from twinbook.oracle.locating.source_clues import is_statement

_SEARCH_SECONDS, _SHRINK_SECONDS, _HANG_SECONDS = 1, 2, 0.3
_EVERY_STREAM = range(2**31)
SURVIVED, UNUSABLE, FOUND = "survived", "unusable", "found"


class LocatingTrial(NamedTuple):
    file: str
    line: int
    text: str
    fate: str  # it is unusable if it does not compile or cannot start
    is_omission: bool = False  # no code is left on its line, so the statements beside it count
    line_rank: int | None = None  # None if it is not among the suspects
    function_rank: int | None = None  # among the different functions that the suspects are in
    function_line_rank: int | None = None  # of the first suspect that is in its function
    lines_run: int = 0
    seconds: float = 0.0  # spent on locating it


def harness_for(engine: str, rules: Rules | None, folder: Path, findings: float = 1) -> Harness:
    settings = Settings(
        engine=engine,
        rules=rules,
        seed=1,
        cases=folder / "cases",
        findings=findings,
        shrink_seconds=_SHRINK_SECONDS,
        resource_limits=ResourceLimits(seconds=_HANG_SECONDS),
    )
    return Harness(settings)


def search(harness: Harness, seconds: float = _SEARCH_SECONDS) -> list[Finding]:
    return Searcher(harness).search(_EVERY_STREAM, seconds).findings


def rules_of(original: EngineFolder) -> Rules | None:
    """Mutants are held to these, or some would pass for another convention."""
    with tempfile.TemporaryDirectory() as scratch:
        if not (engine := original.build(Path(scratch, "engine"))):
            raise InputError(f"{original.folder}: it does not compile")
        with harness_for(engine, None, Path(scratch)) as harness:
            if search(harness):
                raise InputError(f"{original.folder}: the engine fails before it is mutated")
            return harness.search_rules


@frozen
class MutantLocator:
    original: EngineFolder
    rules: Rules | None

    def __call__(self, mutant: LineMutant) -> LocatingTrial:
        with tempfile.TemporaryDirectory() as scratch:
            copy = Path(os.path.realpath(scratch), "engine")
            engine = self.original.build(copy, [mutant])
            try:
                harness = engine and harness_for(engine, self.rules, copy)
            except InputError:
                harness = None
            if not harness:
                return LocatingTrial(*mutant[:3], UNUSABLE)
            with harness:
                if not (findings := search(harness)):
                    return LocatingTrial(*mutant[:3], SURVIVED)
            started = time.monotonic()
            with Locator(harness.subject, harness.maker.folder) as locator:
                case = locator.located(findings[0]).case
                seconds, functions = time.monotonic() - started, locator.functions
        trial = _ranks(mutant, str(copy / mutant.file), case.suspects, functions)
        return trial._replace(lines_run=case.lines_run, seconds=round(seconds, 2))


def _ranks(
    mutant: LineMutant, file: str, suspects: Sequence[Suspect], functions: dict[Line, str]
) -> LocatingTrial:
    texts = [text.strip() for text in mutant.source.splitlines()]
    known = {line.number: name for line, name in functions.items() if line.file == file}
    function = known.get(max((n for n in known if n <= mutant.line), default=0))
    right, is_omission = [mutant.line], mutant.line not in known or mutant.text == "pass"
    if is_omission:
        beside = [n for n in known if known[n] == function and is_statement(texts[n - 1], file)]
        right += [n for n in beside if n < mutant.line][-1:]
        right += [n for n in beside if n > mutant.line][:1]
    places = [(suspect.file, suspect.line) for suspect in suspects]
    names, wanted = [(s.file, s.function) for s in suspects], (shown_path(file), function)
    return LocatingTrial(
        *mutant[:3],
        FOUND,
        is_omission,
        _rank_of([(wanted[0], number) for number in right], places),
        _rank_of([wanted], list(dict.fromkeys(names))),
        _rank_of([wanted], names),
    )


def _rank_of(wanted: Sequence[object], listed: Sequence[object]) -> int | None:
    return next((rank for rank, each in enumerate(listed, 1) if each in wanted), None)
