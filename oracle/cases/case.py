"""A case file: versioned JSON with one command, outcome or row a line, so that it diffs well.

It is data only. The engine that it names is there for people to read, and is never loaded.
"""

import contextlib
import hashlib
import json
import re
from collections.abc import Iterator, Mapping
from fractions import Fraction
from pathlib import Path
from typing import Any, NamedTuple

from attrs import field, frozen

from twinbook.engines.adapters.engine_names import is_same_engine
from twinbook.engines.errors import InputError
from twinbook.engines.formats.command_json import command_from_json, command_to_json
from twinbook.engines.formats.source import open_source
from twinbook.engines.formats.text import Text
from twinbook.engines.model.commands import Command
from twinbook.engines.model.fields import as_tuple
from twinbook.engines.model.rules import Rules
from twinbook.engines.model.scope import fields_named
from twinbook.oracle.compare.answer import TABLES

VERSION = 1
LINES_AROUND = 2
_LONGEST_LINE = 2**30  # an outcome has one line, and one command can make millions of trades


class Suspect(NamedTuple):
    """A line of the engine's source that may hold the bug."""

    file: str
    line: int
    function: str
    source: str = ""
    excerpt: str = ""
    """With `LINES_AROUND` lines on each side, so that no report need read the file."""

    @property
    def numbered_excerpt(self) -> list[tuple[int, str]]:
        if not self.excerpt:
            return [(self.line, self.source)] if self.source else []
        lines = self.excerpt.split("\n")[: 2 * LINES_AROUND + 1]
        return list(enumerate(lines, max(1, self.line - LINES_AROUND)))


@frozen(kw_only=True)
class Case:
    """A flow on which an engine went wrong at the last command."""

    kind: str
    rules: Rules
    commands: tuple[Command, ...] = field(converter=as_tuple)
    expected: Mapping[str, Any]
    """The reference's `outcomes`, one for each command, and the book that it was left with."""
    actual: Mapping[str, Any] | None
    """The engine's answer to the last command, or None if it gave none."""
    due: Mapping[str, Any] | None = field(default=None, eq=False)
    """The reference's answer, cut down to what the engine reports. It is saved if that differs."""
    mismatches: tuple[str, ...] = field(converter=as_tuple)
    detail: str = ""
    origin: Mapping[str, Any] = field(factory=dict)
    minimal: bool = True
    known: bool = False
    exchange: Mapping[str, Any] | None = None
    """The markets, balances and rounding, if it is the exchange that went wrong."""
    ignored: tuple[str, ...] = field(default=(), converter=as_tuple)
    """Fields that were not compared, because another of the engine's bugs makes them wrong."""
    symptoms: tuple[str, ...] = field(default=(), converter=as_tuple)
    """The other ways in which the same bug has shown."""
    tick_size: str = field(default="1", eq=False)
    """The engine's own unit. Everything else in the case is in whole ticks and lots."""
    lot_size: str = field(default="1", eq=False)
    failed_in: str = field(default="", eq=False)
    """If the engine gave no answer and this is known: `command`, or the view that was queried."""
    fails_mirrored: bool | None = field(default=None, eq=False)
    """Whether it fails with buys and sells swapped too, if that is known."""
    advice: str = field(default="", eq=False)
    """What to try if it is not a bug."""
    suspects: tuple[Suspect, ...] = field(default=(), converter=as_tuple, eq=False)
    """The likeliest first."""
    lines_run: int = field(default=0, eq=False)
    """How many of the engine's lines the suspects were picked from."""
    same_bug_as: str = field(default="", eq=False)
    """The case file of an earlier finding of this run that points at the same lines. Not saved."""

    def was_found_in(self, engine: str) -> bool:
        return is_same_engine(str(self.origin.get("engine")), engine)

    def ignored_for(self, engine: str) -> tuple[str, ...]:
        """On any engine but the one that it was found in, every field is compared."""
        return self.ignored if self.was_found_in(engine) else ()

    @property
    def last_answer(self) -> dict[str, Any]:
        """The reference's whole answer to the last command."""
        tables = {table: self.expected[table] for table in TABLES if table in self.expected}
        return {**self.expected["outcomes"][-1], **tables}

    @property
    def comparable(self) -> Mapping[str, Any]:
        """As much of that answer as the engine reports, which is what `actual` is compared with."""
        return self.due or self.last_answer

    @property
    def earlier_steps(self) -> list[tuple[Command, Mapping[str, Any]]]:
        """Each command before the last, with the reference's outcome."""
        return list(zip(self.commands[:-1], self.expected["outcomes"], strict=False))

    @property
    def file_name(self) -> str:
        # Default rules are left out, so that a rule added later renames nothing.
        content: list[Any] = [self.rules.departures(), [command_to_json(c) for c in self.commands]]
        content += [part for part in (self.exchange, self.ignored) if part]
        digest = hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()
        kind = "".join(letter if letter.isalnum() else "-" for letter in self.kind)
        return f"{kind}-{digest[:12]}.json"

    def to_text(self) -> str:
        is_cut = self.due and self.due != self.last_answer
        sizes = {"tick_size": self.tick_size, "lot_size": self.lot_size}
        suspects = {"suspects": [s._asdict() for s in self.suspects], "lines_run": self.lines_run}
        document = {
            "twinbook": "case",
            "version": VERSION,
            "kind": self.kind,
            "known": self.known,
            "minimal": self.minimal,
            "origin": self.origin,
            "rules": self.rules.as_dict(),
            **({"exchange": self.exchange} if self.exchange else {}),
            **{name: size for name, size in sizes.items() if size != "1"},
            "commands": [command_to_json(command) for command in self.commands],
            "mismatches": list(self.mismatches),
            **({"ignored": list(self.ignored)} if self.ignored else {}),
            **({"symptoms": list(self.symptoms)} if self.symptoms else {}),
            **({"failed_in": self.failed_in} if self.failed_in else {}),
            **({} if self.fails_mirrored is None else {"fails_mirrored": self.fails_mirrored}),
            **({"advice": self.advice} if self.advice else {}),
            **(suspects if self.suspects else {}),
            "expected": self.expected,
            **({"due": self.due} if is_cut else {}),
            "actual": self.actual,
            "detail": self.detail.splitlines(),
        }
        return _laid_out(document, "") + "\n"


