"""`twinbook export`."""

import os
import re
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from twinbook.cli.common import options
from twinbook.engines.errors import InputError


def export(
    path: Annotated[Path, Argument(metavar="CASE", help="A case file.")],
    out: Annotated[Path | None, Option(metavar="FILE", show_default="test_KIND_DIGEST.py")] = None,
    engine: Annotated[
        str | None,
        Option(
            "--engine",
            metavar="ENGINE",
            help="The engine to test.",
            show_default="the project's, or the case's if it is built in",
        ),
    ] = None,
    ignore: options.Ignore = None,
    force: Annotated[bool, Option("--force", help="Replace FILE if it exists.")] = False,
) -> None:
    """Write a case as a standalone pytest test."""
    settings = options.settings_from(locals())

    from twinbook.engines.formats.words import shown
    from twinbook.fuzz.settings import project_defaults
    from twinbook.oracle.cases.case import read_case
    from twinbook.oracle.cases.export import name_of_test, pytest_source
    from twinbook.oracle.cases.folder import write_whole
    from twinbook.oracle.explain.wording import printable

    case = read_case(path)
    if not engine and not case.exchange:
        engine = project_defaults(Path.cwd()).get("engine")
    if not engine:
        engine = str(case.origin.get("engine")).replace("compiled reference", "reference")
        # Any other would let a case file choose what the test runs.
        if not re.fullmatch("fast|reference|fault:[a-z0-9-]+", engine):
            raise InputError(f"{path}: give --engine; the case was found in {shown(engine)}")
    out = out or Path(f"{name_of_test(case)}.py")
    if os.path.exists(out) and (not out.is_file() or out.samefile(path)):
        raise InputError(f"{out}: cannot be replaced by a test; give another --out")
    if os.path.lexists(out) and not force:
        raise InputError(f"{out}: already exists; give another --out, or --force to replace it")
    write_whole(out, pytest_source(case, engine, settings.limits.ignore, out.parent))
    print(printable(f"Wrote {out}, which tests {engine}"))
