"""A flow read a piece at a time, and what its pieces share."""

from typing import NamedTuple, Protocol

from attrs import Factory, define

from twinbook.engines.compiled.records import Rows
from twinbook.engines.formats.flow_file import ReadOptions
from twinbook.engines.formats.tables.decimals import Numbers, Scale
from twinbook.engines.formats.tables.scanning import Indexes
from twinbook.engines.formats.tables.table import Column, CsvTable, Mask
from twinbook.engines.model.flow import Flow
from twinbook.engines.model.terms import Unit, columns_in


class Decimals(NamedTuple):
    """The number of decimal places in a tick and in a lot."""

    price: int = 0
    qty: int = 0


class Piece(NamedTuple):
    """Some commands. Later pieces number symbols alike, but may have more decimals."""

    flow: Flow
    lines: Indexes
    decimals: Decimals = Decimals()
    is_fill: Mask | None = None


class ReadsNames(Protocol):
    def read(self, column: Column) -> tuple[Indexes, Mask]:
        """Each cell's number, or zero, and whether it has one."""


@define
class Reading:
    """Tables that are read with one of these agree on ticks, lots, ids and owners."""

    options: ReadOptions
    ids: ReadsNames
    owners: ReadsNames
    prices: Scale
    quantities: Scale
    _numbers: list[Numbers] = Factory(list)

    @staticmethod
    def of(options: ReadOptions, ids: ReadsNames, owners: ReadsNames) -> "Reading":
        given = zip(
            (options.price_decimals, options.qty_decimals), options.usual_decimals, strict=True
        )
        price, qty = (usual if named is None else named for named, usual in given)
        scales = Scale(price, "--price-decimals"), Scale(qty, "--qty-decimals")
        return Reading(options, ids, owners, *scales)

    @property
    def decimals(self) -> Decimals:
        return Decimals(self.prices.decimals, self.quantities.decimals)

    def numbers_in(self, table: CsvTable) -> Numbers:
        self._numbers.append(Numbers(table, self.options.decimal_mark))
        return self._numbers[-1]

    def check_marks(self) -> None:
        """Refuse any table in which it is still unclear whether 1.234 is a decimal or 1234."""
        for numbers in self._numbers:
            numbers.finish()


def rescale(rows: Rows, old: Decimals, new: Decimals) -> None:
    """Count commands in finer ticks and lots. A `Scale` has seen to it that they fit."""
    for unit, more in ((Unit.TICKS, new.price - old.price), (Unit.LOTS, new.qty - old.qty)):
        for column in columns_in(unit) if more else ():
            rows[column] *= 10**more
