"""What a part is given, and the needs that several parts share."""

import os
import shlex
import sys
from pathlib import Path

from attrs import frozen

from twinbook.bench.figures.table import Missing

RELEASE = "0347940"


@frozen
class Workspace:
    folder: Path  # empty at the start of a part, and removed at its end
    jobs: int = 1
    against: str = RELEASE
    peers: tuple[Path, ...] = ()


def checkout() -> Path:
    root = Path(__file__).resolve().parents[2]
    if not (root / "examples").is_dir():
        raise Missing("twinbook to be run from its source checkout")
    return root


def python_example() -> str:
    return f"{checkout() / 'examples/python/adapter.py'}:Adapter"


def stdio_example() -> str:
    return "exec:" + shlex.join([sys.executable, str(checkout() / "examples/stdio/server.py")])


def native_workload(name: str) -> Path:
    folder = os.environ.get("TWINBOOK_DATA")
    if not (folder and (file := Path(folder, "native", name)).is_file()):
        raise Missing(f"TWINBOOK_DATA to name a folder that has native/{name}")
    return file.resolve()


def quietly(progress: str) -> None:
    """For the `say` of a benchmark."""
