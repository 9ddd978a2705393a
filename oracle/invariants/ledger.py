"""What each order should have left, worked out from commands and events alone.

Entries sit in an open-addressed table and are never removed: one with nothing left is a finished
order, and is dropped when the table is next rebuilt. The table is not that of
engines/compiled/hash_table.py, since the invariants share no code with the engines that they check.
"""

from twinbook.engines.compiled.codes import BUY, CauseCode, EventKind, Op, ReplaceQtyCode, RuleCodes
from twinbook.engines.compiled.jit import inlined, interpretable, kernel
from twinbook.engines.compiled.records import I32, I64, Flag, Table
from twinbook.engines.compiled.self_trades import is_takers_loss
from twinbook.engines.model.flow import CommandRow
from twinbook.engines.model.rules import LARGEST
from twinbook.engines.model.transcript import EventRow
from twinbook.oracle.invariants.violations import Broken, Violation, note


class OrderBalance:
    id: I64
    left: I64
    limit: I64
    traded: I64
    seen: I64  # the last snapshot that showed this order
    lane: I32
    taken: Flag
    has_limit: Flag
    may_wait: Flag  # it is a stop, and has not been seen to fire


class LedgerCounts:
    live: I64
    snapshots: I64
    digest: I64  # the sum of `hash_of` over all entries


@inlined
def position_of(entries: Table[OrderBalance], symbol: int, id: int) -> int:
    """Where this order's entry is, or would go. The last entry is kept for a duplicate."""
    mask = len(entries) - 2
    mixed = (id ^ (id >> 32)) * 0x2545F4914F6CDD1D ^ symbol * 0x3C6EF372FE94F82B
    position = (mixed >> 32) & mask
    while entries[position].taken and (
        entries[position].id != id or entries[position].lane >> 1 != symbol
    ):
        position = (position + 1) & mask
    return position


@inlined
def place_hash(lane: int, price: int) -> int:
    mixed = price * 0x2545F4914F6CDD1D + lane
    return (mixed ^ (mixed >> 29)) * 0x3C6EF372FE94F82B


@inlined
def order_hash(place: int, id: int, qty: int) -> int:
    """Both factors are odd, so that the product changes whenever just one of them does."""
    mixed = (place + id) * 0x2545F4914F6CDD1D
    return (mixed ^ (mixed >> 31) | 1) * (2 * qty + 1)


@inlined
def hash_of(entry: OrderBalance) -> int:
    """Zero unless the order is known to rest."""
    rests = entry.left > 0 and not entry.may_wait
    return order_hash(place_hash(entry.lane, entry.limit), entry.id, entry.left) if rests else 0


@interpretable()
@kernel
def carry_over(old: Table[OrderBalance], new: Table[OrderBalance]) -> None:
    for position in range(len(old) - 1):
        entry = old[position]
        if entry.left > 0:
            new[position_of(new, entry.lane >> 1, entry.id)] = entry


@inlined
def _deduct(
    entry: OrderBalance, id: int, qty: int, counts: LedgerCounts, violation: Violation
) -> None:
    if qty <= 0:
        note(violation, Broken.EMPTY_EVENT, entry.lane, id, qty, 0)
    elif entry.left == 0 or entry.id != id:
        note(violation, Broken.NO_SUCH_ORDER, entry.lane, id, 0, 0)
    elif qty > entry.left:
        note(violation, Broken.OVERDRAWN, entry.lane, id, qty, entry.left)
    counts.digest -= hash_of(entry)
    entry.left -= qty
    counts.digest += hash_of(entry)
    counts.live -= entry.left == 0


@inlined
def note_fired(entry: OrderBalance, counts: LedgerCounts) -> None:
    if entry.may_wait:
        entry.may_wait = False
        counts.digest += hash_of(entry)


@inlined
def _trade(
    entry: OrderBalance, id: int, event: EventRow, counts: LedgerCounts, violation: Violation
) -> None:
    _deduct(entry, id, event.qty, counts, violation)
    entry.traded += min(event.qty, LARGEST - entry.traded)
    note_fired(entry, counts)
    too_far = event.price > entry.limit if entry.lane & 1 == BUY else event.price < entry.limit
    if entry.has_limit and too_far:
        note(violation, Broken.OUTSIDE_LIMIT, entry.lane, id, event.price, entry.limit)


@inlined
def _enter(
    entry: OrderBalance, rules: RuleCodes, command: CommandRow, counts: LedgerCounts
) -> None:
    """Note what a place, replace or move puts into its order."""
    counts.digest -= hash_of(entry)
    entry.limit, entry.has_limit = command.price, command.has_price
    if command.op == Op.PLACE:
        entry.id, entry.left, entry.traded, entry.seen = command.id, command.qty, 0, 0
        entry.lane, entry.taken = 2 * command.symbol + command.side, True
        entry.may_wait = command.has_stop
        counts.live += 1
    elif command.op == Op.REPLACE:
        is_total = rules.replace_qty == ReplaceQtyCode.TOTAL
        remainder = command.qty - entry.traded if is_total else command.qty
        if remainder > 0:  # otherwise an event cancels the old remainder
            entry.left = remainder
    counts.digest += hash_of(entry)


@inlined
def post(
    entries: Table[OrderBalance],
    counts: LedgerCounts,
    rules: RuleCodes,
    command: CommandRow,
    events: Table[EventRow],
    span: tuple[int, int],
    violation: Violation,
) -> None:
    """Enter one accepted command and its events, which are those of `span`."""
    home = position_of(entries, command.symbol, command.id)
    is_duplicate = command.op == Op.PLACE and entries[home].left > 0
    own = entries[len(entries) - 1 if is_duplicate else home]
    if command.op != Op.PLACE and command.op < Op.CLEAR and own.left == 0:
        note(violation, Broken.NO_SUCH_ORDER, 2 * command.symbol, command.id, 0, 0)
    if command.op == Op.PLACE or command.op == Op.REPLACE or command.op == Op.MOVE:
        _enter(own, rules, command, counts)
    self_trades = 0
    for index in range(*span):
        event = events[index]
        # Until a duplicate is done two orders have its id. If the other is a stop, it fires after.
        is_duplicates = is_duplicate and own.left > 0 and event.id == command.id
        if event.cause == CauseCode.SELF_TRADE:
            is_duplicates &= entries[home].left == 0 or is_takers_loss(rules, self_trades)
            self_trades += 1
        symbol = event.maker if event.cause == CauseCode.EXPIRED else command.symbol
        entry = own if is_duplicates else entries[position_of(entries, symbol, event.id)]
        if event.kind == EventKind.TRADE:
            maker = entries[position_of(entries, symbol, event.maker)]
            _trade(maker, event.maker, event, counts, violation)
            _trade(entry, event.id, event, counts, violation)
            if maker.lane == entry.lane:
                note(violation, Broken.SAME_SIDE, entry.lane, event.id, 0, 0)
        else:
            _deduct(entry, event.id, event.qty, counts, violation)
    if is_duplicate and own.left > 0:
        if entries[home].left > 0:
            note(violation, Broken.RESTS_TWICE, own.lane, own.id, 0, 0)
        entries[home] = own
        own.left = 0
