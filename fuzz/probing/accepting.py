"""Accepts an engine's changed conventions: in its file, and in its saved cases."""

from pathlib import Path

import attrs

from twinbook.engines.errors import InputError
from twinbook.engines.formats.durable import write_whole
from twinbook.engines.model.flow import Flow
from twinbook.engines.model.rules import Rules
from twinbook.fuzz.probing.convention_words import question
from twinbook.fuzz.probing.conventions import Conventions
from twinbook.fuzz.probing.inferred import Status
from twinbook.oracle.cases.case import Case
from twinbook.oracle.cases.conventions_file import Values
from twinbook.oracle.cases.making import CaseMaker, case_of
from twinbook.oracle.compare.failure import Failure
from twinbook.oracle.explain.convention_words import clause
from twinbook.oracle.kinds.catalogue import kind_named


def accept(conventions: Conventions, maker: CaseMaker) -> list[str]:
    """Gives what was done, in sentences."""
    limits, path = conventions.limits, conventions.file.path
    changes = {change.name: change for change in conventions.changed}
    kept = {name: value for name, value in conventions.saved.items() if name not in changes}
    observed = conventions.observed()
    added = {name: value for name, value in observed.items() if name not in conventions.saved}
    values = observed | kept
    lines = [
        f"Accepted: now {clause(name, change.observed, limits)}. "
        f"Before, {clause(name, change.saved, limits)}."
        for name, change in changes.items()
    ]
    lines += ["Newly observed:", *conventions.listed(added)] if added else []
    lines += [
        f"Not accepted: no one convention explains {question(name, limits)}. The bug: {found.bug}."
        for name, found in conventions.probe.found.items()
        if name in kept and found.status is Status.INCONSISTENT
    ]
    now = values | {name: change.observed for name, change in changes.items()}
    now = {name: value for name, value in now.items() if name not in conventions.named}
    before = {name: change.saved for name, change in changes.items()}
    # The file goes last, so that if this is cut short, the same command finishes the work.
    for case_path, case in maker.folder.read_all().items():
        if not case.exchange and case.was_found_in(maker.comparison.subject.name):
            lines += _update_case(maker, case_path, case, before, now)
    if values != conventions.saved:
        with conventions.file.lock():
            conventions.save(values)
        return [*lines, f"Saved in {path}. Commit it."]
    return lines or [f"No convention has changed{f' from {path}' * bool(values)}."]


def _update_case(
    maker: CaseMaker, path: Path, case: Case, before: Values, now: Values
) -> list[str]:
    own = case.rules.as_dict()
    stale = {name: value for name, value in now.items() if own[name] != value}
    if str(case.origin.get("convention")) in stale:
        # It showed only the change, and now guards the new value.
        origin = {key: value for key, value in case.origin.items() if key != "convention"}
        case, before = attrs.evolve(case, origin=origin), {name: own[name] for name in stale}
    if not stale:
        return []
    failed = _fails(maker, case, case.rules)
    changes = {name: value for name, value in stale.items() if own[name] == before.get(name)}
    rules = _changed(case.rules, changes, now)
    # A case that was saved under a guess, or with `--rule`, follows only if that alone fails it.
    if changes != stale and _fails(maker, case, rules):
        current = _changed(case.rules, stale, now)
        rules = rules if _fails(maker, case, current) else current
    if rules == case.rules:
        return []
    is_excused = case.known and failed and not _fails(maker, case, rules)
    updated = attrs.evolve(_under(maker, path, case, rules), known=case.known and not is_excused)
    write_whole(path, updated.to_text())
    values = ", ".join(f"{n}={v}" for n, v in rules.as_dict().items() if own[n] != v)
    unmarked = " It passes now, so it is no longer marked known." * is_excused
    return [f"Kept {path}, which now has {values}.{unmarked}"]


def _changed(rules: Rules, changes: Values, now: Values) -> Rules:
    try:
        return rules.changed(changes)
    except InputError:  # one end of the price range has moved past the other
        return Rules().changed(now)


def _fails(maker: CaseMaker, case: Case, rules: Rules) -> bool:
    flow = Flow.of(case.commands)
    is_sent = not maker.comparison.classifier.first_outside(flow, rules)
    with maker.comparison.ignoring(case.ignored):
        return is_sent and bool(kind_named(case.kind).reproduce(maker.comparison, flow, rules))


def _under(maker: CaseMaker, path: Path, case: Case, rules: Rules) -> Case:
    """The same commands, with the answers that the reference gives under other rules."""
    failure = Failure(Flow.of(case.commands), rules, case.kind)
    expected = case_of(failure, {}, case.minimal).expected
    moved = attrs.evolve(case, rules=rules, expected=expected, advice="")
    if moved.last_answer == case.last_answer:
        return moved
    finding = maker.restate(moved, path) if _fails(maker, case, rules) else None
    if finding and finding.case.commands == case.commands:
        return finding.case
    # What the engine once answered was an answer to the old rules.
    return attrs.evolve(moved, actual=None, due=None)