def _laid_out(value: Any, indent: str) -> str:
    inner = indent + "  "
    if isinstance(value, Mapping) and value:
        lines = [f"{inner}{json.dumps(key)}: {_laid_out(v, inner)}" for key, v in value.items()]
        return "{\n" + ",\n".join(lines) + f"\n{indent}}}"
    if isinstance(value, list) and value:
        return "[\n" + ",\n".join(inner + json.dumps(item) for item in value) + f"\n{indent}]"
    return json.dumps(value)


def _part(document: Mapping[str, Any], key: str, kind: Any, default: Any = ...) -> Any:
    if key not in document and default is ...:
        raise InputError(f"the key {key!r} is missing")
    value = document.get(key, default)
    if not isinstance(value, kind):
        raise InputError(f"{key!r} has the wrong type: {json.dumps(value)[:60]}")
    return value


def _list_of(document: Mapping[str, Any], key: str, kind: type, default: Any = ...) -> list[Any]:
    items: list[Any] = _part(document, key, list, default)
    for number, item in enumerate(items):
        if not isinstance(item, kind):
            raise InputError(f"{key!r} item {number} has the wrong type: {json.dumps(item)[:60]}")
    return items


def _commands(document: Mapping[str, Any]) -> list[Command]:
    commands = []
    for number, item in enumerate(_list_of(document, "commands", dict)):
        try:
            commands.append(command_from_json(item))
        except InputError as error:
            raise InputError(f"command {number}: {error}") from None
    if not commands:
        raise InputError("it has no commands")
    return commands


def _expected(document: Mapping[str, Any], commands: int) -> dict[str, Any]:
    expected: dict[str, Any] = _part(document, "expected", dict)
    outcomes = _list_of(expected, "outcomes", dict)
    if len(outcomes) != commands:
        raise InputError(f"it has {commands} commands but {len(outcomes)} expected outcomes")
    for outcome in outcomes:
        _check_outcome(outcome)
    _check_tables(expected)
    for order in _list_of(expected, "orders", dict):
        _part(order, "id", int)
    return expected


def _check_outcome(answer: Mapping[str, Any]) -> None:
    _part(answer, "outcome", str)
    for event in _list_of(answer, "events", dict):
        _part(event, "event", str)


def _check_tables(answer: Mapping[str, Any]) -> None:
    for table in TABLES:
        for row in _list_of(answer, table, dict, []):
            _part(row, "symbol", int | str)
            if _part(row, "side", str) not in ("buy", "sell"):
                raise InputError(f"a row of {table!r} has a side that is neither buy nor sell")
            for column in row.keys() - {"symbol", "side"}:
                _part(row, column, int | None if column == "owner" else int)


