"""Rules from a preset, a TOML file or `NAME=VALUE` settings, and back to TOML."""

import bisect
import json
import os
import re
import tomllib
from collections.abc import Callable, Container, Iterable, Mapping
from types import MappingProxyType
from typing import Any

from twinbook.engines.errors import InputError
from twinbook.engines.formats.source import Source, open_source
from twinbook.engines.formats.text import Text
from twinbook.engines.formats.words import shortened, shown
from twinbook.engines.model.rules import CONVENTIONS, LARGEST, PRESETS, Rules

_VERSION = 1
_MAX_FILE_BYTES = 1 << 16
_MAX_LINE_BYTES = 1 << 11
_MOST_BRACKETS = 16
_ANY_PRICE = Rules(min_price=-LARGEST, max_price=LARGEST)
_LONGEST_NOTE = 450  # characters, so that the line can be read back


def load_rules(preset_or_path: str) -> Rules:
    """The rules of a preset, or of a TOML file. A preset's name wins over a file of that name."""
    if _keyword(preset_or_path) in PRESETS:
        return PRESETS[_keyword(preset_or_path)]
    if not os.path.lexists(preset_or_path):
        raise InputError(
            f"{preset_or_path}: no such file, and no such preset; presets are {', '.join(PRESETS)}"
        )
    return _read(preset_or_path)[0]


def load_stated_rules(path: str) -> dict[str, str | int]:
    """Only those rules that a TOML file sets, by name or through its preset."""
    rules, names = _read(path)
    return {name: value for name, value in rules.as_dict().items() if name in names}


def _read(path: str) -> tuple[Rules, set[str]]:
    with open_source(path) as source:
        document = _document(source)
    values = _parsed(source, document)

    def error(key: str, cause: str) -> InputError:
        return source.error(_line_of(key, document), cause)

    if not values:
        raise source.error(None, "the file is empty: it sets no rule")
    version = values.pop("version", _VERSION)
    if type(version) is not int or version < 1:
        raise error("version", f"version must be the whole number {_VERSION}, not {shown(version)}")
    if version > _VERSION:
        cause = f"these rules are of version {version}, and this twinbook reads version {_VERSION}"
        raise error("version", f"{cause}; upgrade twinbook")
    preset = values.pop("preset", "default")
    if not isinstance(preset, str) or _keyword(preset) not in PRESETS:
        raise error("preset", f"no preset named {shown(preset)}; choose from {', '.join(PRESETS)}")
    base = PRESETS[_keyword(preset)]
    return _changed(base, values, error), {*base.departures(), *map(_underscored, values)}


def with_settings(rules: Rules, settings: Iterable[str]) -> Rules:
    """The rules with each `NAME=VALUE` applied. Of two for one name, the later wins."""
    values: dict[str, Any] = {}
    typed: dict[str, str] = {}
    for setting in settings:
        name, _, value = (part.strip() for part in setting.partition("="))
        if not (name and value):
            raise InputError(f"--rule {shown(setting)}: write it as NAME=VALUE")
        name = _underscored(name)
        values[name] = int(value) if re.fullmatch(r"[+-]?[0-9](_?[0-9]){0,99}", value) else value
        typed[name] = setting
    return _changed(
        rules, values, lambda name, cause: InputError(f"--rule {shown(typed[name])}: {cause}")
    )


def rules_to_toml(
    rules: Rules,
    notes: Mapping[str, str] = MappingProxyType({}),
    only: Container[str] | None = None,
) -> str:
    """A file that `load_rules` reads back. A rule's note becomes a comment on its line."""
    values = rules.as_dict()
    if unknown := notes.keys() - values.keys():
        raise ValueError(f"these notes name no rule: {', '.join(sorted(unknown))}")
    lines = [f"version = {_VERSION}"]
    for name, value in values.items():
        if only is not None and name not in only:
            continue
        note = "".join(letter if letter.isprintable() else " " for letter in notes.get(name, ""))
        comment = f"  # {shortened(note.strip(), _LONGEST_NOTE)}" if note.strip() else ""
        lines.append(f"{name} = {json.dumps(value)}{comment}")
    return "\n".join(lines) + "\n"


def _keyword(word: str) -> str:
    return word.strip().lower()


def _underscored(word: str) -> str:
    return _keyword(word).replace("-", "_")


def _changed(
    rules: Rules, values: Mapping[str, Any], error: Callable[[str, str], InputError]
) -> Rules:
    known, changes, keys = rules.as_dict(), {}, {}
    for key, value in values.items():
        name = _underscored(key)
        if name not in known:
            raise error(key, f"no rule named {shown(key)}; choose from {', '.join(known)}")
        if name in changes:
            raise error(key, f"{name} is set twice")
        if isinstance(value, dict | list):
            raise error(key, f"{name} must be one word or number, not {shown(value)}")
        is_word = isinstance(value, str) and name in CONVENTIONS
        changes[name], keys[name] = _underscored(value) if is_word else value, key
    try:
        # All at once, since a new min_price may make sense only with the new max_price.
        return rules.changed(changes)
    except InputError as fault:
        cause, blamed = str(fault), "min_price" if "min_price" in changes else "max_price"
    # Unless one value is wrong by itself, the two ends of the price range have crossed.
    for name, value in changes.items():
        if _fault_in(_ANY_PRICE, name, value):
            raise error(keys[name], shortened(_fault_in(rules, name, value), 200))
    raise error(keys[blamed], cause)


def _fault_in(rules: Rules, name: str, value: Any) -> str:
    try:
        rules.changed({name: value})
    except InputError as fault:
        return str(fault)
    return ""


def _document(source: Source) -> str:
    data = b""
    for block in Text(source, max_line=_MAX_LINE_BYTES, means_only_ascii=True).blocks():
        data += block.data
        if len(data) > _MAX_FILE_BYTES:
            raise source.error(None, f"a rules file may have at most {_MAX_FILE_BYTES:,} bytes")
    return data.decode().replace("\N{NO-BREAK SPACE}", " ")


def _parsed(source: Source, document: str) -> dict[str, Any]:
    too_deep = f"more than {_MOST_BRACKETS} nested values; a rule is one word or number"
    brackets = 0
    for number, line in enumerate(document.split("\n"), 1):
        setting = line.partition("#")[0]
        brackets += len(re.findall(r"[\[{]", setting))
        if max(brackets, setting.partition("=")[0].count(".")) > _MOST_BRACKETS:
            raise source.error(number, too_deep)
    try:
        return tomllib.loads(document)
    except RecursionError:  # the count above stops at a # inside a string
        raise source.error(None, too_deep) from None
    except tomllib.TOMLDecodeError as error:
        lines, cause = document.split("\n"), str(error)
        # Python 3.11 has no field for the line, so find where the start of the file stops parsing.
        counts = range(len(lines))
        raise source.error(
            bisect.bisect(counts, False, key=lambda n: _is_bad_toml("\n".join(lines[:n]))),
            f'bad TOML ({shortened(cause, 120)}); write each rule as name = "word" or name = 123',
        ) from None


def _is_bad_toml(document: str) -> bool:
    try:
        tomllib.loads(document)
    except tomllib.TOMLDecodeError:
        return True
    return False


def _line_of(key: str, document: str) -> int | None:
    found = re.search(rf"""^[ \t\[]*["']?{re.escape(key)}["']?[ \t]*[=.\]]""", document, re.M)
    return document.count("\n", 0, found.start()) + 1 if found else None
