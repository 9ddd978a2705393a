"""Every small change to the compiled functions of the fast book."""

import ast
import copy
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from twinbook.engines import fast

# The interpreted book has a loop of its own, and fetches nothing ahead.
_NOT_MUTATED = ("driver", "lookahead")
_COMPILERS = {"inlined", "subroutine", "kernel"}

_OTHER_OPERATORS: dict[type, tuple[type, ...]] = {
    ast.Lt: (ast.LtE, ast.GtE),
    ast.LtE: (ast.Lt, ast.Gt),
    ast.Gt: (ast.GtE, ast.LtE),
    ast.GtE: (ast.Gt, ast.Lt),
    ast.Eq: (ast.NotEq,),
    ast.NotEq: (ast.Eq,),
    ast.Add: (ast.Sub,),
    ast.Sub: (ast.Add,),
    ast.Mult: (ast.Add,),
    ast.FloorDiv: (ast.Mult,),
    ast.Mod: (ast.FloorDiv,),
    ast.LShift: (ast.RShift,),
    ast.RShift: (ast.LShift,),
    ast.BitAnd: (ast.BitOr,),
    ast.BitOr: (ast.BitAnd,),
    ast.BitXor: (ast.BitAnd,),
    ast.And: (ast.Or,),
    ast.Or: (ast.And,),
}


class Mutant(NamedTuple):
    function: str  # as module.name
    text: str  # of the changed statement, which names the mutant within its function
    line: int
    source: str  # of the whole changed function


def is_compiled(node: ast.AST) -> bool:
    return isinstance(node, ast.FunctionDef) and any(
        ast.unparse(decorator) in _COMPILERS for decorator in node.decorator_list
    )


def is_docstring(node: ast.AST) -> bool:
    return isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)


def all_mutants() -> list[Mutant]:
    paths = sorted(Path(fast.__file__).parent.glob("*.py"))
    mutated = [path for path in paths if path.stem not in _NOT_MUTATED]
    return [mutant for path in mutated for mutant in mutants_of(path.stem, path.read_text())]


def mutants_of(module: str, source: str) -> Iterator[Mutant]:
    for function in ast.parse(source).body:
        if isinstance(function, ast.FunctionDef) and is_compiled(function):
            seen, sources = Counter[str](), {ast.unparse(function)}
            local_names = _names(function, ast.Store)
            for line, text in changes_in(function.body):
                # Reading a local that is never set would not compile, so it is no test of anything.
                compiles = _names(function, ast.Load) & local_names <= _names(function, ast.Store)
                if compiles and (changed := ast.unparse(function)) not in sources:
                    sources.add(changed)
                    seen[text] += 1
                    name = text if seen[text] == 1 else f"{text} #{seen[text]}"
                    yield Mutant(f"{module}.{function.name}", name, line, changed)


def _names(function: ast.FunctionDef, use: type) -> set[str]:
    """Parameters count as both set and read."""
    names = (node for node in ast.walk(function) if isinstance(node, ast.Name))
    parameters = {parameter.arg for parameter in function.args.args}
    return parameters | {name.id for name in names if isinstance(name.ctx, use)}


def changes_in(block: list[ast.stmt]) -> Iterator[tuple[int, str]]:
    """Makes each change in place, gives its line and text, and then undoes it."""
    for index, statement in enumerate(block):
        if is_docstring(statement):
            continue
        for block[index], text in _statement_variants(statement):
            yield statement.lineno, text
        block[index] = statement
        for _ in _expression_changes(statement):
            yield statement.lineno, _first_line(statement)
        for inner in ("body", "orelse"):
            yield from changes_in(getattr(statement, inner, []))


def _first_line(statement: ast.stmt) -> str:
    return ast.unparse(statement).partition("\n")[0]


def _expression_changes(parent: ast.AST) -> Iterator[None]:
    for field, value in ast.iter_fields(parent):
        places: Any = value if isinstance(value, list) else vars(parent)
        for place in range(len(value)) if isinstance(value, list) else [field]:
            if isinstance(node := places[place], ast.expr):
                for places[place] in _expression_variants(node):
                    # In a table of one record, which is how counters are held, -1 is 0 again.
                    if field != "slice" or ast.unparse(places[place]) != "-1":
                        yield
                places[place] = node
                yield from _expression_changes(node)


def _with(node: Any, **fields: Any) -> Any:
    changed = copy.copy(node)
    vars(changed).update(fields)
    return changed


def _without(items: list[Any], index: int) -> list[Any]:
    return items[:index] + items[index + 1 :]


def _statement_variants(node: ast.stmt) -> Iterator[tuple[ast.stmt, str]]:
    if isinstance(node, ast.Assign | ast.AugAssign | ast.Expr | ast.Break | ast.Continue):
        yield ast.Pass(), f"drop {_first_line(node)}"
    if isinstance(node, ast.If):
        yield _with(node, test=ast.Constant(False)), f"never {_first_line(node)}"
        yield _with(node, test=ast.Constant(True)), f"always {_first_line(node)}"
        if node.orelse:
            yield _with(node, body=node.orelse, orelse=node.body), f"swap {_first_line(node)}"
    if isinstance(node, ast.AugAssign):
        for other in _OTHER_OPERATORS.get(type(node.op), ()):
            yield (changed := _with(node, op=other())), _first_line(changed)
    if isinstance(node, ast.Assign):
        for target, rest in _partial_assignments(node):
            if not isinstance(target, ast.Name):
                yield rest, f"drop {ast.unparse(target)} from {_first_line(node)}"


def _partial_assignments(node: ast.Assign) -> Iterator[tuple[ast.expr, ast.Assign]]:
    first, value = node.targets[0], node.value
    if len(node.targets) > 1:
        for index, target in enumerate(node.targets):
            yield target, _with(node, targets=_without(node.targets, index))
    elif isinstance(first, ast.Tuple) and isinstance(value, ast.Tuple):
        for index, target in enumerate(first.elts):
            left, right = (_with(side, elts=_without(side.elts, index)) for side in (first, value))
            yield target, _with(node, targets=[left], value=right)


def _expression_variants(node: ast.expr) -> Iterator[ast.expr]:
    if isinstance(node, ast.BinOp | ast.BoolOp):
        yield from (_with(node, op=other()) for other in _OTHER_OPERATORS.get(type(node.op), ()))
    match node:
        case ast.Compare(ops=operators):
            for index, operator in enumerate(operators):
                for other in _OTHER_OPERATORS.get(type(operator), ()):
                    yield _with(node, ops=[*operators[:index], other(), *operators[index + 1 :]])
        case ast.BoolOp(values=values):
            for index in range(len(values)):
                rest = _without(values, index)
                yield _with(node, values=rest) if len(rest) > 1 else rest[0]
        case ast.UnaryOp(operand=operand):
            yield operand
        case ast.IfExp(body=body, orelse=orelse):
            yield from (_with(node, body=orelse, orelse=body), body, orelse)
        case ast.Constant(value=bool(truth)):
            yield ast.Constant(not truth)
        case ast.Constant(value=int(number)):
            yield from (ast.Constant(number + 1), ast.Constant(number - 1))
        case ast.Call(func=ast.Name(id="min" | "max" as name), args=arguments):
            yield _with(node, func=ast.Name("max" if name == "min" else "min", ast.Load()))
            yield from arguments
