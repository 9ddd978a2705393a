"""The table of order terms. Each is described here once, and the rest is derived from that.

Packing, flow files, adapters, wording, shrinking, coverage and the metamorphic relations all read
this table. No engine does: each validates and matches by itself, so a mistake here cannot hide.
"""

from enum import Enum, auto
from functools import cached_property

from attrs import Factory, frozen

from twinbook.engines.model.rules import LARGEST, Rules


class Unit(Enum):
    """What a term counts. That decides how it is packed, converted, shrunk, mirrored and scaled."""

    TICKS = auto()  # shrinks with the other prices, is negated in the mirror and shifts with them
    LOTS = auto()  # shrinks and scales with the other quantities
    MONEY = auto()  # ticks times lots, so it mirrors, shifts and scales, and takes two words
    TIME = auto()  # shrinks with the clock's times
    ID = auto()  # of an order or an owner: shrinks and is relabelled by itself
    FLAG = auto()  # shrinks by being dropped, as every optional term also does
    SYMBOL = auto()  # a number or text, packed as its place in a list


@frozen
class Term:
    name: str  # the field of `Order`, the key in flow files, and an adapter's parameter
    unit: Unit
    feature: str = ""  # what an engine declares in order to be sent it; none if all engines have it
    titles: str = ""  # of its column in an order CSV; none if that format cannot carry it
    label: str = Factory(lambda term: term.name, takes_self=True)  # what messages call the column
    highest: int | None = None  # if its range does not end where its unit's does
    mirrors: bool = True  # whether a sell can have it just as a buy can
    column: str = Factory(lambda term: term.name, takes_self=True)  # in a packed command

    def range(self, rules: Rules) -> tuple[int, int]:
        """The least and the greatest value that can be valid. Money has neither."""
        ranges = {
            Unit.TICKS: (rules.min_price, rules.max_price),
            Unit.LOTS: (1, self.highest or rules.max_qty),
            Unit.TIME: (1, LARGEST),
            Unit.ID: (0, LARGEST),
        }
        return ranges[self.unit]

    @cached_property
    def words(self) -> tuple[str, ...]:
        """The 64-bit columns that hold its value in a packed command."""
        if self.unit is Unit.MONEY:
            return f"{self.column}_high", f"{self.column}_low"
        return () if self.unit in (Unit.FLAG, Unit.SYMBOL) else (self.column,)

    @cached_property
    def flag(self) -> str:
        """The column that says whether a packed command has it, if it is one that can be absent."""
        return self.column if self.unit is Unit.FLAG else f"has_{self.column}"


# fmt: off
TERMS = (
    Term("id", Unit.ID, titles="order_id oid order_no order_number order_ref"),
    Term("price", Unit.TICKS, titles="price px limit_price order_price"),
    Term("qty", Unit.LOTS, titles="qty quantity size order_qty order_quantity order_size"),
    Term("budget", Unit.MONEY, "budget"),
    Term("post_only", Unit.FLAG, "post_only", "post_only is_post_only", label="post-only flag"),
    Term("reserve", Unit.TICKS, "reserve", mirrors=False),
    Term("owner", Unit.ID, "owner", "owner owner_id user user_id uid trader trader_id"),
    Term("symbol", Unit.SYMBOL, "symbols", "symbol symbol_id ticker instrument instrument_id pair"),
    Term("display", Unit.LOTS, "iceberg",
         "display display_qty display_size visible_qty visible_size iceberg_qty max_floor peak "
         "peak_qty peak_size", label="display quantity", highest=LARGEST),
    Term("stop", Unit.TICKS, "stop",
         "stop stop_price stop_px trigger trigger_price", label="stop price"),
    Term("expires", Unit.TIME, "expiry",
         "expires expiry expires_at expire_time expiration good_till", label="expiry",
         column="time"),  # which a clock uses too
    Term("min_qty", Unit.LOTS, "min_qty",
         "min_qty minimum_qty min_quantity minimum_quantity min_size", label="minimum quantity"),
)
# fmt: on

TERM = {term.name: term for term in TERMS}

OPTIONAL_TERMS = tuple(term for term in TERMS if term.feature and term.unit is not Unit.SYMBOL)
"""Those that a plain limit order does not have."""

PLACE_TERMS = tuple(term for term in OPTIONAL_TERMS if term.name != "owner")
"""The optional ones that only a new order can have. An amendment may name an owner too."""

LATER_TERMS = TERMS[TERMS.index(TERM["expires"]) + 1 :]
"""Those added since the first release. Programs may not know them, so they must be asked for."""


def columns_in(*units: Unit) -> tuple[str, ...]:
    """The packed columns that hold these units."""
    return tuple(word for term in TERMS if term.unit in units for word in term.words)
