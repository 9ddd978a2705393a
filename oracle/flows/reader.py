"""Reading a flow from any file that we understand, told apart by content."""

from collections.abc import Callable
from typing import NamedTuple

import attrs

from twinbook.engines.words import shown
from twinbook.oracle.flows import exchange_core_csv, json_lines, native_workload, order_csv
from twinbook.oracle.flows.flow_file import FlowFile, ReadOptions
from twinbook.oracle.flows.source import PathLike, open_source
from twinbook.oracle.flows.text import Text

__all__ = ["FlowFile", "ReadOptions", "read_flow"]


class _Format(NamedTuple):
    recognises: Callable[[Text], bool]
    read: Callable[[Text, ReadOptions], FlowFile]
    has_decimals: bool = False


# The first that recognises a file reads it. A binary format goes first and uses only
# `text.source`, since looking at the lines of binary data is an error.
_FORMATS = (
    _Format(native_workload.recognises, native_workload.read),
    _Format(json_lines.recognises, json_lines.read),
    _Format(exchange_core_csv.recognises, exchange_core_csv.read),
    _Format(order_csv.recognises, order_csv.read, has_decimals=True),
)


def read_flow(path: PathLike, options: ReadOptions = ReadOptions()) -> FlowFile:  # noqa: B008
    """All the commands of a file or pipe. Bad input is an `InputError`: "FILE:LINE: cause"."""
    with open_source(path) as source:
        text = Text(source, options.encoding)
        for recognises, read, has_decimals in _FORMATS:
            if recognises(text):
                if not has_decimals and (options.price_decimals or options.qty_decimals):
                    source.note(
                        None, "this format is in whole ticks and lots; decimals don't apply"
                    )
                return attrs.evolve(read(text, options), notes=source.notes)
        for number, line in text.lines():
            raise source.error(
                number,
                f"{shown(line)} is neither a JSON command nor a CSV header "
                "such as id,side,price,qty, and no header follows it",
            )
        raise source.error(None, "the file is empty")
