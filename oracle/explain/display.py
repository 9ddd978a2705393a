"""A finding as text: what went wrong, the rule, the evidence, where to look and what to do next."""

import io
import shlex
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from rich.console import Console
from rich.table import Column, Table
from rich.text import Text

from twinbook.engines.adapters.engine_names import is_adapter_file
from twinbook.oracle.cases.case import Case
from twinbook.oracle.cases.making import Finding
from twinbook.oracle.explain.explanation import Rule
from twinbook.oracle.explain.side_by_side import side_by_side
from twinbook.oracle.explain.steps import Steps
from twinbook.oracle.explain.units import EngineUnits
from twinbook.oracle.explain.wording import counted, elided, printable, rules_words, same_bug_words
from twinbook.oracle.explain.wraparound import wraparound_note
from twinbook.oracle.kinds.catalogue import kind_named, kinds_under
from twinbook.oracle.verdict.wrapping import USUAL_WIDTH, wrapped

_MISMATCH_LINES, _DETAIL_LINES, _SUSPECTS = 12, 30, 5
_INDENT = "  "
_MIRROR = {
    None: "",
    True: "With buys and sells swapped, it fails too.",
    False: "With buys and sells swapped, it passes.",
}
_ONLY_ADAPTER = (
    "These are all in the adapter. If it calls compiled code, that is not traced, and the fault "
    "is more likely to be there."
)
_UNSEEN_BOOK = "The engine's book was not compared, so it may have gone wrong at an earlier step."


def finding_text(
    finding: Finding, flags: Sequence[str], number: int | None = None, width: int = USUAL_WIDTH
) -> str:
    """`flags` are those that `twinbook replay` needs to run the same engine."""
    case, explanation, inner = finding.case, finding.explanation, width - len(_INDENT)
    heading = ("Known finding" if case.known else "Finding") + f" {number}" * bool(number)
    blocks = [
        rule_lines(explanation.rule, inner),
        *_evidence_blocks(case, finding.engine, inner),
        _paragraphs(_remarks(case), inner, hang=True),
        suspect_lines(case, inner),
        advice_lines(finding.advice, inner),
        ["replay: " + printable(shlex.join(["twinbook", "replay", str(finding.path), *flags]))],
    ]
    return _joined(wrapped(f"{heading}: {explanation.title}", width), blocks)


def case_text(case: Case, engine: str) -> str:
    """The same for a case that has no file."""
    explanation, inner = kind_named(case.kind).explain(case), USUAL_WIDTH - len(_INDENT)
    blocks = [rule_lines(explanation.rule, inner), *_evidence_blocks(case, engine, inner)]
    return _joined(wrapped(explanation.title, USUAL_WIDTH), blocks)


def _joined(heading: list[str], blocks: Iterable[list[str]]) -> str:
    body = ["\n".join((_INDENT + line).rstrip() for line in block) for block in blocks if block]
    return "\n\n".join(["\n".join(heading), *body])


def _evidence_blocks(case: Case, engine: str, width: int) -> list[list[str]]:
    """The steps and the difference. A block with nothing to say is empty."""
    kind, steps = kind_named(case.kind), Steps(case)
    compared = side_by_side(case) if kind.has_whole_answer else []
    rows = [(each.title, each.engine, "≠" * each.differs, each.reference) for each in compared]
    mismatches = case.mismatches if needs_mismatches(case) else ()
    commands = steps.rows()
    titles = "", "command", "the reference" * any(row.result for row in commands)
    return [
        list(map(printable, exchange_lines(case.exchange))) if case.exchange else [],
        _table(titles, commands, width, is_numbered=True),
        _table((f"step {len(case.commands)}", engine, "", "reference"), rows, width),
        _paragraphs(elided(list(mismatches), _MISMATCH_LINES, keep_end=0), width, hang=True),
        list(map(printable, elided(case.detail.splitlines(), _DETAIL_LINES, _DETAIL_LINES - 6))),
        _paragraphs(notes_on(case, steps), width),
    ]


def needs_mismatches(case: Case) -> bool:
    """Whether its mismatches say something that the two answers, side by side, would not."""
    is_answered = case.actual not in (None, case.comparable)
    is_unknown = case.kind not in kinds_under()
    return kind_named(case.kind).explanation is not None or is_unknown or not is_answered


