"""How commands end: text or JSON on standard output, and the exit status."""

import json
import sys
from typing import TYPE_CHECKING, Any, NoReturn

import typer

if TYPE_CHECKING:
    from twinbook.oracle.cases.making import Finding
    from twinbook.oracle.verdict.result import RunResult

AGREED, FOUND, BAD_INPUT, INCONCLUSIVE, INTERNAL_ERROR = 0, 1, 2, 3, 4
STATUS_OF_VERDICT = {"pass": AGREED, "findings": FOUND, "inconclusive": INCONCLUSIVE}


def finding_json(finding: "Finding") -> dict[str, Any]:
    case = finding.case
    return {
        "kind": case.kind,
        "case": str(finding.path),
        "commands": len(case.commands),
        "mismatches": list(case.mismatches),
        "minimal": case.minimal,
        "known": case.known,
        "origin": case.origin,
        "advice": finding.advice,
        "symptoms": list(finding.symptoms),
    }


def notice(*lines: str) -> None:
    from twinbook.oracle.explain.wording import printable

    for line in lines:
        # In one write, since the timer's thread prints too.
        sys.stderr.write("twinbook: " + "\n".join(map(printable, line.split("\n"))) + "\n")
        sys.stderr.flush()


def finish(result: "RunResult", figures: dict[str, Any], words: str, as_json: bool) -> NoReturn:
    """`figures` and `words` say what the counts do not, for JSON and for text."""
    from twinbook.oracle.explain.wording import fixed_words, printable

    if as_json:
        notice(*map(fixed_words, result.fixed))
        print(json.dumps(_result_json(result) | figures))
    else:
        print(*map(printable, _result_lines(result, words)), sep="\n")
    sys.stdout.flush()
    raise typer.Exit(STATUS_OF_VERDICT[result.verdict])


def _result_json(result: "RunResult") -> dict[str, Any]:
    import attrs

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
    from twinbook.oracle.explain.wording import engine_words, fixed_words, left_out_lines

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
    from twinbook.oracle.explain.wording import counted

    case = finding.case
    words = f"{case.kind}, after {counted(len(case.commands), 'command')}" + " (known)" * case.known
    below = [*(f"also seen as {each}" for each in finding.symptoms), finding.advice]
    return [f"{finding.path}: {words}", *(f"  {line}" for line in below if line)]
