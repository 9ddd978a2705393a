"""How commands end: text or JSON on standard output, and the exit status."""

import json
import sys
from collections.abc import Sequence
from pathlib import Path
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
from twinbook.oracle.verdict.wrapping import terminal_width, wrapped

if TYPE_CHECKING:
    from twinbook.fuzz.settings import Settings
    from twinbook.oracle.cases.making import Finding
    from twinbook.oracle.verdict.result import RunResult

AGREED, FOUND, BAD_INPUT, INCONCLUSIVE, INTERNAL_ERROR = 0, 1, 2, 3, 4
_SUSPECT_KEYS = ("file", "line", "function", "source")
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
        "suspects": [{key: getattr(each, key) for key in _SUSPECT_KEYS} for each in case.suspects],
        "same_bug_as": case.same_bug_as or None,
    }


def notice(*lines: str) -> None:
    for line in lines:
        # It is one write, because the timer's thread prints too.
        parts = list(map(printable, f"twinbook: {line}".split("\n")))
        if sys.stderr.isatty():  # a log keeps whole lines, which can be searched
            parts = [each for part in parts for each in wrapped(part, terminal_width()) or [""]]
        sys.stderr.write("\n".join(parts) + "\n")
        sys.stderr.flush()


def show(*lines: str) -> None:
    """Prints text that may come from an engine or a file, with control characters escaped."""
    print(*map(printable, lines), sep="\n")


class RunPrinter:
    """Prints each finding as it comes, and then the verdict. With `--json`, only the verdict."""

    def __init__(
        self, settings: "Settings", as_json: bool, verbose: bool, untested_file: Path | None = None
    ) -> None:
        self._flags, self._untested_file = settings.replay_flags(), untested_file
        self.as_json, self.verbose, self.count = as_json, verbose, 0
        self._printed: dict[Path, Finding] = {}

    def print_new(self, findings: Sequence["Finding"]) -> None:
        """`findings` is a list that grows."""
        from twinbook.oracle.explain.display import finding_text

        for index in () if self.as_json else range(self.count, len(findings)):
            finding = findings[index]
            text = finding_text(finding, self._flags, index + 1, terminal_width())
            print(text, end="\n\n", flush=True)
            self._printed[finding.path] = finding
        self.count = len(findings)

    def finish(
        self,
        result: "RunResult",
        figures: dict[str, Any],
        words: str,
        untested: Sequence[str] = (),
        statement: Sequence[str] = (),
    ) -> NoReturn:
        """Prints the verdict and exits. `figures` is added to the JSON, and `words` to the text.

        `untested` adds to what the result says was left untested, and `statement` to its notes.
        """
        untested = [*result.omissions.untested(), *untested]
        if self._untested_file:
            with self._untested_file.open("a", encoding="utf-8") as file:
                file.writelines(f"{printable(sentence)}\n" for sentence in untested)
        if self.as_json:
            notice(*map(fixed_words, result.fixed))
            print(json.dumps(_result_json(result) | figures | {"untested": untested}))
        else:
            self._print_news(result.findings)
            lines = self._verbose_lines if self.verbose else self._short_lines
            show(*lines(result, words, untested, [*statement, *result.notes]))
        sys.stdout.flush()
        raise typer.Exit(STATUS_OF_VERDICT[result.verdict])

    def _print_news(self, findings: Sequence["Finding"]) -> None:
        """Suspects are ranked after the search, and a bug may have shown in more ways by then."""
        from twinbook.oracle.explain.display import continued_text

        for number, finding in enumerate(findings, 1):
            if printed := self._printed.get(finding.path):
                if text := continued_text(finding, printed, number, terminal_width()):
                    print(text, end="\n\n")
                self._printed[finding.path] = finding

    def _short_lines(
        self, result: "RunResult", words: str, untested: list[str], notes: list[str]
    ) -> list[str]:
        from twinbook.oracle.verdict.closing import Closing, ListedFinding, shortfall_words

        advice = {finding.advice for finding in result.findings}
        return Closing(
            headline=result.headline,
            tally=result.tally,
            engine=result.engine,
            context=words,
            omissions=result.omissions,
            untested=untested,
            notes=[note for note in notes if note not in advice],
            findings=[ListedFinding.of(f, self._printed.get(f.path)) for f in result.findings],
            fixed=list(map(str, result.fixed)),
            shortfall=shortfall_words(result.shortfall, result.is_inconclusive),
        ).lines(terminal_width())

    def _verbose_lines(
        self, result: "RunResult", words: str, untested: list[str], notes: list[str]
    ) -> list[str]:
        from twinbook.oracle.verdict.closing import shortfall_words, untested_lines

        extent = filter(None, (result.tally.words(), words, engine_words(result.engine)))
        below = [
            *(line for finding in result.findings for line in _finding_lines(finding)),
            *map(fixed_words, result.fixed),
            *shortfall_words(result.shortfall, result.is_inconclusive),
        ]
        return [
            *untested_lines(untested, terminal_width()),
            *(line for note in notes for line in note.split("\n")),
            *left_out_lines(result.left_out),
            f"{result.headline}: {'; '.join(extent)}",
            *(f"  {line}" for line in below),
        ]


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


def _finding_lines(finding: "Finding") -> list[str]:
    case = finding.case
    words = f"{case.kind}, after {counted(len(case.commands), 'command')}" + " (known)" * case.known
    symptoms = (f"also seen as {each}" for each in finding.symptoms)
    below = [finding.explanation.title, *symptoms, finding.advice]
    return [f"{finding.path}: {words}", *(f"  {line}" for line in below if line)]
