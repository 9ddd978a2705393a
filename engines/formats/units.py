"""From the engines' whole numbers back to an input's own units and names."""

from collections.abc import Sequence

from attrs import field, frozen

from twinbook.engines.model.commands import Symbol

MOST_DECIMALS = 18  # the largest power of ten that 64 bits hold


@frozen
class Names:
    """The numbers from `first` up stand for `names`. Every other number stands for itself."""

    first: int = 1
    names: Sequence[int | str] = field(default=(), repr=False)

    def __call__(self, number: int) -> int | str:
        index = number - self.first
        return self.names[index] if 0 <= index < len(self.names) else number


@frozen(kw_only=True)
class Units:
    """`units.price(8490712)` may be "84907.12", and `units.id(3)` "ORD-7"."""

    price_decimals: int = 0
    qty_decimals: int = 0
    id: Names = Names()
    owner: Names = Names()
    symbols: Sequence[Symbol] = (0,)

    def price(self, ticks: int) -> str:
        return decimal_text(ticks, self.price_decimals)

    def qty(self, lots: int) -> str:
        return decimal_text(lots, self.qty_decimals)

    def symbol(self, number: int) -> Symbol:
        """The symbol that a row's `symbol` field, or half its `lane`, refers to."""
        return self.symbols[number]


def decimal_text(units: int, decimals: int) -> str:
    if not decimals:
        return str(units)
    digits = str(abs(int(units))).zfill(decimals + 1)
    return f"{'-' if units < 0 else ''}{digits[:-decimals]}.{digits[-decimals:]}"
