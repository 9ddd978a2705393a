"""Our own flow files: JSON Lines, one command a line, after an optional version line."""

import json
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from twinbook.engines.errors import InputError
from twinbook.engines.formats.command_json import command_from_json
from twinbook.engines.formats.pieces import Piece, Reading
from twinbook.engines.formats.text import Text
from twinbook.engines.formats.words import shown
from twinbook.engines.model.commands import Command
from twinbook.engines.model.flow import FlowPacker

VERSION_LINE = {"twinbook": "flow", "version": 1}
MOST_BRACKETS = 16
_STRING = re.compile(r'"(?:[^"\\]|\\.)*+"?')


def recognises(text: Text) -> bool:
    # A comment or a code fence above the commands is passed over here, to be named as the fault.
    lines = (line.strip() for _, line in text.lines_ahead())
    first = next((line for line in lines if not line.startswith(("//", "#", "```"))), "")
    return bool(re.match(r"\{|\[\s*(\{|\]|$)", first))


def pieces(text: Text, reading: Reading) -> Iterator[Piece]:
    packer, is_first = FlowPacker(), True
    for block in text.blocks():
        commands, lines = [], []
        for number, line in block.numbered():
            try:
                command = _command(text, line, is_first)
            except InputError as error:
                raise text.source.error(number, str(error)) from None
            is_first = False
            if command is not None:
                commands.append(command)
                lines.append(number)
        if commands:
            yield Piece(packer.pack(commands), np.array(lines, np.int64))
    if not packer.symbols:
        raise text.source.error(None, "the file has no commands")


def _command(text: Text, line: str, is_first: bool) -> Command | None:
    value = _parsed(line)
    if isinstance(value, dict) and "twinbook" in value:
        _check_version(value, is_first)
        return None
    return command_from_json(_with_symbol_spelled(text, value))


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for key, value in pairs:
        if key in values:
            raise InputError(f"key {shown(key)} is given twice")
        values[key] = value
    return values


_DECODER = json.JSONDecoder(object_pairs_hook=_object)


def _brackets(line: str) -> int:
    return line.count("[") + line.count("{")


def _parsed(line: str) -> Any:
    if line.lstrip().startswith("["):
        raise InputError("a JSON array; a flow has one object a line, with no brackets around them")
    if _brackets(line) > MOST_BRACKETS and _brackets(_STRING.sub("", line)) > MOST_BRACKETS:
        raise InputError(f"more than {MOST_BRACKETS} nested values; a command is one flat object")
    try:
        return _DECODER.decode(line)
    except json.JSONDecodeError as error:
        cause = f"{error.msg.removesuffix(' at')} at column {error.colno}"
        raise InputError(f"bad JSON ({cause}); each line must be one whole command") from None
    except InputError:
        raise
    except ValueError:
        raise InputError("a number has too many digits to read") from None


def _with_symbol_spelled(text: Text, value: Any) -> Any:
    if isinstance(value, dict) and isinstance(value.get("symbol"), str):
        try:
            value["symbol"] = text.name(value["symbol"])
        except ValueError as error:
            raise InputError(f"symbol {shown(value['symbol'])} {error}") from None
    return value


def _check_version(value: dict[str, Any], is_first: bool) -> None:
    version = value.get("version")
    if value["twinbook"] != "flow":
        raise InputError(f"this is a twinbook {shown(value['twinbook'])} file, not a flow")
    if type(version) is int and version > 1:
        raise InputError(
            f"this flow is of version {shown(version)}, and this twinbook reads version 1; "
            "upgrade twinbook"
        )
    if type(version) is not int or value != VERSION_LINE:
        raise InputError(f"the version line must be {json.dumps(VERSION_LINE)}")
    if not is_first:
        raise InputError("the version line must be the first line")
