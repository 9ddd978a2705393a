"""How commands end: text or JSON on standard output, and the exit status."""

import json
import sys
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NoReturn

import attrs
import typer

from twinbook.oracle.explain.wording import (
    counted,
    engine_words,
    fixed_words,
    left_out_lines,
    printable,
)

if TYPE_CHECKING:
    from twinbook.fuzz.settings import Settings
    from twinbook.oracle.cases.making import Finding
    from twinbook.oracle.verdict.result import RunResult

AGREED, FOUND, BAD_INPUT, INCONCLUSIVE, INTERNAL_ERROR = 0, 1, 2, 3, 4
STATUS_OF_VERDICT = {"pass": AGREED, "findings": FOUND, "inconclusive": INCONCLUSIVE}


def finding_json(finding: "Finding") -> dict[str, Any]:
    case, explanation = finding.case, finding.explanation
    return {
        "title": explanation.title,
        "rule": explanation.rule.words(),
        "kind": case.kind,
        "case": str(finding.path),
        "commands": len(case.commands),
        "mismatches": list(case.mismatches),
        "minimal": case.minimal,
        "known": case.known,
        "origin": case.origin,
        "advice": finding.advice,
        "symptoms": list(finding.symptoms),
        "suspects": [suspect._asdict() for suspect in case.suspects],
    }


def notice(*lines: str) -> None:
    for line in lines:
        # It is one write, because the timer's thread prints too.
        sys.stderr.write("twinbook: " + "\n".join(map(printable, line.split("\n"))) + "\n")
        sys.stderr.flush()


def show(*lines: str) -> None:
    """Prints text that may come from an engine or a file, with control characters escaped."""
    print(*map(printable, lines), sep="\n")


class FindingPrinter:
    """Prints each finding of a growing list once. With `--json` it prints nothing."""

    def __init__(self, settings: "Settings", as_json: bool) -> None:
        self._flags, self._as_json, self.count = settings.replay_flags(), as_json, 0

    def __call__(self, findings: Sequence["Finding"]) -> None:
        from twinbook.oracle.explain.display import finding_text

        for finding in () if self._as_json else findings[self.count :]:
            print(finding_text(finding, self._flags), end="\n\n", flush=True)
        self.count = len(findings)


def finish(result: "RunResult", figures: dict[str, Any], words: str, as_json: bool) -> NoReturn:
    """Prints the verdict and exits. `figures` is added to the JSON, and `words` to the text."""
    if as_json:
        notice(*map(fixed_words, result.fixed))
        print(json.dumps(_result_json(result) | figures))
    else:
        show(*_result_lines(result, words))
    sys.stdout.flush()
    raise typer.Exit(STATUS_OF_VERDICT[result.verdict])


def _result_json(result: "RunResult") -> dict[str, Any]:
    shortfall = result.shortfall if result.is_inconclusive else None
    return {
        "verdict": result.verdict,
        "engine": result.engine,
        **attrs.asdict(result.tally),
        "inconclusive": shortfall._asdict() if shortfall else None,
        "left_out": result.left_out,
        "notes": result.notes,
        "findings": [finding_json(finding) for finding in result.findings],
        "fixed": [str(path) for path in result.fixed],
    }


def _result_lines(result: "RunResult", words: str) -> list[str]:
    extent = filter(None, (result.tally.words(), words, engine_words(result.engine)))
    lines = [line for note in result.notes for line in note.split("\n")]
    lines += [*left_out_lines(result.left_out), f"{result.headline}: {'; '.join(extent)}"]
    lines += [f"  {line}" for finding in result.findings for line in _finding_lines(finding)]
    lines += [f"  {fixed_words(path)}" for path in result.fixed]
    if (shortfall := result.shortfall) and result.is_inconclusive:
        lines += [f"  Cause: {shortfall.cause}.", f"  What to do: {shortfall.advice}."]
    elif shortfall:
        lines += [f"  There may be more. {shortfall.cause}."]
    return lines


def _finding_lines(finding: "Finding") -> list[str]:
    case = finding.case
    words = f"{case.kind}, after {counted(len(case.commands), 'command')}" + " (known)" * case.known
    below = [*(f"also seen as {each}" for each in finding.symptoms), finding.advice]
    return [f"{finding.path}: {words}", *(f"  {line}" for line in below if line)]
