"""Gives findings their suspects, within a limited time."""

import contextlib
import math
import os
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Self

from attrs import evolve

from twinbook.engines.adapters.tracing.trace import Line, Untraceable
from twinbook.engines.adapters.tracing.tracer import Tracer, open_tracer
from twinbook.engines.errors import InputError
from twinbook.engines.loading import Subject
from twinbook.oracle.cases.folder import CaseFolder
from twinbook.oracle.cases.making import Finding
from twinbook.oracle.kinds.catalogue import kind_named
from twinbook.oracle.locating.ranking import Ranking, rank
from twinbook.oracle.locating.same_bug import are_one_bug, share_a_block
from twinbook.oracle.locating.spectra import SpectraRecorder

SECONDS_VARIABLE = "TWINBOOK_LOCATE_SECONDS"
_USUAL_SECONDS = 30.0
_SHARE_OF_ONE_FINDING = 1 / 4
_LONGEST_HANG = 0.5
_COMPILED_BOOKS = ("fast", "compiled reference")


def allowed_seconds() -> float:
    text = os.environ.get(SECONDS_VARIABLE, "")
    with contextlib.suppress(ValueError):
        if 0 <= (seconds := float(text or _USUAL_SECONDS)) < math.inf:
            return seconds
    raise InputError(f"{SECONDS_VARIABLE} must be a number of seconds, or 0, not {text!r}")


class Locator:
    """A context manager. The traced copy of the engine starts with the first finding to need it."""

    def __init__(self, subject: Subject, folder: CaseFolder, seconds: float = math.inf) -> None:
        limits = subject.resource_limits
        limits = evolve(limits, seconds=min(limits.seconds, _LONGEST_HANG))
        self._subject, self._folder = evolve(subject, resource_limits=limits), folder
        self._seconds_left = min(seconds, allowed_seconds())
        self._seconds_each = _SHARE_OF_ONE_FINDING * allowed_seconds()
        self._stack = contextlib.ExitStack()
        self._tracer: Tracer | None = None
        self._ranked: list[tuple[Path, Ranking]] = []
        self.functions: dict[Line, str] = {}
        """The engine's lines that are known so far, each with its function."""
        self.hint = ""
        """Why some finding has no suspects, and what to do about it."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self._stack.close()

    def locate_each(self, findings: list[Finding], start: int = 0) -> None:
        """In place, so that an interruption keeps what is done. New bugs get their turn first."""
        numbers = range(start, len(findings))
        for number in sorted(numbers, key=lambda number: findings[number].case.known):
            findings[number] = self.located(findings[number])
        findings[start:] = [self._linked(findings[n], findings[:n]) for n in numbers]

    def located(self, finding: Finding) -> Finding:
        """The same finding, with suspects if they can be had. It never loses a finding."""
        case, kind = finding.case, kind_named(finding.case.kind)
        is_ours = kind.is_own_fault or self._subject.name in _COMPILED_BOOKS
        if is_ours or not kind.has_suspects or self.hint or not self._seconds_each:
            return finding
        if self._seconds_left <= 0:
            self.hint = _hint(f"replay the cases that have none, or raise {SECONDS_VARIABLE}")
            return finding
        started = time.monotonic()
        try:
            ranking = self._rank(finding)
        except Untraceable as error:
            self.hint, ranking = _hint(str(error)), None
        except InputError as error:
            self.hint, ranking = _hint(str(Untraceable.after(error))), None
        self._seconds_left -= time.monotonic() - started
        if not (ranking and ranking.suspects):
            return finding
        self._ranked.append((finding.path, ranking))
        case = evolve(case, suspects=ranking.suspects, lines_run=len(ranking.scores))
        self._folder.note_suspects(finding.path, case)
        return evolve(finding, case=case)

    def _rank(self, finding: Finding) -> Ranking | None:
        self._tracer = self._tracer or self._stack.enter_context(open_tracer(self._subject))
        seconds = min(self._seconds_each, self._seconds_left)
        spectra = SpectraRecorder(self._tracer).record(finding.case, seconds)
        self.functions = self._tracer.executable_lines()
        return spectra and rank(finding.case, spectra, self.functions)

    def _linked(self, finding: Finding, earlier: Sequence[Finding]) -> Finding:
        scores = {path: ranking.scores for path, ranking in self._ranked}
        for other in (each for each in earlier if each.path != finding.path):
            ours, theirs = scores.get(finding.path, {}), scores.get(other.path, {})
            if are_one_bug(ours, theirs) or (
                share_a_block(ours, theirs) and finding.explanation.rule == other.explanation.rule
            ):
                return evolve(finding, case=evolve(finding.case, same_bug_as=str(other.path)))
        return finding


def _hint(what_to_do: str) -> str:
    return f"To see which lines of the engine are suspect, {what_to_do}."
