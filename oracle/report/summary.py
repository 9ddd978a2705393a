"""The report as a Markdown job summary. Text from files appears only in fenced blocks."""

import re
from collections.abc import Iterable

from twinbook.oracle.explain.wording import elided
from twinbook.oracle.report.report import Report, inert

_MOST_LINES = 40
_MOST_BYTES = 500_000  # GitHub drops a summary of more than 1 MiB


def _fenced(lines: Iterable[str]) -> str:
    text = "\n".join(lines)
    fence = "`" * max([3, *(len(run) + 1 for run in re.findall("`+", text))])
    return f"{fence}text\n{text}\n{fence}"


def _listed(lines: Iterable[str]) -> list[str]:
    shown = elided(list(map(inert, lines)), _MOST_LINES, keep_end=0)
    return [_fenced(shown)] if shown else []


def markdown_summary(report: Report) -> str:
    blocks = [f"## twinbook: {report.verdict}", f"{report.extent.capitalize()}."]
    blocks += _listed(
        [*report.engine_lines, *(each.name for each in report.campaigns), *report.left_out]
    )
    for caveat in report.caveats:
        blocks += [caveat.words, *_listed(caveat.names)]
    if report.campaigns:
        blocks += [f"{report.coverage}.", *_listed(report.never_reached or ())]
    if report.fixed:
        blocks += ["### Fixed", *_listed(report.fixed_lines)]
    size = 0
    for number, finding in enumerate(report.findings, 1):
        block = _fenced(report.finding_lines(finding))
        size += len(block.encode())
        if size > _MOST_BYTES:
            blocks.append(f"The HTML report has the other {len(report.findings) - number + 1:,}.")
            break
        blocks += [f"### Finding {number}{' (known)' * finding.case.known}", block]
    return "\n\n".join(blocks) + "\n"
