"""`twinbook export`."""

import os
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from twinbook.cli.common import options
from twinbook.cli.common.options import option
from twinbook.cli.common.output import show
from twinbook.engines.errors import InputError


@options.takes(
    option(
        "--engine ENGINE", str, "The engine to test.", "the project's, or the case's if built in"
    ),
    option("--out FILE", Path, "The test file to write.", "test_KIND_DIGEST.py"),
    options.IGNORE,
)
def export(
    path: Annotated[Path, Argument(metavar="CASE", help="A case file.")],
    force: Annotated[bool, Option("--force", help="Replace FILE if it exists.")] = False,
    **flags: Any,
) -> None:
    """Write a case as a standalone pytest test."""
    settings = options.settings_from(flags)

    from twinbook.engines.formats.durable import write_whole
    from twinbook.fuzz.campaign.replay import engine_to_export
    from twinbook.oracle.cases.case import read_case
    from twinbook.oracle.cases.export import name_of_test, pytest_source

    case = read_case(path)
    engine = flags["engine"] or engine_to_export(case, path, settings)
    out = flags["out"] or Path(f"{name_of_test(case)}.py")
    if os.path.exists(out) and (not out.is_file() or out.samefile(path)):
        raise InputError(f"{out}: cannot be replaced by a test; give another --out")
    if os.path.lexists(out) and not force:
        raise InputError(f"{out}: already exists; give another --out, or --force to replace it")
    write_whole(out, pytest_source(case, engine, settings.limits.ignore, out.parent))
    show(f"Wrote {out}, which tests {engine}")
