"""The entry point."""

import sys
from typing import Annotated

import typer

from twinbook.cli.bench import bench
from twinbook.cli.exchange import exchange
from twinbook.cli.export import export
from twinbook.cli.fuzz import fuzz
from twinbook.cli.generate import generate
from twinbook.cli.init import init
from twinbook.cli.known import known
from twinbook.cli.nightly import nightly
from twinbook.cli.output import BAD_INPUT, notice
from twinbook.cli.probe import probe
from twinbook.cli.replay import replay
from twinbook.cli.report import report
from twinbook.cli.serve import serve
from twinbook.cli.shadow import shadow
from twinbook.engines.errors import InputError

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
_FINDING = (fuzz, replay, shadow, probe, known, report, export, nightly)
for command in (*_FINDING, init, serve, generate, bench, exchange):
    app.command()(command)


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"twinbook {version('twinbook')}")
        raise typer.Exit


@app.callback()
def twinbook(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Find the bugs in a matching engine by comparing it with a reference.

    Exit status: 0 they agree, 1 a finding, 2 bad usage or input.
    """


def main() -> None:
    # A terminal that cannot show a character should not cost the user a finding.
    sys.stdout.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    try:
        app()
    except InputError as error:
        notice(str(error))
        sys.exit(BAD_INPUT)


if __name__ == "__main__":
    main()
