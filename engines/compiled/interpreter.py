"""Runs a kernel as Python, with exactly the results of its machine code.

The functions are copied, and made to wrap their arithmetic at 64 bits. They see the caller's own
arrays through ctypes, which reads a record many times faster than numpy does.
"""

import ast
import builtins
import enum
import functools
import linecache
from collections.abc import Callable
from types import CodeType, FunctionType, ModuleType, SimpleNamespace
from typing import Any

import numpy as np

from twinbook.engines.compiled.intrinsics import wrapped
from twinbook.engines.compiled.jit import HELPERS, Kernel
from twinbook.engines.compiled.records import ctype_of

_MOST_REMEMBERED = 64
_MAY_OVERFLOW = (ast.Add, ast.Sub, ast.Mult, ast.LShift, ast.USub)


class _MachineArithmetic(ast.NodeTransformer):
    def visit_BinOp(self, node: ast.BinOp | ast.UnaryOp) -> ast.expr:
        self.generic_visit(node)
        if not isinstance(node.op, _MAY_OVERFLOW):
            return node
        # _word if -2**63 <= (_word := node) < 2**63 else _wrapped(_word)
        word = ast.Name("_word", ast.Load())
        stored = ast.NamedExpr(ast.Name("_word", ast.Store()), node)
        fits = ast.Compare(
            ast.Constant(-(2**63)), [ast.LtE(), ast.Lt()], [stored, ast.Constant(2**63)]
        )
        otherwise = ast.Call(ast.Name("_wrapped", ast.Load()), [word], [])
        return ast.copy_location(ast.IfExp(fits, word, otherwise), node)

    visit_UnaryOp = visit_BinOp

    def visit_AugAssign(self, node: ast.AugAssign) -> ast.AST:
        if not isinstance(node.target, ast.Name):
            return self.generic_visit(node)  # an array wraps what is stored in it
        old = ast.copy_location(ast.Name(node.target.id, ast.Load()), node)
        value = ast.copy_location(ast.BinOp(old, node.op, node.value), node)
        return ast.copy_location(ast.Assign([node.target], self.visit(value)), node)


@functools.cache
def _definitions(file: str) -> dict[int, ast.FunctionDef]:
    """The functions of a file and those just inside them, by the line on which each starts."""
    outer = ast.parse("".join(linecache.getlines(file))).body
    nodes = [*outer, *(inner for node in outer for inner in getattr(node, "body", ()))]
    functions = (node for node in nodes if isinstance(node, ast.FunctionDef))
    return {next(iter(node.decorator_list), node).lineno: node for node in functions}


@functools.cache
def _wrapping_code(code: CodeType) -> CodeType:
    definition = _definitions(code.co_filename)[code.co_firstlineno]
    module = ast.Module([_MachineArithmetic().visit(definition)], [])
    constants = compile(ast.fix_missing_locations(module), code.co_filename, "exec").co_consts
    # From Python 3.14, the annotations are a function too.
    return next(c for c in constants if isinstance(c, CodeType) and c.co_name == code.co_name)


@functools.cache
def _copy_of(function: Any) -> Callable[..., Any]:
    code = function.__code__
    cells = [cell.cell_contents for cell in function.__closure__ or ()]
    named = {
        name: function.__globals__[name] for name in code.co_names & function.__globals__.keys()
    }
    named |= dict(zip(code.co_freevars, cells, strict=True))
    scope = {name: _as_global(value, code) for name, value in named.items()}
    scope |= {"_wrapped": wrapped, "__builtins__": builtins}
    return FunctionType(_wrapping_code(code), scope, argdefs=function.__defaults__)


class _Member(int):
    """Stands in for a member of an enum, whose `value` is slow to read."""

    def __init__(self, value: int) -> None:
        self.value = int(value)


def _as_global(value: Any, user: CodeType) -> Any:
    if isinstance(value, Kernel):
        return _copy_of(value.function)
    if isinstance(value, FunctionType) and value in HELPERS:
        return _copy_of(value)
    if isinstance(value, enum.EnumType):
        members: Any = value.__members__
        return SimpleNamespace(**{name: _Member(member) for name, member in members.items()})
    if isinstance(value, ModuleType):
        names = user.co_names & vars(value).keys()
        return SimpleNamespace(**{name: _as_global(vars(value)[name], user) for name in names})
    return _as_argument(value)


@functools.lru_cache(maxsize=1024)
def _array_type(dtype: np.dtype[Any], length: int) -> Any:
    return ctype_of(dtype) * length


def _as_argument(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        if value.ndim > 1:
            return value.data
        return _array_type(value.dtype, len(value)).from_buffer(value)
    if isinstance(value, tuple):
        return _as_tuple(value)
    return value.item() if isinstance(value, np.generic) else value


_recent: dict[int, tuple[Any, Any]] = {}


def _as_tuple(value: tuple[Any, ...]) -> Any:
    """A book is a tuple of many arrays, which is passed again and again."""
    known = _recent.get(id(value))
    if known is None:
        if len(_recent) >= _MOST_REMEMBERED:
            _recent.clear()
        converted = tuple.__new__(type(value), map(_as_argument, value))
        known = _recent[id(value)] = value, converted  # the tuple is held, so its id is not reused
    return known[1]


def interpreted(function: Callable[..., Any]) -> Callable[..., Any]:
    copied = _copy_of(function)
    return lambda *arguments: copied(*map(_as_argument, arguments))
