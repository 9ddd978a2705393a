"""What has become of each id so far, which the book itself forgets."""

from typing import Any, NamedTuple

from twinbook.engines.compiled.codes import NO_OWNER, CauseCode, EventKind, Op
from twinbook.engines.compiled.hash_table import find_id, size_for
from twinbook.engines.compiled.jit import inlined
from twinbook.engines.compiled.records import I8, I16, I32, I64, Flag, Table, zeroed
from twinbook.engines.fast.chains import find_order
from twinbook.engines.fast.store import NIL, Store
from twinbook.engines.model.flow import CommandRow
from twinbook.engines.model.transcript import Tape
from twinbook.oracle.coverage.features import LIFE_EVENTS, Bit, FeatureSet, LifeEvent, has


class IdHistory:
    id: I64
    price: I64
    owner: I64
    stop: I64
    expires: I64
    symbol: I32
    taken: I32  # in which generation. Older entries count as free, so a reset clears nothing
    last_event: I32  # its step
    last_traded: Flag
    has_traded: Flag
    is_iceberg: Flag
    side: I8
    life_events: I16  # a bit for each LifeEvent that has happened to it


class HistoryCounters:
    generation: I32
    highest_id: I64
    pairs: I64  # bit LIFE_EVENTS * later + earlier is set if both happened to some order
    # The book before the current command, which is needed to interpret its events.
    waiting: I64  # the stops of its symbol
    qty: I64  # these four are those of its Taker, if it crosses
    owner: I64
    against: I64
    reach: I64
    best_total: I64  # of the makers
    side_total: I64


class History(NamedTuple):
    entries: Table[IdHistory]  # a hash table
    counters: Table[HistoryCounters]


def history_for(commands: int) -> Any:
    return History(zeroed(IdHistory, size_for(commands)), zeroed(HistoryCounters, 1))


@inlined
def begin(history: History) -> None:
    history.counters[0].generation += 1
    history.counters[0].highest_id, history.counters[0].pairs = -1, 0


@inlined
def is_known(history: History, entry: IdHistory) -> bool:
    return entry.taken == history.counters[0].generation


@inlined
def position_of(history: History, symbol: int, id: int) -> int:
    generation = history.counters[0].generation
    return find_id(history.entries, len(history.entries), symbol, id, generation)


@inlined
def entry_of(history: History, symbol: int, id: int) -> IdHistory:
    """The entry of this id, or the free one that it would take."""
    return history.entries[position_of(history, symbol, id)]


def event_pairs(history: Any) -> int:
    return int(history.counters["pairs"][0])


@inlined
def _note(history: History, entry: IdHistory, event: LifeEvent) -> None:
    history.counters[0].pairs |= entry.life_events << (LIFE_EVENTS * event.value)
    entry.life_events |= 1 << event.value


@inlined
def record(
    history: History, command: CommandRow, features: FeatureSet, step: int, store: Store, tape: Tape
) -> None:
    """Note an accepted command, whose events are all that the tape holds."""
    own, counters = entry_of(history, command.symbol, command.id), history.counters[0]
    is_duplicate = has(features, Bit.DUPLICATE_ID)
    if command.op == Op.PLACE:
        own.id, own.symbol, own.taken = command.id, command.symbol, counters.generation
        own.last_event = -2
        if not is_duplicate:
            own.life_events, own.side = 0, command.side
            own.stop, own.expires = command.stop, command.time
            own.price, own.has_traded, own.is_iceberg = command.price, False, command.has_display
            own.owner = command.owner if command.has_owner else NO_OWNER
        counters.highest_id = max(counters.highest_id, command.id)
    elif has(features, Bit.SAME_PRICE) or has(features, Bit.NEW_PRICE):
        own.price = command.price
        is_repriced = has(features, Bit.NEW_PRICE)
        _note(history, own, LifeEvent.REPRICED if is_repriced else LifeEvent.RESIZED)
    for index in range(tape.used[0].events):
        event = tape.events[index]
        traded = event.kind == EventKind.TRADE
        if traded:
            taker = entry_of(history, command.symbol, event.id)
            if taker.last_event != step:
                _note(history, taker, LifeEvent.TOOK)
            taker.last_event, taker.last_traded = step, True
            taker.has_traded |= not (is_duplicate and event.id == command.id)
        symbol = event.maker if event.cause == CauseCode.EXPIRED else command.symbol
        entry = entry_of(history, symbol, event.maker if traded else event.id)
        entry.last_event, entry.last_traded = step, traded
        entry.has_traded |= traded
        if find_order(store, symbol, entry.id) != NIL:
            _note(history, entry, LifeEvent.HIT if traded else LifeEvent.REDUCED)
        else:
            _note(history, entry, LifeEvent.FILLED if traded else LifeEvent.CANCELLED)
