"""`twinbook serve`."""

import os
import sys
from collections.abc import Callable
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated, Any

from typer import Exit, Option

from twinbook.cli.common import options
from twinbook.cli.common.output import BAD_INPUT
from twinbook.engines.errors import InputError

if TYPE_CHECKING:
    from twinbook.engines.book import Book
    from twinbook.engines.model.rules import Rules


class Protocol(StrEnum):
    TWINBOOK = "twinbook"
    TRACEBOOK = "tracebook"


@options.takes(*options.RULES)
def serve(
    engine: Annotated[
        str, Option("--engine", metavar="ENGINE", help="fast, reference or fault:NAME.")
    ] = "fast",
    protocol: Annotated[Protocol, Option(help="Which protocol to speak.")] = Protocol.TWINBOOK,
    **flags: Any,
) -> None:
    """Run one of twinbook's own engines as a program that speaks JSON lines on stdio."""
    import msgspec

    from twinbook.engines.adapters.stdio import server as ours
    from twinbook.engines.adapters.tracebook import server as theirs
    from twinbook.engines.adapters.tracebook.messages import Error
    from twinbook.engines.formats.rules_file import load_rules, with_settings
    from twinbook.engines.model.rules import Rules

    server, usual = (ours, Rules()) if protocol == Protocol.TWINBOOK else (theirs, theirs.RULES)
    # pyproject.toml is not read, because its settings are meant for the run that starts this one.
    rules, rule = flags["rules"], flags["rule"]
    fixed = with_settings(load_rules(rules) if rules else usual, rule or ())
    make = _book_named(engine)
    ours.warm_up(make)
    try:
        for reply in server.serve_lines(make, fixed if rules or rule else None, sys.stdin.buffer):
            sys.stdout.buffer.write(msgspec.json.encode(reply) + b"\n")
            sys.stdout.buffer.flush()
            if isinstance(reply, Error):
                raise Exit(BAD_INPUT)
        if protocol == Protocol.TRACEBOOK:
            # tracebook fails a candidate that takes half a second to exit, as numba can.
            os._exit(0)
    except BrokenPipeError:
        # The reader has gone. Python would otherwise flush again at exit, and complain.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _book_named(name: str) -> "Callable[[Rules], Book]":
    from twinbook.engines import OrderBook, ReferenceOrderBook
    from twinbook.engines.faults import FAULTS

    books: dict[str, Callable[[Rules], Book]] = {"fast": OrderBook, "reference": ReferenceOrderBook}
    books |= {f"fault:{fault}": book for fault, book in FAULTS.items()}
    if name not in books:
        raise InputError(f"cannot serve {name!r}; choose from {', '.join(books)}")
    return books[name]
