"""Reading a flow from any file that we understand, told apart by content."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

from twinbook.engines.formats import exchange_core_csv, json_lines, native_workload, order_csv
from twinbook.engines.formats.flow_file import FlowFile, ReadOptions, joined
from twinbook.engines.formats.pieces import Piece, Reading, rescale
from twinbook.engines.formats.source import PathLike, open_source
from twinbook.engines.formats.tables.names import NameReader
from twinbook.engines.formats.text import Text
from twinbook.engines.formats.units import Units
from twinbook.engines.formats.words import shown
from twinbook.engines.model.rules import Rules

__all__ = ["FlowFile", "ReadOptions", "format_of", "read_flow"]


class Format(NamedTuple):
    recognises: Callable[[Text], bool]
    pieces: Callable[[Text, Reading], Iterator[Piece]]
    """At least one, and none of them empty."""
    rules: Rules | None = None
    has_own_units: bool = False  # decimals, and names that are text


# The first that recognises a file reads it. A binary format goes first and uses only
# `text.source`, since looking at the lines of binary data is an error.
_FORMATS = (
    Format(native_workload.recognises, native_workload.pieces, Rules()),
    Format(json_lines.recognises, json_lines.pieces),
    Format(exchange_core_csv.recognises, exchange_core_csv.pieces, Rules.preset("exchange-core")),
    Format(order_csv.recognises, order_csv.pieces, has_own_units=True),
)


def format_of(text: Text, options: ReadOptions) -> Format:
    source = text.source
    for format in _FORMATS:
        if format.recognises(text):
            if not format.has_own_units and (options.price_decimals or options.qty_decimals):
                source.note(None, "this format is in whole ticks and lots; decimals don't apply")
            return format
    for number, line in text.lines():
        raise source.error(
            number,
            f"{shown(line)} is neither a JSON command nor a CSV header "
            "such as id,side,price,qty, and no header follows it",
        )
    raise source.error(None, "the file is empty")


def read_flow(path: PathLike, options: ReadOptions = ReadOptions()) -> FlowFile:  # noqa: B008
    """All the commands of a file or pipe. Bad input is an `InputError`: "FILE:LINE: cause"."""
    ids, owners = NameReader(), NameReader()
    rows, lines, decimals, is_fill = [], [], [], []
    with open_source(path) as source:
        text = Text(source, options.encoding)
        format = format_of(text, options)
        for piece in format.pieces(text, Reading.of(options, ids, owners)):
            rows.append(piece.flow.rows)
            lines.append(piece.lines)
            decimals.append(piece.decimals)
            is_fill += [] if piece.is_fill is None else [piece.is_fill]
    for block, own in zip(rows, decimals, strict=True):
        rescale(block, own, piece.decimals)
    return FlowFile(
        path=source.name,
        flow=piece.flow.with_rows(joined(rows)),
        units=Units(
            price_decimals=piece.decimals.price,
            qty_decimals=piece.decimals.qty,
            id=ids.names,
            owner=owners.names,
            symbols=piece.flow.symbols,
        ),
        lines=joined(lines),
        rules=format.rules,
        is_fill=joined(is_fill) if is_fill else None,
        notes=source.notes,
    )
