"""A plain, correct engine of the kind that most people write, for faults to be planted in.

Each decision and each change of state is a method of its own, so a fault is a short subclass.
The commands are here. They stand on `Stops`, `Matching`, `Checks` and `Storage`, in that order.
"""

from collections.abc import Iterator
from heapq import heappop, heappush

from twinbook.engines.faults.structures import BookOrder, TextbookSymbol
from twinbook.engines.faults.textbook_checks import Amendment
from twinbook.engines.faults.textbook_stops import Stops
from twinbook.engines.model.commands import (
    Cancel,
    Clear,
    Clock,
    Command,
    Move,
    Order,
    Reduce,
    Replace,
)
from twinbook.engines.model.events import Cause, Outcome, Reason
from twinbook.engines.model.rules import (
    LARGEST,
    DuplicateId,
    OverReduce,
    ReplaceToZero,
    Rules,
    StopOnEntry,
)


class TextbookBook(Stops):
    """Each command's method returns the reason for rejecting it, or None."""

    may_hang = False
    """A fault that sets this is run in a child process."""

    def __init__(self, rules: Rules | None = None) -> None:
        super().__init__(rules)
        # A heap by time and then placement. A finished order stays in it until its time.
        self.expiries: list[tuple[int, int, BookOrder]] = []

    def submit(self, command: Command) -> Outcome:
        self.events = []
        self.step += 1
        if isinstance(command, Order):
            reason = self.place(self.markets[command.symbol], command)
        elif isinstance(command, Amendment):
            reason = self.amend(self.markets[command.symbol], command)
        elif isinstance(command, Clear):
            self.cancel_all(self.markets[command.symbol])
            reason = None
        elif isinstance(command, Clock):
            reason = self.tick(command)
        else:
            raise TypeError(f"not a command: {command!r}")
        if self.events and self.markets[command.symbol].unchecked:
            self.cascade(self.markets[command.symbol])
        return Outcome(self.events, reason=reason)

    # Placing

    def place(self, market: TextbookSymbol, order: Order) -> Reason | None:
        entry = BookOrder(order, market, self.step, order.id, order.price, order.qty)
        if not self.is_valid_order(order) or self.is_refused(entry):
            return Reason.INVALID
        duplicate = self.is_duplicate(entry)
        if duplicate and self.rules.duplicate_id is DuplicateId.REJECT:
            return Reason.DUPLICATE_ID
        if order.post_only and self.would_cross(entry, order.price):
            return Reason.WOULD_CROSS
        if order.stop is None:
            self.enter(entry, duplicate)
        else:
            self.enter_stop(entry, duplicate)
        if entry.qty and order.expires is not None:
            heappush(self.expiries, (order.expires, entry.placed, entry))
        return None

    def is_refused(self, entry: BookOrder) -> bool:
        """Whether it is invalid in view of its book."""
        if entry.order.stop is None:
            return self.overflows(entry.own_side, entry.qty)
        return self.rules.stop_on_entry is StopOnEntry.REJECT and self.is_reached(entry)

    def enter(self, entry: BookOrder, duplicate: bool) -> None:
        self.match(entry)
        if entry.qty and self.may_rest(entry) and not duplicate:
            self.remember(entry)
            self.rest(entry)
        elif entry.qty:
            self.cancel_incoming(entry, entry.qty, Cause.UNFILLED)

    def enter_stop(self, entry: BookOrder, duplicate: bool) -> None:
        fires = self.rules.stop_on_entry is StopOnEntry.FIRE and self.is_reached(entry)
        if fires and not self.overflows(entry.own_side, entry.qty):
            self.enter(entry, duplicate)
        elif fires or duplicate:
            self.cancel_incoming(entry, entry.qty, Cause.UNFILLED)
        else:
            self.remember(entry)
            self.hold(entry)

    # Amending

    def amend(self, market: TextbookSymbol, command: Amendment) -> Reason | None:
        if not self.is_valid_amendment(command):
            return Reason.INVALID
        entry = self.find(market, command.id)
        if entry is None or not self.may_amend(entry, command.owner):
            return Reason.UNKNOWN_ORDER
        if isinstance(command, Reduce):
            return self.reduce(entry, command.qty)
        if entry.waiting:
            return self.amend_waiting(entry, command)
        if isinstance(command, Cancel):
            return self.cancel(entry)
        return self.replace(entry, command.price, self.new_remainder(entry, command))

    def amend_waiting(self, entry: BookOrder, command: Cancel | Replace | Move) -> Reason | None:
        if not isinstance(command, Cancel):
            return Reason.INVALID
        self.cancel_waiting(entry, entry.qty, Cause.CANCEL)
        return None

    def cancel(self, entry: BookOrder) -> Reason | None:
        self.cancel_resting(entry, entry.qty, Cause.CANCEL)
        return None

    def reduce(self, entry: BookOrder, qty: int) -> Reason | None:
        if qty > entry.qty and self.rules.over_reduce is OverReduce.REJECT:
            return Reason.INVALID
        self.withdraw(entry, min(qty, entry.qty), Cause.REDUCE)
        return None

    def replace(self, entry: BookOrder, price: int, qty: int) -> Reason | None:
        if qty <= 0:
            if self.rules.replace_to_zero is ReplaceToZero.REJECT:
                return Reason.INVALID
            self.cancel_resting(entry, entry.qty, Cause.REPLACE)
            return None
        if self.overflows(entry.own_side, qty - entry.qty):
            return Reason.INVALID
        if entry.order.reserve is not None and price > entry.order.reserve:
            return Reason.OVER_RESERVE
        if entry.order.post_only and self.would_cross(entry, price):
            return Reason.WOULD_CROSS
        if self.keeps_place(entry, price, qty):
            self.resize_in_place(entry, qty)
        else:
            self.reenter(entry, price, qty)
        return None

    def resize_in_place(self, entry: BookOrder, qty: int) -> None:
        if entry.order.display is not None:
            entry.hidden = max(0, qty - entry.shown)
        self.resize(entry, qty)

    def reenter(self, entry: BookOrder, price: int, qty: int) -> None:
        # The id stays in its table throughout, which keeps the order of placement.
        self.unlink(entry)
        entry.price, entry.qty = price, qty
        self.sweep(entry)
        if entry.qty:
            self.rest(entry)
        else:
            self.forget(entry)

    def cancel_all(self, market: TextbookSymbol) -> None:
        for entry in list(market.ids.values()):
            self.withdraw(entry, entry.qty, Cause.CLEAR)

    def withdraw(self, entry: BookOrder, qty: int, cause: Cause) -> None:
        if entry.waiting:
            self.cancel_waiting(entry, qty, cause)
        else:
            self.cancel_resting(entry, qty, cause)

    # The clock

    def tick(self, clock: Clock) -> Reason | None:
        if not self.now <= clock.time <= LARGEST:
            return Reason.INVALID
        self.now = clock.time
        for entry in self.in_expiry_order(list(self.pop_expired())):
            self.expire(entry)
        return None

    def pop_expired(self) -> Iterator[BookOrder]:
        while self.expiries and self.has_come(self.expiries[0][0]):
            yield heappop(self.expiries)[2]

    def has_come(self, time: int) -> bool:
        return time <= self.now

    def in_expiry_order(self, expired: list[BookOrder]) -> list[BookOrder]:
        return sorted(expired, key=lambda entry: entry.placed)

    def expire(self, entry: BookOrder) -> None:
        if entry.qty and self.find(entry.market, entry.id) is entry:
            self.withdraw(entry, entry.qty, Cause.EXPIRED)
