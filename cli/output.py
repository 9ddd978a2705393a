"""How commands end: text or JSON on standard output, and the exit status."""

import json
import sys
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NoReturn

import typer

from twinbook.engines.errors import InputError

if TYPE_CHECKING:
    from twinbook.engines.scope import Scope
    from twinbook.oracle.cases.making import Finding

AGREED, FOUND, BAD_INPUT = 0, 1, 2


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
    }


def notice(*lines: str) -> None:
    from twinbook.oracle.wording import printable

    for line in lines:
        print("twinbook:", "\n".join(map(printable, line.split("\n"))), file=sys.stderr, flush=True)


def finish(
    scope: "Scope",
    findings: Sequence["Finding"],
    figures: dict[str, Any],
    words: str,
    as_json: bool,
) -> NoReturn:
    from twinbook.oracle.wording import NOTHING_COMPARED, findings_words, left_out_lines

    if not findings and not figures["commands"]:
        raise InputError(NOTHING_COMPARED)
    known = sum(finding.case.known for finding in findings)
    if as_json:
        listed = [finding_json(finding) for finding in findings]
        print(json.dumps({**figures, "left_out": scope.left_out(), "findings": listed}))
    else:
        verdict = findings_words(len(findings), known) if findings else "Engines agree"
        print(*left_out_lines(scope.left_out()), f"{verdict}: {words}", sep="\n")
    raise typer.Exit(FOUND if len(findings) > known else AGREED)
