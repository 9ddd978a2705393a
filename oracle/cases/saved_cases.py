"""What the saved cases tell a run: which engine it should test, and which bugs are fixed."""

import shlex
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from twinbook.engines.adapters.engine_names import is_built_in
from twinbook.engines.errors import InputError
from twinbook.engines.formats.words import shortened
from twinbook.engines.model.flow import Flow
from twinbook.engines.model.scope import FIELDS
from twinbook.oracle.cases.case import Case, read_case
from twinbook.oracle.compare.comparison import Comparison
from twinbook.oracle.compare.projection import GROUP_OF_TABLE
from twinbook.oracle.explain.wording import counted, printable
from twinbook.oracle.kinds.catalogue import kind_named

_MOST_RUNS, _REPEATED_COMMANDS, _LONGEST_NAME = 12, 200, 300


def require_engine(paths: Iterable[Path], command: str, flag: str = "--engine") -> None:
    """Refuse to replay a user's cases on twinbook's own engine just because none was named."""
    owners: dict[str, list[Path]] = {}
    for path in paths:
        engine = str(read_case(path).origin.get("engine", "fast"))
        # Shadow mode saw only a log, so there is no engine to ask for.
        if not is_built_in(engine) and not engine.startswith("shadow:"):
            owners.setdefault(printable(shortened(engine, _LONGEST_NAME)), []).append(path)
    if not owners:
        return
    first, *others = (path for found in owners.values() for path in found)
    cases = f"{first} and {counted(len(others), 'more case')} were" if others else f"{first} was"
    # A class that was given as an object left only its name.
    names = [f"FILE.py:{name}" if name.isidentifier() else name for name in owners]
    raise InputError(
        f"no engine was given, and {cases} found in {', '.join(owners)}. To test that, run:\n"
        + "".join(f"  {command} {flag} {shlex.quote(name)}\n" for name in names)
        + "or set `engine` under [tool.twinbook] in pyproject.toml. "
        f"To test twinbook's own book instead, give {flag} fast"
    )


def is_fixed(case: Case, comparison: Comparison) -> bool:
    """Whether this engine no longer has the bug that a case was saved for."""
    flow = Flow.of(case.commands)
    runs = range(max(1, min(_MOST_RUNS, _REPEATED_COMMANDS // len(flow))))
    with comparison.ignoring(case.ignored):
        return (
            case.was_found_in(comparison.subject.name)
            and case.exchange is None
            and not comparison.classifier.first_outside(flow, case.rules)
            and not why_a_pass_proves_nothing(case, comparison)
            and not any(comparison.check(flow, case.rules, may_hurry=False) for _ in runs)
        )


def why_a_pass_proves_nothing(case: Case, comparison: Comparison) -> str | None:
    subject = comparison.subject
    if doubt := kind_named(case.kind).doubt_about_a_pass(case.origin, subject.resource_limits):
        return doubt
    actual, expected = case.actual or {}, case.comparable
    wrong = [part for part, value in actual.items() if value != expected.get(part, value)]
    ours, theirs = (
        [_compared_of(answer, part, subject.scope.compared) for part in wrong]
        for answer in (expected, actual)
    )
    return "what was wrong in it is not compared" if wrong and ours == theirs else None


def _compared_of(answer: Mapping[str, Any], part: str, compared: frozenset[str]) -> Any:
    if part == "outcome":
        if "outcome.accepted" not in compared:
            return None
        return answer[part] if "outcome.reason" in compared else answer[part] == "accepted"
    rows = []
    for row in answer[part]:
        group = GROUP_OF_TABLE.get(part) or row["event"]
        if shown := [name for name in FIELDS.get(group, ()) if f"{group}.{name}" in compared]:
            rows.append([row.get(name) for name in ("event", "symbol", "side", *shown)])
    return rows
