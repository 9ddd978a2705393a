"""What differs between kinds of finding is in their classes, and nowhere else."""

import ast
import re

import pytest

from twinbook.engines import Flow, Order, Rules, load_engine
from twinbook.oracle import Comparison
from twinbook.oracle.compare.difference import KIND_BY_TABLE
from twinbook.oracle.kinds.catalogue import kind_named, kinds_under
from twinbook.oracle.kinds.kind import Kind

NAMES = set(kinds_under())
ALLOWED = {"engines/driver.py"}  # it lies below the oracle, and tells adapters what a failure means


def names_a_kind(node, constants):
    match node:
        case ast.Constant(value=value):
            return value in NAMES
        case ast.Name(id=name) | ast.Attribute(attr=name):
            return name in constants
        case (
            ast.Tuple(elts=parts)
            | ast.List(elts=parts)
            | ast.Set(elts=parts)
            | ast.Dict(keys=parts)
        ):
            return any(names_a_kind(part, constants) for part in parts)
    return False


def operands(node):
    match node:
        case ast.Compare():
            return [node.left, *node.comparators]
        case ast.Subscript():
            return [node.value, node.slice]
        case ast.Call(func=ast.Attribute(attr="get" | "startswith" | "endswith")):
            return [node.func.value, *node.args[:1]]
        case ast.Match():
            patterns = (part for case in node.cases for part in ast.walk(case.pattern))
            return [node.subject, *patterns]
    return []


def branches(sources):
    """Each place where a kind is compared with a kind's name, or looked up in a table of names."""
    trees, constants = {path: ast.parse(text) for path, text in sources.items()}, set()
    assignments = [n for tree in trees.values() for n in tree.body if isinstance(n, ast.Assign)]
    for node in assignments * 2:  # twice, for constants that are made of others
        if names_a_kind(node.value, constants):
            constants.update(re.findall(r"\w+", ast.unparse(node.targets[0])))
    return [
        f"{path}:{node.lineno}"
        for path, tree in trees.items()
        for node in ast.walk(tree)
        if any(names_a_kind(part, constants) for part in operands(node))
        if any(re.search(r"\bkind(\.name)?$", ast.unparse(part)) for part in operands(node))
    ]


def test_no_source_branches_on_the_name_of_a_kind(root):
    folders = ("engines", "oracle", "fuzz", "bench", "cli")
    paths = (path for folder in folders for path in (root / folder).rglob("*.py"))
    sources = {path.relative_to(root).as_posix(): path.read_text() for path in paths}
    found = branches({path: text for path, text in sources.items() if "kind" in text})
    assert [place for place in found if place.partition(":")[0] not in ALLOWED] == []


@pytest.mark.parametrize(
    "source",
    [
        'case.kind == "hang"',
        'failed.kind.name != "crash"',
        'HANG = "hang"\nSLOW = (HANG,)\nkind in SLOW',
        'BODIES = {"metamorphic": 1}\nBODIES.get(case.kind)',
        'match case.kind:\n case "a" | "memory": pass',
    ],
)
def test_a_planted_branch_is_caught(source):
    assert len(branches({"planted.py": source})) == 1


def test_every_kind_is_in_the_manual(root):
    table = (root / "docs/cases.md").read_text().split("| Kind |")[1].split("\n\n")[0]
    assert set(re.findall(r"`(\w+)`", "".join(re.findall(r"\n\|[^|]+", table)))) == NAMES
    assert set(KIND_BY_TABLE.values()) <= NAMES


def test_an_unknown_name_is_kept_and_handled_like_a_wrong_answer():
    kind = kind_named("from-a-later-version")
    assert (type(kind), kind.name) == (Kind, "from-a-later-version")
    flow = Flow.of([Order(id=1, side="sell", price=1, qty=3), Order(id=2, side="buy", qty=1)])
    comparison = Comparison(load_engine("fault:wrong-remainder"))
    assert kind.confirm(comparison, flow, Rules()).kind == "orders"
