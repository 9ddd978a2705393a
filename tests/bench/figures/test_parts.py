"""Each part, at a tiny size. Nothing here depends on how fast anything is.

Most parts start many processes, so they are tried only if TWINBOOK_ALL_PARTS is set.
"""

import os

import pytest

from twinbook.bench.figures.parts import PARTS
from twinbook.bench.figures.table import Missing
from twinbook.bench.figures.workspace import Workspace
from twinbook.cli.bench.figures import markdown

QUICK = {
    "reference": {"commands": 300},
    "advice": {"faults": ["trade-at-taker-price", "duplicate-live-id"]},
    "stop-chains": {"lengths": [10, 1000]},
}
SLOW = {
    "validation": {"seconds": 0.1},
    "per-call": {},
    "first-finding": {"seeds": 1},
    "compiling": {},
    "first-pytest": {"flags": "-n 0 --twinbook-time=3s"},
    "side-by-side": {"rounds": 1, "seconds": 2},
    "libraries": {"seconds": 15},
    "speed-up": {"seconds": 2},
    "long-run": {"seconds": 4},
    "shadow": {"lengths": [20_000], "book": 1000},
    "faults": {"names": ["trade-at-taker-price"], "seeds": 1},
    "mixes": {"engines": 1, "seconds": 2},
    "mutants": {"sample": 2, "commands": 2000},
    "exhaustive": {"depth": 2},
    "long-replay": {"commands": 2000},
    "suspects": {"sample": 2, "pairs": 1},
    "line-coverage": {"python_streams": 10, "cpp_streams": 10},
    "datasets": {"names": ["single-pair-exchange", "spot-highbal"], "flags": "--commands=3000 --rounds=1"},
    "huge": {"name": "single-pair-margin --commands=3000", "needed_bytes": 1},
    "latency": {"commands": 3000},
    "peers": {"rounds": 1},
    "growth": {"largest": 3000},
    "exchange": {"places": 2000},
}  # fmt: skip
TRIED = QUICK | (SLOW if os.environ.get("TWINBOOK_ALL_PARTS") else {})


def test_every_part_has_a_tiny_size_and_a_place_on_the_page(root):
    page = (root / "docs/figures.md").read_text()
    assert {part.name for part in PARTS} == {*QUICK, *SLOW}
    assert [part.name for part in PARTS if f"Part `{part.name}`" not in page] == []


@pytest.mark.parametrize("part", [p for p in PARTS if p.name in TRIED], ids=lambda part: part.name)
def test_a_part_prints_a_table_like_the_one_on_the_page(part, tmp_path, root, monkeypatch):
    monkeypatch.delenv("TWINBOOK_LOCATE_SECONDS")
    space = Workspace(tmp_path, jobs=2 if part.name == "speed-up" else 1)
    try:
        table = part.measure(space, **TRIED[part.name])
    except Missing as need:
        pytest.skip(f"needs {need}")
    lines = list(markdown(table))
    print(*lines, sep="\n")
    assert table.rows
    assert not table.failures
    text = (root / "docs/figures.md").read_text().partition(f"Part `{part.name}`")[2]
    on_page = [line for line in text.partition("Part `")[0].splitlines() if line.startswith("|")]
    assert on_page[:2] in ([], lines[:2])
