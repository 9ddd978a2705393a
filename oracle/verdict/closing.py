"""The few lines that end a run: what was not tested, then the verdict and its findings.

It loads no numba, which pytest's main process may otherwise never need.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

from attrs import frozen

from twinbook.oracle.explain.wording import (
    counted,
    engine_words,
    fixed_words,
    printable,
    same_bug_words,
)
from twinbook.oracle.verdict.omissions import Omissions
from twinbook.oracle.verdict.sufficiency import Shortfall
from twinbook.oracle.verdict.tally import Tally
from twinbook.oracle.verdict.wrapping import one_line, wrapped

if TYPE_CHECKING:
    from twinbook.oracle.cases.making import Finding


class ListedFinding(NamedTuple):
    title: str
    path: str
    known: bool
    news: list[str]  # what was learned after the finding was printed

    @classmethod
    def of(cls, finding: "Finding", as_printed: "Finding | None") -> "ListedFinding":
        told = _remarks(as_printed) if as_printed else []
        news = [remark for remark in _remarks(finding) if remark not in told]
        news += filter(None, [same_bug_words(finding.case.same_bug_as)])
        return cls(finding.explanation.title, str(finding.path), finding.case.known, news)


def _remarks(finding: "Finding") -> list[str]:
    return [
        *(f"Also seen as {each}" for each in finding.symptoms),
        *[finding.advice] * bool(finding.advice),
    ]


def untested_lines(untested: Sequence[str], width: int) -> list[str]:
    lines = [line for sentence in untested for line in wrapped(sentence, width, "- ")]
    return ["Not fully tested:", *lines] if lines else []


def shortfall_words(shortfall: Shortfall | None, is_inconclusive: bool) -> list[str]:
    if shortfall and is_inconclusive:
        return [f"Cause: {shortfall.cause}.", f"What to do: {shortfall.advice}."]
    return [f"There may be more. {shortfall.cause}."] if shortfall else []


@frozen(kw_only=True)
class Closing:
    headline: str
    tally: Tally
    engine: str
    context: str  # such as the time and the seed
    omissions: Omissions
    untested: Sequence[str]
    notes: Sequence[str]
    findings: Sequence[ListedFinding]
    fixed: Sequence[str]
    shortfall: Sequence[str]  # sentences
    verbose_flag: str = "--verbose"

    def lines(self, width: int) -> list[str]:
        paths = [self.engine, *self.fixed, *(finding.path for finding in self.findings)]
        notes = [
            line
            for note in self.notes
            if note not in self.omissions.details
            for part in note.split("\n")
            for line in wrapped(part, width, whole=paths)
        ]
        if omitted := [*untested_lines(self.untested, width), *self._limit_lines(width)]:
            omitted.append(f"Add {self.verbose_flag} for the details.")
        above = [*omitted, *notes]
        return [*above, *[""] * bool(above), *self._verdict_lines(width, paths)]

    def _limit_lines(self, width: int) -> list[str]:
        lists = {
            "Not supported, so not tested": self.omissions.unsupported,
            "Not reported, so not compared": self.omissions.unreported,
            "Left out at your request": self.omissions.declined,
        }
        lines = [one_line(title, names, width) for title, names in lists.items() if names]
        if ranges := self.omissions.ranges:
            lines.append(f"Kept to {', '.join(ranges)}.")
        return [part for line in lines for part in wrapped(line, width, whole=ranges)]

    def _verdict_lines(self, width: int, paths: Sequence[str]) -> list[str]:
        tally, engine = self.tally, engine_words(self.engine)
        commands, trades = counted(tally.commands, "command"), counted(tally.trades, "trade")
        extent = f"compared {commands}, {trades} and {counted(tally.books, 'book')}"
        lines = wrapped(f"{self.headline}: {extent}", width, whole=[counted(tally.books, "book")])
        lines += wrapped("; ".join(filter(None, (self.context, engine))), width, "  ", [engine])
        for number, finding in enumerate(self.findings, 1):
            opening = f"  {number}. "
            indent = " " * len(opening)
            lines += wrapped(finding.title + " (known)" * finding.known, width, opening)
            lines.append(indent + printable(finding.path))
            lines += [line for each in finding.news for line in wrapped(each, width, indent, paths)]
        for sentence in (*map(fixed_words, self.fixed), *self.shortfall):
            lines += wrapped(sentence, width, "  ", paths)
        return lines
