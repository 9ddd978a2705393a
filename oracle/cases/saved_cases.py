"""What saved cases say of a run: whose engine it should be, and which bugs have been fixed."""

import shlex
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from twinbook.engines.adapters.engine_names import is_built_in, is_same_engine
from twinbook.engines.driver import ResourceLimits
from twinbook.engines.errors import InputError
from twinbook.engines.formats.words import shortened
from twinbook.engines.model.flow import Flow
from twinbook.engines.model.scope import FIELDS
from twinbook.oracle.cases.case import Case, read_case
from twinbook.oracle.compare.comparison import Comparison
from twinbook.oracle.compare.failure import NONDETERMINISM, SLOW_TO_SHOW
from twinbook.oracle.compare.projection import GROUP_OF_TABLE
from twinbook.oracle.compare.symptom import ignoring_only
from twinbook.oracle.explain.wording import counted, printable

_MOST_RUNS, _REPEATED_COMMANDS, _LONGEST_NAME = 12, 200, 300


def require_engine(paths: Iterable[Path], command: str, flag: str = "--engine") -> None:
    """No engine was named. If the cases are from someone's own, a pass of ours would mislead."""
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


def was_found_in(case: Case, engine: str) -> bool:
    return is_same_engine(str(case.origin.get("engine")), engine)


def is_fixed(case: Case, comparison: Comparison) -> bool:
    """Whether this engine has lost the bug that a case was saved for."""
    flow = Flow.of(case.commands)
    runs = range(max(1, min(_MOST_RUNS, _REPEATED_COMMANDS // len(flow))))
    with ignoring_only(comparison, case.ignored):
        return (
            was_found_in(case, comparison.subject.name)
            and case.exchange is None
            and not comparison.classifier.first_outside(flow, case.rules)
            and not why_a_pass_proves_nothing(case, comparison)
            and not any(comparison.check(flow, case.rules, may_hurry=False) for _ in runs)
        )


def _is_more_lenient(case: Case, now: ResourceLimits) -> bool:
    usual = ResourceLimits()
    then = (case.origin.get("hang_time", usual.seconds), case.origin.get("memory", usual.megabytes))
    return any(
        isinstance(before, int | float) and after > before
        for before, after in zip(then, (now.seconds, now.megabytes), strict=True)
    )


def why_a_pass_proves_nothing(case: Case, comparison: Comparison) -> str | None:
    if case.kind == NONDETERMINISM:
        return "it does not fail on every run"
    if case.kind in SLOW_TO_SHOW and _is_more_lenient(case, comparison.subject.resource_limits):
        return "it was found with a lower --hang-time or --memory"
    if not case.actual:
        return None
    compared, due = comparison.subject.scope.compared, case.due or case.last_answer
    wrong = [part for part, said in case.actual.items() if said != due.get(part, said)]
    if wrong and all(
        _compared_of(case.actual, part, compared) == _compared_of(due, part, compared)
        for part in wrong
    ):
        return "what was wrong in it is not compared"
    return None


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
