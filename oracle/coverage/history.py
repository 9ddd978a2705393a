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
from twinbook.oracle.coverage.features import TURNS, Bit, FeatureSet, Turn, has


class IdHistory:
    id: I64
    price: I64
    owner: I64
    stop: I64
    expires: I64
    symbol: I32
    taken: I32  # in which era. An entry of an earlier one is free, so starting again clears nothing
    last_event: I32  # its step
    last_traded: Flag
    has_traded: Flag
    is_iceberg: Flag
    side: I8
    turns: I16  # a bit for each Turn that its life has taken


class HistoryCounters:
    era: I32
    highest_id: I64
    pairs: I64  # bit TURNS * later + earlier is set if some order took those two turns
    # What the present command found, which its events are read against.
    waiting: I64  # the stops of its symbol
    qty: I64  # these four are those of its Taker, if it crosses
    owner: I64
    against: I64
    reach: I64
    best_total: I64  # of the makers
    side_total: I64


class History(NamedTuple):
    pasts: Table[IdHistory]  # a hash table
    present: Table[HistoryCounters]


def history_for(commands: int) -> Any:
    return History(zeroed(IdHistory, size_for(commands)), zeroed(HistoryCounters, 1))


@inlined
def begin(history: History) -> None:
    history.present[0].era += 1
    history.present[0].highest_id, history.present[0].pairs = -1, 0


@inlined
def is_known(history: History, past: IdHistory) -> bool:
    return past.taken == history.present[0].era


@inlined
def position_of(history: History, symbol: int, id: int) -> int:
    return find_id(history.pasts, len(history.pasts), symbol, id, history.present[0].era)


@inlined
def past_of(history: History, symbol: int, id: int) -> IdHistory:
    """The entry of this id, or the free one that it would take."""
    return history.pasts[position_of(history, symbol, id)]


def pairs_lived(history: Any) -> int:
    return int(history.present["pairs"][0])


@inlined
def _live_through(history: History, past: IdHistory, turn: Turn) -> None:
    history.present[0].pairs |= past.turns << (TURNS * turn.value)
    past.turns |= 1 << turn.value


@inlined
def record(
    history: History, command: CommandRow, features: FeatureSet, step: int, store: Store, tape: Tape
) -> None:
    """Note an accepted command, whose events are all that the tape holds."""
    own, present = past_of(history, command.symbol, command.id), history.present[0]
    is_duplicate = has(features, Bit.DUPLICATE_ID)
    if command.op == Op.PLACE:
        own.id, own.symbol, own.taken = command.id, command.symbol, present.era
        own.last_event = -2
        if not is_duplicate:
            own.turns, own.side, own.stop, own.expires = 0, command.side, command.stop, command.time
            own.price, own.has_traded, own.is_iceberg = command.price, False, command.has_display
            own.owner = command.owner if command.has_owner else NO_OWNER
        present.highest_id = max(present.highest_id, command.id)
    elif has(features, Bit.SAME_PRICE) or has(features, Bit.NEW_PRICE):
        own.price = command.price
        _live_through(history, own, Turn.REPRICED if has(features, Bit.NEW_PRICE) else Turn.RESIZED)
    for index in range(tape.used[0].events):
        event = tape.events[index]
        traded = event.kind == EventKind.TRADE
        if traded:
            taker = past_of(history, command.symbol, event.id)
            if taker.last_event != step:
                _live_through(history, taker, Turn.TOOK)
            taker.last_event, taker.last_traded = step, True
            taker.has_traded |= not (is_duplicate and event.id == command.id)
        symbol = event.maker if event.cause == CauseCode.EXPIRED else command.symbol
        past = past_of(history, symbol, event.maker if traded else event.id)
        past.last_event, past.last_traded = step, traded
        past.has_traded |= traded
        if find_order(store, symbol, past.id) != NIL:
            _live_through(history, past, Turn.HIT if traded else Turn.REDUCED)
        else:
            _live_through(history, past, Turn.FILLED if traded else Turn.CANCELLED)
