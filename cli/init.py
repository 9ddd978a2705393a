"""`twinbook init`."""

import shlex
from importlib.resources import files
from pathlib import Path
from typing import Annotated

from typer import Argument

from twinbook.engines.errors import InputError

_ADAPTER, _TEST = "twinbook_adapter.py", "test_twinbook.py"


def init(
    folder: Annotated[Path, Argument(help="Where to write them. It is made if need be.")] = Path(),
) -> None:
    """Write a starter adapter and a test file for your engine. Nothing is overwritten."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {folder}: {error.strerror}") from None
    for name in (_ADAPTER, _TEST):
        _write_new(
            folder / name, (files("twinbook.cli") / "templates" / f"{name}.txt").read_bytes()
        )
    adapter = folder / _ADAPTER
    print(
        "\nNext:\n"
        f"  1. Put your engine in place of the placeholder, where {adapter} says CHANGE.\n"
        f"  2. twinbook fuzz --engine {shlex.quote(f'{adapter}:Adapter')}\n"
        f"  3. pytest {shlex.quote(str(folder / _TEST))}"
    )


def _write_new(path: Path, content: bytes) -> None:
    try:
        with path.open("xb") as file:
            file.write(content)
    except FileExistsError:
        print(f"Kept {path}, which was already there")
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
    else:
        print(f"Wrote {path}")
