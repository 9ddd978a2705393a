"""Runs saved cases and flow files through an engine and the reference."""

import contextlib
from collections.abc import Callable
from pathlib import Path

import attrs
import numpy as np
from attrs import Factory, define

from twinbook.engines.errors import InputError
from twinbook.engines.fast.driver import FastDriver
from twinbook.engines.formats.reader import FlowFile
from twinbook.engines.formats.units import Units
from twinbook.engines.formats.writer import TradeWriter, write_book
from twinbook.engines.loading import load_engine
from twinbook.engines.model.flow import Flow
from twinbook.engines.model.rules import Rules
from twinbook.engines.model.transcript import rows_at
from twinbook.engines.reference.compiled.driver import ReferenceDriver
from twinbook.oracle.cases.case import Case, read_case
from twinbook.oracle.cases.folder import CaseFolder
from twinbook.oracle.cases.making import CaseMaker, Finding, case_of
from twinbook.oracle.cases.reproducer import Reproducer, traced
from twinbook.oracle.cases.saved_cases import is_fixed, why_a_pass_proves_nothing
from twinbook.oracle.compare.answer import plain_outcome
from twinbook.oracle.compare.authority import authoritative_answer, twin_outcomes
from twinbook.oracle.compare.comparison import Comparison, Divergence, Round
from twinbook.oracle.compare.mismatches import mismatches
from twinbook.oracle.compare.symptom import Symptom
from twinbook.oracle.kinds.catalogue import kind_named
from twinbook.oracle.verdict.tally import Tally

_LONG_FLOW = 50_000
_OWN_DRIVERS = (FastDriver, ReferenceDriver)  # their books are cheap to read


def files_in(paths: list[Path]) -> list[Path]:
    """The paths, with each folder replaced by its case files. An empty folder is an error."""
    files = []
    for path in paths:
        if not path.exists():
            raise InputError(f"{path}: no such file or folder")
        found = CaseFolder(path).paths() if path.is_dir() else [path]
        if not found:
            raise InputError(
                f"{path}: this folder holds no case files, so nothing would be compared"
            )
        files += found
    return files


