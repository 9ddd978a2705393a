"""The order log as pieces that the books can play, from the snapshot on."""

import contextlib
from collections.abc import Callable, Iterator

import attrs

from twinbook.engines.compiled.records import Rows
from twinbook.engines.errors import InputError
from twinbook.engines.formats.flow_file import ReadOptions
from twinbook.engines.formats.pieces import Decimals, Piece, Reading
from twinbook.engines.formats.reader import format_of
from twinbook.engines.formats.tables.decimals import Scale
from twinbook.engines.formats.text import Text
from twinbook.engines.model.rules import LARGEST, Allocation, Rules
from twinbook.oracle.shadow.books import ShadowBooks
from twinbook.oracle.shadow.log_readers import LogReader
from twinbook.oracle.shadow.name_table import NameTable
from twinbook.oracle.shadow.snapshot import read_snapshot
from twinbook.oracle.shadow.symbols import Symbols


def _units_that_matter(rules: Rules) -> list[str]:
    """Under other rules, a finer tick or lot changes no trade."""
    usual = Rules()
    counts_ticks = rules.min_price not in (1, 0, -LARGEST) or rules.max_price < usual.max_price
    counts_lots = rules.allocation == Allocation.PRO_RATA or rules.max_qty < usual.max_qty
    return ["price"] * counts_ticks + ["qty"] * counts_lots


class OrderLog:
    def __init__(
        self, text: Text, options: ReadOptions, rules_over: Callable[[Rules], Rules]
    ) -> None:
        self.text, self._format = text, format_of(text, options)
        self.ids, self.owners, self.symbols = NameTable(), NameTable(), Symbols()
        self.reading = Reading.of(options, self.ids, self.owners)
        rules = rules_over(self._format.rules or Rules())
        self.books = ShadowBooks(rules, self.symbols, Decimals(), text.source.name)
        self.guessed_units: list[str] = []
        """Which of "price" and "qty" the rules depend on, with decimals inferred from the log."""
        if self._format.has_own_units:
            given = {"price": options.price_decimals, "qty": options.qty_decimals}
            self.guessed_units = [unit for unit in _units_that_matter(rules) if given[unit] is None]
        else:
            self.reading.prices = Scale(0, "the order log's format")
            self.reading.quantities = Scale(0, "the order log's format")

    def infer_decimals(self, again: LogReader) -> None:
        """Learn the decimals from a first pass over the same file."""
        ids, owners = NameTable(), NameTable()
        reading = attrs.evolve(self.reading, ids=ids, owners=owners, numbers=[])
        text = Text(again.source(), reading.options.encoding)
        with contextlib.suppress(InputError):  # the second pass reports it when it gets there
            for _ in self._format.pieces(text, reading):
                ids.keep([])
                owners.keep([])

    def expected_trades(self, snapshot_text: Text | None) -> Iterator[Rows]:
        """Play each piece, and give the trades that it should have made."""
        snapshot = read_snapshot(snapshot_text, self.reading) if snapshot_text else None
        if snapshot:
            self.symbols.renumber_snapshot(snapshot.rows, snapshot.symbols, snapshot.names_symbols)
        for piece in self._format.pieces(self.text, self.reading):
            self._renumber(piece)
            if not self.books.commands:
                self.books.decimals = piece.decimals
            elif piece.decimals != self.books.decimals:
                self._refine(piece)
            if snapshot:
                self.books.load(snapshot)
                snapshot = None
            yield self.books.play(piece.flow.rows, piece.lines)

    def _renumber(self, piece: Piece) -> None:
        try:
            self.symbols.renumber_orders(piece.flow)
        except ValueError as error:
            raise self.text.source.error(None, str(error)) from None
        if not self._format.has_own_units:
            self.ids.renumber(piece.flow.rows["id"])
            self.owners.renumber(piece.flow.rows["owner"])

    def _refine(self, piece: Piece) -> None:
        def error(cause: str) -> InputError:
            lines = f"between here and line {piece.lines[-1]}"
            return self.text.source.error(piece.lines[0], f"more decimals come {lines}, {cause}")

        for unit in self.guessed_units:
            if getattr(piece.decimals, unit) != getattr(self.books.decimals, unit):
                cause = "and under these rules that changes earlier trades"
                raise error(f"{cause}; give --{unit}-decimals")
        try:
            self.books.refine(piece.decimals)
        except OverflowError:
            raise error("and with that many decimals the book's numbers overflow 64 bits") from None
