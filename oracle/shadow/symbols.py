"""One numbering of symbols for the order log, the snapshot and the trade log."""

from collections.abc import Sequence

import numpy as np

from twinbook.engines.compiled.codes import Op
from twinbook.engines.compiled.records import Rows
from twinbook.engines.model.commands import Symbol
from twinbook.engines.model.flow import Flow
from twinbook.oracle.shadow.name_table import unguarded
from twinbook.oracle.shadow.trades import UNSAID

_UNNAMED = 0


def _spelled(symbol: Symbol) -> str:
    return unguarded(str(symbol))


class Symbols:
    """Each symbol has a book, and a label by which it is known in the trade log.

    They differ because another file may write `"7"` as `7` or `ABC` as `abc`, or name the symbol
    when the orders name none.
    """

    def __init__(self) -> None:
        self.names: list[Symbol] = []  # of each book
        self.labels = np.zeros(0, np.int64)  # of each book
        self.label_texts: list[str] = []  # of each label, as first written
        self._labels: dict[str, int] = {}
        self._books = np.zeros(0, np.int32)  # of each symbol of the order log
        self._unclaimed: dict[str, int] = {}  # the snapshot's books
        self.is_nameless = False  # the order log names no symbol
        self._is_snapshot_nameless = False

    def label(self, symbol: Symbol) -> int:
        label = self._labels.setdefault(_spelled(symbol).casefold(), len(self._labels))
        if label == len(self.label_texts):
            self.label_texts.append(_spelled(symbol))
        return label

    def renumber_orders(self, flow: Flow) -> None:
        """In place. A `ValueError` gives the cause if the snapshot does not go with them."""
        rows = flow.rows
        has_symbol = rows["op"] != Op.CLOCK
        count = int(rows["symbol"].max(where=has_symbol, initial=-1)) + 1
        if count > len(self._books):
            names_none = list(flow.symbols) == [_UNNAMED]
            self.is_nameless = names_none and len(self.names) <= 1
            if names_none and not self.is_nameless and _UNNAMED not in self.names:
                raise ValueError("the snapshot has several symbols, and the order log names none")
            if self._is_snapshot_nameless and count > 1:
                raise ValueError("the order log has several symbols, and the snapshot names none")
            books = self._books_of(flow.symbols[len(self._books) : count])
            self._books = np.append(self._books, books).astype(np.int32)
        if count:
            rows["symbol"] = self._books.take(rows["symbol"], mode="clip")

    def renumber_snapshot(self, rows: Rows, symbols: Sequence[Symbol], are_named: bool) -> None:
        """In place, before any orders."""
        self._is_snapshot_nameless = not are_named and len(rows) > 0
        if len(rows):
            books = self._books_of(symbols)
            self._unclaimed = dict(zip(map(_spelled, symbols), books, strict=True))
            rows["symbol"] = np.array(books)[rows["symbol"]]

    def adopt(self, label: int) -> None:
        """Where the orders name no symbol, their book is that of the first logged trade."""
        if self.is_nameless and self.names == [_UNNAMED] and label != UNSAID:
            self.labels[0] = label

    def _books_of(self, symbols: Sequence[Symbol]) -> list[int]:
        if self._unclaimed and (self.is_nameless or self._is_snapshot_nameless):
            # One of the two files does not name the only symbol.
            self._unclaimed = {}
            if self._is_snapshot_nameless:
                self.names[0], self.labels[0] = symbols[0], self.label(symbols[0])
            return [0]
        books, labels, spellings = [], [], set(map(_spelled, symbols))
        for symbol in symbols:
            label, spelling = self.label(symbol), _spelled(symbol)
            if spelling not in self._unclaimed and self.label_texts[label] not in spellings:
                spelling = self.label_texts[label]
            books.append(self._unclaimed.pop(spelling, len(self.names)))
            if books[-1] == len(self.names):
                self.names.append(symbol)
                labels.append(label)
        self.labels = np.append(self.labels, np.array(labels, np.int64))
        return books
