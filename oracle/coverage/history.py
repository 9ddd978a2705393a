"""What has become of each id so far, which the book itself forgets."""

from typing import Any, NamedTuple

from twinbook.engines.compiled.codes import CauseCode, EventKind, Op
from twinbook.engines.compiled.jit import inlined
from twinbook.engines.compiled.records import I8, I16, I32, I64, Flag, Table, zeroed
from twinbook.engines.fast.chains import find_order
from twinbook.engines.fast.store import NIL, Store
from twinbook.engines.model.flow import CommandRow
from twinbook.engines.model.transcript import Tape
from twinbook.oracle.coverage.features import TURNS, Feature, OutcomeFeature, Turn


class IdHistory:
    id: I64
    stop: I64
    expires: I64
    symbol: I32
    era: I32  # an entry of an earlier era is free, so starting again clears nothing
    last_event: I32  # its step
    last_traded: Flag
    side: I8
    turns: I16  # a bit for each Turn that its life has taken


class HistoryCounters:
    era: I32
    highest_id: I64
    pairs: I64  # bit TURNS * later + earlier is set if some order took those two turns
    outcome_features: I64  # of the present command
    waiting: I64  # the stops of its symbol, before it


class History(NamedTuple):
    pasts: Table[IdHistory]  # open-addressed, and at most half full
    present: Table[HistoryCounters]


def history_for(commands: int) -> Any:
    return History(zeroed(IdHistory, 2 << commands.bit_length()), zeroed(HistoryCounters, 1))


@inlined
def when(condition: bool, bit: Feature | OutcomeFeature) -> int:
    return bit.value if condition else 0


@inlined
def begin(history: History) -> None:
    history.present[0].era += 1
    history.present[0].highest_id, history.present[0].pairs = -1, 0


@inlined
def is_known(history: History, past: IdHistory) -> bool:
    return past.era == history.present[0].era


@inlined
def past_of(history: History, symbol: int, id: int) -> IdHistory:
    """The entry of this id, or the free one that it would take."""
    pasts = history.pasts
    position = (id ^ (id >> 32) ^ (symbol << 24)) * 0x2545F4914F6CDD1D >> 32
    while True:
        past = pasts[position & (len(pasts) - 1)]
        if not is_known(history, past) or (past.id == id and past.symbol == symbol):
            return past
        position += 1


def pairs_lived(history: Any) -> int:
    return int(history.present["pairs"][0])


@inlined
def _live_through(history: History, past: IdHistory, turn: Turn) -> None:
    history.present[0].pairs |= past.turns << (TURNS * turn.value)
    past.turns |= 1 << turn.value


@inlined
def record(
    history: History, command: CommandRow, features: int, step: int, store: Store, tape: Tape
) -> None:
    """Note an accepted command, whose events are all that the tape holds."""
    own, present = past_of(history, command.symbol, command.id), history.present[0]
    if command.op == Op.PLACE:
        own.id, own.symbol, own.era = command.id, command.symbol, present.era
        own.last_event = -2
        if not features & Feature.DUPLICATE_ID.value:
            own.turns, own.side, own.stop, own.expires = 0, command.side, command.stop, command.time
        present.highest_id = max(present.highest_id, command.id)
    elif features & (Feature.SAME_PRICE.value | Feature.NEW_PRICE.value):
        _live_through(
            history, own, Turn.RESIZED if features & Feature.SAME_PRICE.value else Turn.REPRICED
        )
    for index in range(tape.used[0].events):
        event = tape.events[index]
        traded = event.kind == EventKind.TRADE
        if traded:
            taker = past_of(history, command.symbol, event.id)
            if taker.last_event != step:
                _live_through(history, taker, Turn.TOOK)
            taker.last_event, taker.last_traded = step, True
        symbol = event.maker if event.cause == CauseCode.EXPIRED else command.symbol
        past = past_of(history, symbol, event.maker if traded else event.id)
        past.last_event, past.last_traded = step, traded
        if find_order(store, symbol, past.id) != NIL:
            _live_through(history, past, Turn.HIT if traded else Turn.REDUCED)
        else:
            _live_through(history, past, Turn.FILLED if traded else Turn.CANCELLED)
