"""A project's pyproject.toml, where `[tool.twinbook]` names its engine."""

import contextlib
import json
import os
import re
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from twinbook.engines.errors import InputError
from twinbook.engines.formats.durable import write_whole


def nearest_pyproject(start: Path) -> Path | None:
    files = (folder / "pyproject.toml" for folder in (start, *start.parents))
    return next((file for file in files if file.is_file()), None)


def read_pyproject(file: Path, **options: Any) -> tuple[dict[str, Any], dict[str, Any]]:
    """The whole document, and its `[tool.twinbook]`, which is added to it if it has none."""
    try:
        document = tomllib.loads(file.read_text("utf-8-sig") if file.exists() else "", **options)
    except (OSError, ValueError, RecursionError) as error:
        raise InputError(f"{file}: {error}") from None
    tools = document.setdefault("tool", {})
    table = tools.setdefault("twinbook", {}) if isinstance(tools, dict) else None
    if not isinstance(table, dict):
        raise InputError(f"{file}: [tool.twinbook] must be a table")
    return document, table


def name_engine(adapter: Path) -> str:
    """Adds the adapter as `engine` to the nearest pyproject.toml, or to a new one, and changes
    nothing else. Returns a sentence on what was done."""
    folder, here = Path(os.path.abspath(adapter.parent)), Path.cwd()
    home = here if folder.is_relative_to(here) else folder
    file = Path(os.path.relpath(nearest_pyproject(folder) or home / "pyproject.toml"))
    wanted, table = read_pyproject(file, parse_float=str)
    if "engine" in table:
        return f"Kept {file}, which already names the engine {table['engine']}"
    engine = table["engine"] = f"{os.path.relpath(adapter, file.parent)}:Adapter"
    setting = f"engine = {json.dumps(engine, ensure_ascii=False)}"
    done, text = ("Added to", file.read_bytes().decode()) if file.exists() else ("Wrote", "")
    for edited in _edits(text, setting):
        with contextlib.suppress(tomllib.TOMLDecodeError):
            if tomllib.loads(edited.removeprefix("\ufeff"), parse_float=str) == wanted:
                write_whole(file.resolve(), edited)
                return f"{done} {file}, so that commands test {engine} when no --engine is given"
    return f"Kept {file}. Add this to its [tool.twinbook]: {setting}"


def _edits(text: str, setting: str) -> Iterator[str]:
    """One edit for each way in which TOML can write a table. The caller takes the first to work."""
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
