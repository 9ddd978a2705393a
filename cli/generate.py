"""`twinbook generate`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from twinbook.cli.common import options


def generate(
    dataset: Annotated[str, Argument(help=f"One of {options.DATASETS}.")],
    out: Annotated[
        Path, Option(metavar="FILE", help="The CSV to write; gzipped if it ends in .gz.")
    ],
    seed: options.DatasetSeed = None,
    commands: options.DatasetCommands = None,
    avalanche: options.Avalanche = False,
    interleave: options.Interleave = False,
    users: Annotated[
        bool, Option("--users", help="Write the user and symbol files beside it.")
    ] = False,
    as_json: options.Json = False,
) -> None:
    """Write a standard workload."""
    import json

    from twinbook.engines.formats.writer import write_blocks
    from twinbook.fuzz.workloads.datasets import Dataset

    chosen = Dataset(
        name=dataset, seed=seed, commands=commands, avalanche=avalanche, interleave=interleave
    )
    stem, dot, suffixes = out.name.partition(".")
    written = {}
    for addition, blocks in chosen.files(users):
        path = out.parent / f"{stem}{addition}{dot}{suffixes}"
        written[str(path)] = write_blocks(path, blocks) - 1
    lines = (f"{path}: {rows:,} rows" for path, rows in written.items())
    print(json.dumps({"rows": written}) if as_json else "\n".join(lines))