def notes_on(case: Case, steps: Steps | None = None) -> list[str]:
    """Sentences that help to read the numbers."""
    mirror = _MIRROR[case.fails_mirrored]
    notes = [(steps or Steps(case)).size_note(), mirror, EngineUnits.of(case).note]
    if case.actual and kind_named(case.kind).has_whole_answer:
        is_blind = len(case.commands) > 2 and not {"orders", "levels"} & set(case.actual)
        notes[:0] = wraparound_note(case), _UNSEEN_BOOK * is_blind
    return list(filter(None, notes))


def rule_lines(rule: Rule, width: int) -> list[str]:
    return wrapped(rule.words(), width, "Rule: ", whole=[f"({rule.source})"])


def _table(
    titles: Sequence[str], rows: Sequence[Sequence[str]], width: int, is_numbered: bool = False
) -> list[str]:
    """A cell that is too wide for its column goes on in the next line."""
    if not rows:
        return []
    first, *others = (Text(printable(title)) for title in titles)
    columns = [Column(first, no_wrap=True, justify="right" if is_numbered else "left")]
    columns += [Column(title, overflow="fold") for title in others]
    table = Table(*columns, box=None, pad_edge=False)
    for row in rows:
        table.add_row(*(Text(printable(cell)) for cell in row))
    text = io.StringIO()
    Console(file=text, width=width, color_system=None, force_jupyter=False).print(table)
    return [line.rstrip() for line in text.getvalue().splitlines()]


def _paragraphs(texts: Iterable[str], width: int, hang: bool = False) -> list[str]:
    lines = (line for text in texts for line in wrapped(text, width))
    return list(lines) if hang else [line.lstrip() for line in lines]


def _remarks(case: Case) -> list[str]:
    origin, ignored = case.origin, ", ".join(case.ignored)
    remarks = {
        f"It comes from {origin.get('file')}:{origin.get('line')}.": "file" in origin,
        "The case is not minimal: shrinking ran out of time.": not case.minimal,
        f"Conventions: {rules_words(case.rules)}.": bool(case.rules.departures()),
        f"Not compared, since another bug makes it wrong: {ignored}.": bool(ignored),
    }
    symptoms = (f"Also seen as {each}" for each in case.symptoms)
    return [*(words for words, applies in remarks.items() if applies), *symptoms]


def suspect_lines(case: Case, width: int) -> list[str]:
    if not case.suspects:
        return []
    lines = [f"Where to look, of the {counted(case.lines_run, 'line')} that ran:"]
    for each in case.suspects[:_SUSPECTS]:
        place = f"{each.file}:{each.line}" + f" in {each.function}" * bool(each.function)
        source = printable(each.source.strip())
        room = width - 3 * len(_INDENT)
        source = source if len(source) <= room else source[: room - 3] + "..."
        lines += [_INDENT + printable(place), *[3 * _INDENT + source] * bool(source)]
    return lines + _paragraphs(notes_on_suspects(case), width)


def notes_on_suspects(case: Case) -> list[str]:
    is_in_adapter = all(is_adapter_file(each.file) for each in case.suspects)
    return list(filter(None, [_ONLY_ADAPTER * is_in_adapter, same_bug_words(case.same_bug_as)]))


def continued_text(finding: Finding, as_printed: Finding, number: int, width: int) -> str:
    """What was learned about a finding after it was printed, or nothing."""
    case, before, inner = finding.case, as_printed.case, width - len(_INDENT)
    blocks = [
        _paragraphs((w for w in _remarks(case) if w not in _remarks(before)), inner, hang=True),
        suspect_lines(case, inner) if case.suspects != before.suspects else [],
        advice_lines(finding.advice, inner) if finding.advice != as_printed.advice else [],
    ]
    if not any(blocks):
        return ""
    heading = f"Finding {number}, continued: {finding.explanation.title}"
    return _joined(wrapped(heading, width), blocks)


def advice_lines(advice: str, width: int) -> list[str]:
    """An indented line is to be copied, so it is never broken."""
    return [
        line
        for text in advice.splitlines()
        for line in ([printable(text)] if text.startswith(_INDENT) else _paragraphs([text], width))
    ]


def exchange_lines(setup: Mapping[str, Any]) -> list[str]:
    markets = [", ".join(f"{k}={v}" for k, v in market.items() if v) for market in setup["markets"]]
    balances = [
        f"user {user} has {n} of asset {asset}" for user, asset, n in setup["balances"] if n
    ]
    return [f"rounding: {setup['rounding']}", *(f"market: {words}" for words in markets), *balances]
