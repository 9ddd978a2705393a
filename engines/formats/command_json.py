"""One command as a JSON object, with the keys of the rulebook."""

from enum import StrEnum
from typing import Any

import attrs

from twinbook.engines.errors import InputError
from twinbook.engines.formats.words import shortened, shown
from twinbook.engines.model.commands import Command
from twinbook.engines.model.flow import OPS

COMMAND_TYPES: dict[str, Any] = {op.name.lower(): kind for kind, op in OPS.items()}
_OPS = {kind: op for op, kind in COMMAND_TYPES.items()}
_KEYWORD_KEYS = ("side", "tif")

# For each op, its keys in the order of writing, and their defaults.
_DEFAULTS: dict[str, dict[str, Any]] = {
    op: {
        key.name: key.default
        for key in sorted(attrs.fields(kind), key=lambda key: key.name in ("owner", "symbol"))
    }
    for op, kind in COMMAND_TYPES.items()
}
_REQUIRED = {
    op: [key for key, default in defaults.items() if default is attrs.NOTHING]
    for op, defaults in _DEFAULTS.items()
}


def command_to_json(command: Command) -> dict[str, Any]:
    """The command as plain values, without the keys that are at their default."""
    if type(command) not in _OPS:
        raise TypeError(f"not a command: {command!r}")
    op = _OPS[type(command)]
    plain: dict[str, Any] = {"op": op}
    for key, default in _DEFAULTS[op].items():
        value = getattr(command, key)
        if hasattr(default, "factory"):
            default = default.factory(command)
        if value != default:
            plain[key] = str(value) if isinstance(value, StrEnum) else value
    return plain


def command_from_json(obj: object) -> Command:
    """The command that a JSON object describes, or an `InputError` with the cause.

    A value out of range is no error: it makes a command that engines reject.
    """
    if not isinstance(obj, dict):
        raise InputError(f"a command must be a JSON object, not {shown(obj)}")
    if "op" not in obj:
        raise InputError('missing key "op"')
    values = dict(obj)
    op = _as_keyword(values.pop("op"))
    if not isinstance(op, str) or op not in COMMAND_TYPES:
        raise InputError(f"unknown op {shown(obj['op'])}; choose from {', '.join(COMMAND_TYPES)}")
    for key, value in values.items():
        if key not in _DEFAULTS[op]:
            raise InputError(f"unknown key {shown(key)}; {op} takes {', '.join(_DEFAULTS[op])}")
        if type(value) is not int:
            values[key] = _checked(key, value)
    for key in _REQUIRED[op]:
        if key not in values:
            raise InputError(f'missing key "{key}" for {op}')
    try:
        command: Command = COMMAND_TYPES[op](**values)
    except (TypeError, ValueError) as error:
        raise InputError(shortened(str(error), 120)) from None
    return command


def _as_keyword(value: object) -> object:
    return value.strip().lower() if isinstance(value, str) else value


def _checked(key: str, value: object) -> object:
    # Some writers turn NaN into null, and a lost price must not become a market order.
    if value is None:
        raise InputError(f"{key} is null; give it a value, or leave an optional key out")
    if isinstance(value, dict | list):
        raise InputError(f"{key} must be a single value, not {shown(value)}")
    if isinstance(value, str) and not value.isascii():
        try:
            value.encode()
        except UnicodeEncodeError:
            raise InputError(f"{key} {shown(value)} is not valid Unicode") from None
    return _as_keyword(value) if key in _KEYWORD_KEYS else value
