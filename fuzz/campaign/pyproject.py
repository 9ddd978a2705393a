"""A project's pyproject.toml, where `[tool.twinbook]` names its engine."""

import json
import re
import shutil
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from twinbook.engines.errors import InputError, writing


def nearest_pyproject(start: Path) -> Path | None:
    files = (folder / "pyproject.toml" for folder in (start, *start.parents))
    return next((file for file in files if file.is_file()), None)


def engine_setting(engine: str) -> str:
    return f"engine = {json.dumps(engine, ensure_ascii=False)}"


def record_engine(file: Path, engine: str) -> str | None:
    """Adds one setting and changes nothing else. Gives the engine that the file then names, which
    is another if it had one, and None if its form leaves no place to add a line."""
    try:
        text = file.read_bytes().decode() if file.exists() else ""
        wanted = _parsed(text)
    except (OSError, ValueError) as error:
        raise InputError(f"{file}: {error}") from None
    tools = wanted.setdefault("tool", {})
    table = tools.setdefault("twinbook", {}) if isinstance(tools, dict) else None
    if not isinstance(table, dict):
        raise InputError(f"{file}: [tool.twinbook] must be a table")
    if "engine" in table:
        return str(table["engine"])
    table["engine"] = engine
    for edited in _edits(text, engine_setting(engine)):
        try:
            is_right = _parsed(edited) == wanted
        except ValueError:
            continue
        if is_right:
            _replace(file.resolve(), edited)
            return engine
    return None


def _parsed(text: str) -> dict[str, Any]:
    return tomllib.loads(text.removeprefix("\ufeff"), parse_float=str)


def _edits(text: str, setting: str) -> Iterator[str]:
    """TOML has several ways to write a table. The caller takes the first edit that reads right."""
    newline = "\r\n" if "\r\n" in text else "\n"
    whole = text if text.endswith("\n") or not text else text + newline
    for header in re.finditer(r"^\ufeff?[ \t]*\[.*twinbook\W*\].*\n", whole, re.M):
        yield whole[: header.end()] + setting + newline + whole[header.end() :]
    yield whole + newline * bool(whole) + f"[tool.twinbook]{newline}{setting}{newline}"
    for dotted in re.finditer(r"^[ \t]*(tool\.)?twinbook\.", whole, re.M):
        yield whole[: dotted.end()] + setting + newline + whole[dotted.start() :]
    for inline in re.finditer(r"twinbook\s*=\s*\{", whole):
        for comma in (",", ""):
            yield f"{whole[: inline.end()]} {setting}{comma}{whole[inline.end() :]}"


def _replace(file: Path, text: str) -> None:
    draft = file.with_name(f".{file.name}.tmp")
    with writing(file):
        try:
            draft.write_bytes(text.encode())
            if file.exists():
                shutil.copymode(file, draft)
            draft.replace(file)
        finally:
            draft.unlink(missing_ok=True)
