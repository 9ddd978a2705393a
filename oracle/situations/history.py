"""What has become of each id so far, which the book itself forgets."""

from typing import Any, NamedTuple

from twinbook.engines.compiled.codes import EventKind, Op
from twinbook.engines.compiled.jit import inlined
from twinbook.engines.compiled.records import I32, I64, Flag, Table, zeroed
from twinbook.engines.flow import CommandRow
from twinbook.engines.transcript import Tape


class Past:
    id: I64
    symbol: I32
    era: I32  # an entry of an earlier era is free, so starting again clears nothing
    last_event: I32  # its step
    last_traded: Flag
    amended: Flag


class Present:
    era: I32
    highest_id: I64


class History(NamedTuple):
    pasts: Table[Past]  # open-addressed, and at most half full
    present: Table[Present]


def history_for(commands: int) -> Any:
    return History(zeroed(Past, 2 << commands.bit_length()), zeroed(Present, 1))


@inlined
def begin(history: History) -> None:
    history.present[0].era += 1
    history.present[0].highest_id = -1


@inlined
def is_known(history: History, past: Past) -> bool:
    return past.era == history.present[0].era


@inlined
def past_of(history: History, symbol: int, id: int) -> Past:
    """The entry of this id, or the free one that it would take."""
    pasts = history.pasts
    position = ((id ^ (id >> 32)) + (symbol << 24)) * 0x2545F4914F6CDD1D >> 32
    while True:
        past = pasts[position & (len(pasts) - 1)]
        if not is_known(history, past) or (past.id == id and past.symbol == symbol):
            return past
        position += 1


@inlined
def record(history: History, command: CommandRow, step: int, tape: Tape) -> None:
    """Note an accepted command, whose events are all that the tape holds."""
    past, present = past_of(history, command.symbol, command.id), history.present[0]
    if command.op == Op.PLACE:
        past.id, past.symbol, past.era = command.id, command.symbol, present.era
        present.highest_id = max(present.highest_id, command.id)
    if command.op != Op.CLEAR:
        past.amended = command.op != Op.PLACE
    for index in range(tape.used[0].events):
        event = tape.events[index]
        traded = event.kind == EventKind.TRADE
        for id in (event.id, event.maker if traded else event.id):
            past = past_of(history, command.symbol, id)
            past.last_event, past.last_traded = step, traded
