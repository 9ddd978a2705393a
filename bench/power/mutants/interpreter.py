"""Loads a private copy of compiled modules as plain Python that counts in machine words."""

import ast
import builtins
import contextlib
import importlib
import itertools
from collections.abc import Iterator, Mapping
from pathlib import Path
from types import ModuleType, SimpleNamespace
from typing import Any

from twinbook.bench.power.mutants.mutations import Mutant, is_compiled, is_docstring
from twinbook.engines.compiled import jit

FAST = "twinbook.engines.fast."
Line = tuple[str, int]
"""A function, as module.name, and a line of its file."""


def _shifted_left(word: int, bits: int) -> int:
    if not 0 <= bits < 64:
        raise OverflowError(f"a shift by {bits} bits is undefined")
    return word << bits


def _wrapped(value: ast.expr) -> ast.expr:
    raised = ast.BinOp(value, ast.Add(), ast.Constant(2**63))
    masked = ast.BinOp(raised, ast.BitAnd(), ast.Constant(2**64 - 1))
    return ast.BinOp(masked, ast.Sub(), ast.Constant(2**63))


class _AsCompiled(ast.NodeTransformer):
    """Arithmetic wraps at 64 bits, and each turn of a loop burns fuel."""

    def visit_BinOp(self, node: ast.BinOp) -> ast.expr:
        self.generic_visit(node)
        if isinstance(node.op, ast.LShift):
            shift = ast.Name("_shifted_left", ast.Load())
            return _wrapped(ast.Call(shift, [node.left, node.right], []))
        return _wrapped(node) if isinstance(node.op, ast.Add | ast.Sub | ast.Mult) else node

    def visit_AugAssign(self, node: ast.AugAssign) -> ast.AST:
        if not isinstance(node.target, ast.Name):
            return self.generic_visit(node)  # a record wraps its own fields
        value = ast.BinOp(ast.Name(node.target.id, ast.Load()), node.op, node.value)
        return ast.Assign([node.target], self.visit(value))

    def visit_While(self, node: ast.While | ast.For) -> ast.AST:
        self.generic_visit(node)
        node.body[:0] = ast.parse("next(_fuel[0])").body
        return node

    visit_For = visit_While


def _traced(function: str, block: list[ast.stmt]) -> Iterator[ast.stmt]:
    for statement in block:
        for inner in ("body", "orelse"):
            if hasattr(statement, inner):
                setattr(statement, inner, list(_traced(function, getattr(statement, inner))))
        if not is_docstring(statement):
            yield from ast.parse(f"_reached.add({(function, statement.lineno)!r})").body
        yield statement


class Interpreter:
    def __init__(self, stand_ins: Mapping[str, Any], traced: bool = False) -> None:
        """`stand_ins` take the place of compiled functions with the same names."""
        self.reached: set[Line] = set()  # stays empty unless `traced`
        self._stand_ins, self._is_traced = stand_ins, traced
        self._fuel: list[Iterator[None]] = [itertools.repeat(None)]
        decorators: dict[str, Any] = dict.fromkeys(vars(jit), lambda function: function)
        decorators["interpretable"] = lambda *_: decorators["kernel"]
        self._modules: dict[str, Any] = {jit.__name__: SimpleNamespace(**decorators)}
        self._builtins = vars(builtins) | {
            "__import__": self._import,
            "_fuel": self._fuel,
            "_reached": self.reached,
            "_shifted_left": _shifted_left,
        }

    def refuel(self, turns: int) -> None:
        """After so many more turns of any loop, raise StopIteration."""
        self._fuel[0] = itertools.repeat(None, turns)

    def module(self, name: str) -> Any:
        if name not in self._modules:
            real = importlib.import_module(name)
            tree = ast.parse(Path(str(real.__file__)).read_text())
            is_copied = name.startswith(FAST) or any(map(is_compiled, tree.body))
            self._modules[name] = self._copy(name, tree) if is_copied else real
        return self._modules[name]

    def _copy(self, name: str, tree: ast.Module) -> ModuleType:
        if name == FAST + "machine":
            return importlib.import_module(name)  # a copy would register with numba again
        for function in tree.body:
            if isinstance(function, ast.FunctionDef) and is_compiled(function):
                if self._is_traced:
                    label = f"{name.removeprefix(FAST)}.{function.name}"
                    function.body = list(_traced(label, function.body))
                _AsCompiled().visit(function)
        module = ModuleType(name)
        vars(module)["__builtins__"] = self._builtins
        exec(compile(ast.fix_missing_locations(tree), name, "exec"), vars(module))
        vars(module).update({k: v for k, v in self._stand_ins.items() if k in vars(module)})
        return module

    def _import(self, name: str, scope: Any, local: Any, names: Any, level: int) -> Any:
        if name.startswith("twinbook.") and names:
            return self.module(name)
        return __import__(name, scope, local, names, level)

    @contextlib.contextmanager
    def mutated(self, mutant: Mutant) -> Iterator[None]:
        module_name, name = mutant.function.split(".")
        scope, defined = vars(self.module(FAST + module_name)), dict[str, Any]()
        tree = ast.fix_missing_locations(_AsCompiled().visit(ast.parse(mutant.source)))
        exec(compile(tree, mutant.function, "exec"), scope, defined)
        # Swapping the code reaches the modules that have already imported the function.
        original, scope[name].__code__ = scope[name].__code__, defined[name].__code__
        try:
            yield
        finally:
            scope[name].__code__ = original
