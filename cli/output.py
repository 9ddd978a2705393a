"""How commands end: text or JSON on standard output, and the exit status."""

import json
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NoReturn

import typer

if TYPE_CHECKING:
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


def finish(
    findings: Sequence["Finding"], figures: dict[str, Any], words: str, as_json: bool
) -> NoReturn:
    from twinbook.oracle.wording import counted

    if as_json:
        print(json.dumps({**figures, "findings": [finding_json(f) for f in findings]}))
    else:
        print(f"{counted(len(findings), 'finding') if findings else 'Engines agree'}: {words}")
    raise typer.Exit(FOUND if findings else AGREED)
