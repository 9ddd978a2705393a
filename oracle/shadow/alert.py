"""An alert, as data and as text."""

from attrs import frozen

from twinbook.oracle.shadow.difference import AlertKind
from twinbook.oracle.shadow.wording import Plain


@frozen(kw_only=True)
class Alert:
    """Values are in the logs' own units and names. A place is a `file` and a `line`."""

    kind: AlertKind
    command: Plain  # its place, `words` and `outcome`
    trade_log: Plain  # the place of the logged trade, or of the last row if there is none
    expected: Plain | None
    logged: Plain | None
    mismatches: list[str]
    symbol: str | int
    book: list[Plain]  # before the command: the best orders, and those that matter
    book_size: int
    earlier: list[Plain]  # each like `command`
    remarks: list[str]

    def lines(self) -> list[str]:
        """These may hold control characters from the logs, so pass them through `printable`."""
        after = "" if self.logged else "after "
        lines = [
            f"{self.kind.heading}: {after}{_place(self.trade_log)}, for {_place(self.command)}",
            f"  command   {_command(self.command)}",
            f"  expected  {_values(self.expected) if self.expected else 'no further trade'}",
            f"  logged    {_values(self.logged) if self.logged else 'nothing more'}",
            *(f"  differs   {mismatch}" for mismatch in self.mismatches),
        ]
        of_symbol = f" of {self.symbol}" if self.symbol != 0 else ""
        part = f" ({len(self.book):,} of {self.book_size:,} orders)"
        lines.append(f"The book{of_symbol} before it{part * (len(self.book) < self.book_size)}:")
        lines += [f"  {_order(order)}" for order in self.book] or ["  empty"]
        lines += ["Earlier commands that matter:"] * bool(self.earlier)
        lines += [f"  {_place(command)}  {_command(command)}" for command in self.earlier]
        return lines + self.remarks


def _place(place: Plain) -> str:
    return f"{place['file']}:{place['line']}"


def _command(command: Plain) -> str:
    words, outcome = str(command["words"]), command["outcome"]
    return words + ("" if outcome == "accepted" else f" (to be rejected: {outcome})")


def _values(values: Plain) -> str:
    return ", ".join(f"{name} {value}" for name, value in values.items())


def _order(order: Plain) -> str:
    side, id, price, qty, *_ = order.values()
    more = _values(dict(list(order.items())[4:]))
    limit = "at market" if price is None else f"@ {price}"
    return f"{side:4} {qty} {limit}  #{id}{', ' * bool(more)}{more}"
