"""Which Python files are the engine, and which statement and function each of their lines is in."""

import ast
import contextlib
import functools
import site
import sys
import sysconfig
import tokenize
from pathlib import Path
from typing import NamedTuple

TWINBOOK_ENGINES = Path(__file__).resolve().parents[2]
PLANTED_FAULTS = TWINBOOK_ENGINES / "faults"
# An adapter may import these for itself, and none of them is a matching engine.
HELPERS = {
    *("attr", "attrs", "bintrees", "coverage", "hypothesis", "llist", "loguru", "msgspec"),
    *("numba", "numpy", "pandas", "polars", "pydantic", "pytest", "six", "sortedcollections"),
    *("sortedcontainers", "structlog", "typing_extensions"),
}


def _parsed(file: str) -> ast.Module:
    with contextlib.suppress(OSError, SyntaxError, ValueError), tokenize.open(file) as source:
        return ast.parse(source.read())
    return ast.Module([], [])


def _installed_package(file: Path) -> str | None:
    folders = {"site-packages", "dist-packages"}
    for folder in file.parents:
        if folder.name in folders or str(folder) in site.getsitepackages():
            return file.relative_to(folder).parts[0].removesuffix(".py")
    return None


class EngineFiles:
    """The engine is the user's own files, and the installed packages that its adapter imports.

    What those import in turn are helpers. So are the standard library and twinbook, unless the
    engine is one of the planted faults.
    """

    def __init__(self, adapter: type) -> None:
        modules = (sys.modules.get(cls.__module__) for cls in adapter.__mro__)
        files = [Path(file).resolve() for m in modules if (file := getattr(m, "__file__", None))]
        self._is_fault = any(file.is_relative_to(PLANTED_FAULTS) for file in files)
        self._packages = {_installed_package(file) for file in files}
        if files and not _installed_package(files[0]):
            own = (file for file in files if self._is_own(file))
            self._packages.update(name for file in own for name in imports_of(str(file)))
        self.includes = functools.cache(self._includes)

    def _includes(self, name: str) -> bool:
        file = Path(name)
        if file.is_relative_to(TWINBOOK_ENGINES):
            return self._is_fault and file.is_relative_to(PLANTED_FAULTS)
        if package := _installed_package(file):
            return package in self._packages and package not in HELPERS
        return self._is_own(file)

    @staticmethod
    def _is_own(file: Path) -> bool:
        others = Path(sysconfig.get_path("stdlib")).resolve(), TWINBOOK_ENGINES
        is_other = _installed_package(file) or any(map(file.is_relative_to, others))
        return file.suffix == ".py" and file.is_file() and not is_other


def imports_of(file: str) -> set[str]:
    names: list[str] = []
    for node in ast.walk(_parsed(file)):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom) and node.module:
            names.append(node.module)
    return {name.partition(".")[0] for name in names}


class Statement(NamedTuple):
    first_line: int
    function: str  # with its classes, as in `Book.cancel`. Empty outside any function


def statements_by_line(file: str) -> dict[int, Statement]:
    found: dict[int, Statement] = {}

    def visit(node: ast.AST, scope: tuple[str, ...], function: str) -> None:
        if isinstance(node, ast.stmt | ast.ExceptHandler):
            lines = range(node.lineno, (node.end_lineno or node.lineno) + 1)
            found.update(dict.fromkeys(lines, Statement(node.lineno, function)))
        elif isinstance(node, ast.match_case):
            found[node.pattern.lineno] = Statement(node.pattern.lineno, function)
        for decorator in getattr(node, "decorator_list", ()):
            found[decorator.lineno] = Statement(decorator.lineno, function)
        if isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef | ast.ClassDef):
            scope = (*scope, node.name)
            function = function if isinstance(node, ast.ClassDef) else ".".join(scope)
        for child in ast.iter_child_nodes(node):
            if not isinstance(child, ast.expr):
                visit(child, scope, function)

    visit(_parsed(file), (), "")
    return found