def _answer(document: Mapping[str, Any], key: str, default: Any = ...) -> dict[str, Any] | None:
    answer: dict[str, Any] | None = _part(document, key, dict | None, default)
    if answer is not None:
        _check_outcome(answer)
        _check_tables(answer)
    return answer


def _exchange(document: Mapping[str, Any]) -> dict[str, Any] | None:
    setup: dict[str, Any] | None = _part(document, "exchange", dict | None, None)
    try:
        if setup:
            _part(setup, "rounding", str)
            _list_of(setup, "markets", dict)
            if any(len(row) != 3 for row in _list_of(setup, "balances", list)):
                raise InputError("a balance is a user, an asset and an amount")
    except InputError as error:
        raise InputError(f"'exchange' is malformed: {error}") from None
    return setup


def is_unit_size(size: str) -> bool:
    with contextlib.suppress(ValueError, ZeroDivisionError):
        # A long exponent would make a number too large to work with.
        return not re.search(r"[eE][-+]?[\d_]{4}", size) and Fraction(size) > 0
    return False


def _size(document: Mapping[str, Any], key: str) -> str:
    size: str = _part(document, key, str, "1")
    if not is_unit_size(size):
        raise InputError(f"{key!r} must be a number above zero, not {size[:60]!r}")
    return size


def _suspects(document: Mapping[str, Any]) -> Iterator[Suspect]:
    for number, item in enumerate(_list_of(document, "suspects", dict, [])):
        try:
            place = _part(item, "file", str), _part(item, "line", int)
            texts = (_part(item, key, str, "") for key in ("source", "excerpt"))
            yield Suspect(*place, _part(item, "function", str), *texts)
        except InputError as error:
            raise InputError(f"suspect {number}: {error}") from None


def _case(document: Any) -> Case:
    if not isinstance(document, dict) or document.get("twinbook") != "case":
        raise InputError('not a case file: it lacks "twinbook": "case"')
    version = _part(document, "version", int)
    if version != VERSION:
        raise InputError(f"case format version {version} is not known; upgrade twinbook")
    commands = _commands(document)
    return Case(
        kind=_part(document, "kind", str),
        rules=Rules().changed(_part(document, "rules", dict)),
        commands=commands,
        expected=_expected(document, len(commands)),
        actual=_answer(document, "actual", None),
        due=_answer(document, "due", None),
        mismatches=_list_of(document, "mismatches", str, []),
        detail="\n".join(_list_of(document, "detail", str, [])),
        origin=_part(document, "origin", dict, {}),
        minimal=_part(document, "minimal", bool, True),
        exchange=_exchange(document),
        known=_part(document, "known", bool, False),
        ignored=sorted(fields_named(*_list_of(document, "ignored", str, []))),
        symptoms=_list_of(document, "symptoms", str, []),
        tick_size=_size(document, "tick_size"),
        lot_size=_size(document, "lot_size"),
        failed_in=_part(document, "failed_in", str, ""),
        fails_mirrored=_part(document, "fails_mirrored", bool | None, None),
        advice=_part(document, "advice", str, ""),
        suspects=_suspects(document),
        lines_run=_part(document, "lines_run", int, 0),
    )


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    document = dict(pairs)
    if len(document) < len(pairs):
        keys = [key for key, _ in pairs]
        raise InputError(f"the key {next(k for k in keys if keys.count(k) > 1)!r} comes twice")
    return document


def is_case_file(path: Path) -> bool:
    """Whether a file is meant as a case, and not as a flow. A pipe is never read."""
    if not path.is_file():
        return False
    try:
        with open_source(path) as source:
            _, first_line = next(Text(source).lines_ahead(), (0, ""))
    except InputError:
        return False
    return bool(re.search(r'^\s*{\s*$|"twinbook"\s*:\s*"case"', first_line))


def read_case(path: str | Path) -> Case:
    """Raises `InputError`, naming the file and the cause."""
    with open_source(path) as source:
        blocks = Text(source, max_line=_LONGEST_LINE).blocks()
        text = b"".join(block.data for block in blocks).decode()
    try:
        return _case(json.loads(text, object_pairs_hook=_without_repeats))
    except json.JSONDecodeError as error:
        raise InputError(f"{path}:{error.lineno}: bad JSON: {error.msg}") from None
    except RecursionError:
        raise InputError(f"{path}: nested too deeply to be a case") from None
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None
