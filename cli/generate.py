"""`twinbook generate`."""

import json
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from twinbook.cli.common import options


@options.takes(*options.DATASET)
def generate(
    dataset: Annotated[str, Argument(help=f"One of {options.DATASETS}.")],
    out: Annotated[Path, Option(metavar="FILE", help="The CSV to write. Add .gz to compress it.")],
    users: Annotated[bool, Option("--users", help="Also write the user and symbol files.")] = False,
    as_json: options.Json = False,
    **flags: Any,
) -> None:
    """Write one of the standard datasets as a CSV file."""
    from twinbook.engines.formats.writer import write_blocks

    stem, dot, suffixes = out.name.partition(".")
    written = {}
    for addition, blocks in options.dataset_from(dataset, flags).files(users):
        path = out.parent / f"{stem}{addition}{dot}{suffixes}"
        written[str(path)] = write_blocks(path, blocks) - 1
    lines = (f"{path}: {rows:,} rows" for path, rows in written.items())
    print(json.dumps({"rows": written}) if as_json else "\n".join(lines))
