"""The entry point."""

import errno
import sys
import traceback
from typing import Annotated, Any, NoReturn

import typer
from typer.core import TyperGroup

from twinbook.cli.bench.speed import bench
from twinbook.cli.common.output import BAD_INPUT, INTERNAL_ERROR, notice
from twinbook.cli.exchange import exchange
from twinbook.cli.export import export
from twinbook.cli.fuzz.command import fuzz
from twinbook.cli.generate import generate
from twinbook.cli.init import init
from twinbook.cli.known import known
from twinbook.cli.nightly import nightly
from twinbook.cli.probe import probe
from twinbook.cli.replay import replay
from twinbook.cli.report import report
from twinbook.cli.serve import serve
from twinbook.cli.shadow import shadow
from twinbook.engines.errors import InputError

_UNWRITABLE = (errno.EPIPE, errno.ENOSPC, errno.EDQUOT)


def _exit_for(error: Exception) -> NoReturn:
    """An uncaught exception would exit with 1, which callers would take for a finding."""
    is_ours = False
    if isinstance(error, InputError):
        words = str(error)
    elif isinstance(error, OSError) and (error.filename or error.errno in _UNWRITABLE):
        words = f"{error.filename or 'cannot write the output'}: {error.strerror}"
    else:
        is_ours = True
        words = "internal error. This is a bug in twinbook, and says nothing about the engine"
    try:
        if is_ours:
            traceback.print_exception(error)
        notice(words)
    finally:
        sys.exit(INTERNAL_ERROR if is_ours else BAD_INPUT)


class _Commands(TyperGroup):
    def invoke(self, context: Any) -> Any:
        try:
            return super().invoke(context)
        except (EOFError, BrokenPipeError) as error:  # typer would exit with 1
            _exit_for(error)


app = typer.Typer(
    cls=_Commands, no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False
)
_TESTING_COMMANDS = (fuzz, replay, shadow, probe, known, report, export, nightly)
for command in (*_TESTING_COMMANDS, init, serve, generate, bench, exchange):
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

    The exit status is 0 for a pass, 1 for a finding, 2 for bad usage or input,
    3 for an inconclusive run, and 4 for an internal error.
    """


def main() -> None:
    try:
        # A terminal that cannot show a character should not cost the user a finding.
        sys.stdout.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
        app()
    except Exception as error:
        _exit_for(error)


if __name__ == "__main__":
    main()
