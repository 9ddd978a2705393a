"""`twinbook known`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from twinbook.cli.common.output import show


def known(
    paths: Annotated[list[Path], Argument(help="Case files, or folders of them.")],
    undo: Annotated[bool, Option("--undo", help="Remove the mark instead.")] = False,
) -> None:
    """Mark cases as known. They are still reported, but no longer make a run fail."""
    import attrs

    from twinbook.engines.formats.durable import write_whole
    from twinbook.oracle.cases.case import read_case
    from twinbook.oracle.cases.replay import files_in

    cases = {path: read_case(path) for path in files_in(paths)}
    for path, case in cases.items():
        write_whole(path, attrs.evolve(case, known=not undo).to_text())
        show(f"{path}: {'not known' if undo else 'known'}")
