"""Runs the programs that come with a compiler."""

import os
import re
import shutil
import subprocess
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from twinbook.engines.adapters.tracing.trace import Line, Untraceable

_LONGEST_SECONDS = 60


class Symbol(NamedTuple):
    name: str
    offset: int
    size: int


def find_tool(*names: str) -> str:
    """The first that is installed. The last name is the usual one."""
    if found := next(filter(None, map(shutil.which, names)), None):
        return found
    raise Untraceable(f"install {names[-1]}")


def run_tool(command: Sequence[str | Path], given: str = "", folder: Path | None = None) -> str:
    name = Path(command[0]).name
    try:
        done = subprocess.run(
            command,
            input=given,
            cwd=folder,
            capture_output=True,
            errors="surrogateescape",
            timeout=_LONGEST_SECONDS,
        )
    except (OSError, subprocess.TimeoutExpired):
        raise Untraceable(f"check that {name} runs") from None
    if done.returncode:
        raise Untraceable(
            f"use the {name} of the compiler that built the library, and the files of that same "
            f"build; this {name} could not read them"
        )
    return done.stdout


def symbols_of(library: str) -> list[Symbol]:
    """Only those that tracing uses."""
    listing = run_tool([find_tool("llvm-nm", "nm"), "--defined-only", "-P", "-t", "x", library])
    rows = re.findall(r"^(engine_init|__gcov\S+|__\w*llvm_pr\S+) \S (\w+) ?(\w*)", listing, re.M)
    return [Symbol(name, int(offset, 16), int(size or "0", 16)) for name, offset, size in rows]


def demangled(names: Iterable[str]) -> dict[str, str]:
    """Each function's qualified name, without its parameters."""
    names = sorted(set(names))
    # LLVM puts the file's name before that of a static function.
    bare = [re.split(r"[:;]", name)[-1] for name in names]
    if tool := shutil.which("c++filt"):
        bare = run_tool([tool, "--no-params", "--no-verbose"], "\n".join(bare)).splitlines()
    noise = r"\(anonymous namespace\)::|\[abi:\w+\]"
    return {name: re.sub(noise, "", plain) for name, plain in zip(names, bare, strict=True)}


def lines_at(library: str, stack: Sequence[int]) -> list[Line]:
    """The source lines of a stack's addresses, as far as the debug information has them."""
    tool = shutil.which("addr2line") or shutil.which("llvm-addr2line")
    inside = [offset for offset in stack if 0 < offset < 2 * os.path.getsize(library)]
    if not (tool and inside):
        return []
    # A return address may be the start of the next line, so the byte before it is looked up.
    offsets = [f"{offset - 1:#x}" for offset in inside]
    places = re.findall(r"^(/.*):(\d+)", run_tool([tool, "-i", "-e", library, *offsets]), re.M)
    return [Line(os.path.realpath(file), int(number)) for file, number in places]