@define
class Replay:
    maker: CaseMaker
    engine_rules: Callable[[], Rules]
    """The rules of an engine that cannot be given any. Other engines' cases are run under them."""
    engine: object
    tally: Tally = Factory(Tally)
    findings: list[Finding] = Factory(list)
    skipped: list[str] = Factory(list)
    resting: int = 0
    trades_path: Path | None = None
    book_path: Path | None = None
    fixed: list[Path] = Factory(list)  # the engine's cases that now pass, but are marked known
    notes: list[str] = Factory(list)
    reconsider: Callable[[Flow, Rules], bool] = lambda flow, rules: False
    """Whether a flow failed because a convention was guessed wrong. `engine_rules` then changes."""

    def case(self, path: Path) -> None:
        """Compare the reference with the stored answer, and the engine with the reference."""
        case, subject = read_case(path), self.maker.comparison.subject
        if drift := _drift(case):
            stale = attrs.evolve(case, kind="stored_answer", mismatches=drift, actual=None)
            stale = attrs.evolve(stale, known=False, detail="", suspects=(), lines_run=0)
            self.findings.append(Finding(stale, path, subject.label))
        if case.exchange:
            self._exchange_case(case, path)
            return
        with self.maker.comparison.ignoring(case.ignored_for(subject.name)):
            self._book_case(case, path, bool(drift))

    def _book_case(self, case: Case, path: Path, has_drifted: bool) -> None:
        subject = self.maker.comparison.subject
        if not subject.scope.takes_rules and not case.was_found_in(subject.name):
            case = attrs.evolve(case, rules=self.engine_rules())
        flow = Flow.of(case.commands)
        if outside := self.maker.comparison.classifier.first_outside(flow, case.rules):
            self.skipped.append(f"{path}: skipped, for command {outside[0] + 1}: {outside[1]}")
            return
        units, lines = Units(symbols=flow.symbols), np.zeros(len(flow), np.int64)
        file = FlowFile(path=str(path), flow=flow, units=units, lines=lines)
        found = self._play(file, case.rules)
        needs_more_runs = not kind_named(case.kind).shows_in_one_run
        finding = self.maker.restate(case, path) if found or needs_more_runs else None
        if found and not finding and not kind_named(found.kind).is_slow:
            failed = Reproducer(flow[: found.step + 1], case.rules, Symptom(found.kind))
            if failure := self.maker.confirm(failed):
                finding = Finding(case_of(failure, case.origin, case.minimal), path, subject.label)
        if finding:
            self.findings.append(finding)
        elif case.known and not found and not has_drifted:
            self._known_case_passed(case, path)

    def _known_case_passed(self, case: Case, path: Path) -> None:
        comparison = self.maker.comparison
        if is_fixed(case, comparison):
            self.fixed.append(path)
        elif case.was_found_in(comparison.subject.name):
            why = why_a_pass_proves_nothing(case, comparison) or "it does not fail on every run"
            self.notes.append(
                f"{path} is marked known and passed, but {why}. Take the mark off if it is fixed"
            )

    def _exchange_case(self, case: Case, path: Path) -> None:
        from twinbook.oracle.exchange.judge import Judge  # it has kernels of its own to load

        judge = Judge(self.engine, self.maker.folder, 0)
        try:
            found = judge.replay(case)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        self.tally.count_session(judge.last)
        if found:
            self.findings.append(Finding(attrs.evolve(case, mismatches=found), path, "engine"))
        elif case.known and case.was_found_in(str(self.engine)):
            self.fixed.append(path)

    def flow_file(self, file: FlowFile, rules: Rules) -> None:
        if outside := self.maker.comparison.classifier.first_outside(file.flow, rules):
            raise InputError(f"{file.path}:{file.line_of(outside[0])}: {outside[1]}")
        self.maker.comparison.subject.driver.start_afresh()
        if found := self._quick_pass(file, rules) or self._play(file, rules):
            failed = traced(self.maker.comparison, file.flow, rules, found)
            if failed.fields and not failed.is_flaky and self.reconsider(failed.flow, rules):
                return self.flow_file(file, self.engine_rules())
            origin = {"file": file.path, "line": file.line_of(failed.cause)}
            finding = attrs.evolve(self.maker, rules_may_change=False).make(failed, origin)
            if finding is None:
                raise InputError(
                    f"{file.path}:{origin['line']}: the engine ran out of time here, but not on a "
                    "second run; give it longer with --hang-time"
                )
            case = attrs.evolve(finding.case, origin={**finding.case.origin, **origin})
            self.findings.append(attrs.evolve(finding, case=case))

    def _quick_pass(self, file: FlowFile, rules: Rules) -> Divergence | None:
        """Reading a small book after every command is most of the cost of a long flow. A first
        pass that seldom reads it finds a late failure many times sooner."""
        comparison, tally = self.maker.comparison, Tally()
        if len(file.flow) < _LONG_FLOW or isinstance(comparison.subject.driver, _OWN_DRIVERS):
            return None
        found = comparison.check(file.flow, rules, watch=tally.count, glancing=True)
        if found:
            self.tally.add(tally)
            self._finish(file, rules, found)
        else:
            comparison.subject.driver.start_afresh()
        return found

    def _play(self, file: FlowFile, rules: Rules) -> Divergence | None:
        found = self._play_and_write(self.maker.comparison, file, rules, self.tally)
        self._finish(file, rules, found)
        return found

    def _finish(self, file: FlowFile, rules: Rules, found: Divergence | None) -> None:
        comparison = self.maker.comparison
        if found and (self.trades_path or self.book_path):
            # The files hold the reference's results, so they are complete even after a failure.
            comparison = Comparison(load_engine("reference"))
            self._play_and_write(comparison, file, rules, Tally())
        self.resting += comparison.reference.resting

    def _play_and_write(
        self, comparison: Comparison, file: FlowFile, rules: Rules, tally: Tally
    ) -> Divergence | None:
        with contextlib.ExitStack() as stack:
            trades = self.trades_path and stack.enter_context(TradeWriter(self.trades_path, file))

            def watch(played: Round) -> None:
                tally.count(played)
                if trades:
                    trades.write(played.flow.rows, played.expected.events)
                if self.book_path and played.start + len(played.flow) == len(file.flow):
                    orders = rows_at(played.expected.orders, len(played.flow) - 1)
                    write_book(self.book_path, file, orders)

            return comparison.check(file.flow, rules, watch=watch, may_hurry=False)


def _drift(case: Case) -> list[str]:
    """How the reference now differs from what it answered when the case was saved."""
    flow, stored = Flow.of(case.commands), case.expected
    last = authoritative_answer(flow, case.rules)
    answers = [*map(plain_outcome, twin_outcomes(flow, case.rules)[:-1]), last]
    tables = {table: rows for table, rows in stored.items() if table != "outcomes"}
    then = [*stored["outcomes"][:-1], stored["outcomes"][-1] | tables]
    return [
        f"command {number} {mismatch.worded('reference', 'stored')}"
        for number, (now, before) in enumerate(zip(answers, then, strict=True), 1)
        for mismatch in mismatches({part: now.get(part, []) for part in before}, before)
    ]
