"""Every one-line change that a fixed set of operators makes to an engine's source."""

import ast
import re
from collections.abc import Iterator
from typing import NamedTuple

from twinbook.bench.power.mutants.mutations import changes_in

_NUMBER = r"(?<![\w.])\d+(?![\w.])"
_CPP_REPLACEMENTS = {
    r" < ": (" <= ", " >= "),
    r" <= ": (" < ", " > "),
    r" > ": (" >= ", " <= "),
    r" >= ": (" > ", " < "),
    r" == ": (" != ",),
    r" != ": (" == ",),
    r" && ": (" || ",),
    r" \|\| ": (" && ",),
    r" \+ ": (" - ",),
    r" - ": (" + ",),
    r" \+= ": (" -= ", " = "),
    r" -= ": (" += ", " = "),
    r"(?<=[ (])[-!](?=[a-z(])": ("",),
    r"\bmin\(": ("max(",),
    r"\bmax\(": ("min(",),
    r"\bBUY\b": ("SELL",),
    r"\bSELL\b": ("BUY",),
    r"\btrue\b": ("false",),
    r"\bfalse\b": ("true",),
    r"\.front\(": (".back(",),
    r"\.end\(": (".begin(",),
    r"\bif \(": ("if (false && ", "if (true || "),
    _NUMBER: (r"(\g<0> + 1)",),
    # A whole statement is dropped.
    r"(?<=^    )\s*(?!return\b|else\b|delete\b)[\w.>\[\]-]+( [-+]?= |\().*;$": (";",),
}


class LineMutant(NamedTuple):
    file: str
    line: int
    text: str  # the line as it is now
    source: str  # the whole file


def python_mutants(file: str, source: str) -> Iterator[LineMutant]:
    """The file is written out again first, with each statement on one line."""
    module = ast.parse(source)
    usual, seen = ast.unparse(module).splitlines(), set()
    for function in [node for node in ast.walk(module) if isinstance(node, ast.FunctionDef)]:
        for _ in changes_in(function.body):
            lines = (changed := ast.unparse(module)).splitlines()
            differing = [n for n, (a, b) in enumerate(zip(usual, lines, strict=False)) if a != b]
            if len(differing) == 1 and len(lines) == len(usual) and changed not in seen:
                seen.add(changed)
                yield LineMutant(file, differing[0] + 1, lines[differing[0]].strip(), changed)


def cpp_mutants(file: str, source: str) -> Iterator[LineMutant]:
    """Some of them will not compile."""
    lines = source.splitlines()
    for index, line in enumerate(lines):
        code = line.partition("//")[0].rstrip()
        if code.lstrip().startswith("#"):
            continue
        for pattern, replacements in _CPP_REPLACEMENTS.items():
            for match in re.finditer(pattern, code):
                for replacement in replacements:
                    text = code[: match.start()] + match.expand(replacement) + code[match.end() :]
                    changed = "\n".join([*lines[:index], text, *lines[index + 1 :], ""])
                    yield LineMutant(file, index + 1, text.strip(), changed)
