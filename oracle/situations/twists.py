"""The twists that show only by comparing the book before a command with the book after it."""

from twinbook.engines.compiled.codes import BUY, SELL, CauseCode, EventKind, Op
from twinbook.engines.compiled.jit import inlined, subroutine
from twinbook.engines.fast.store import Store, lane_of, waiting_lane
from twinbook.engines.flow import CommandRow
from twinbook.engines.rules import LARGEST
from twinbook.engines.transcript import Tape
from twinbook.oracle.situations.facts import Twist
from twinbook.oracle.situations.history import History, Present, past_of, when


@inlined
def _waiting(store: Store, symbol: int) -> int:
    buys, sells = waiting_lane(lane_of(symbol, BUY)), waiting_lane(lane_of(symbol, SELL))
    return store.lanes[buys].count + store.lanes[sells].count


@inlined
def note_before(store: Store, present: Present, command: CommandRow) -> None:
    present.twists = when(command.op == Op.CLOCK, Twist.CLOCK)
    present.waiting = _waiting(store, command.symbol)


@subroutine
def note_after(store: Store, history: History, command: CommandRow, tape: Tape) -> None:
    """For an accepted command, whose events are all that the tape holds."""
    present = history.present[0]
    gone = present.waiting - _waiting(store, command.symbol)
    if command.op >= Op.CLEAR:
        twists = when(gone > 0, Twist.REMOVES_A_STOP)
    else:
        twists = when(gone > 1, Twist.FIRES_SEVERAL)
    own_low, own_high = LARGEST, -LARGEST
    for index in range(tape.used[0].events):
        event = tape.events[index]
        is_trade, is_own = event.kind == EventKind.TRADE, event.id == command.id
        if event.cause == CauseCode.EXPIRED:
            is_on_the_dot = past_of(history, event.maker, event.id).expires == command.time
            twists |= when(index > 0, Twist.EXPIRES_SEVERAL)
            twists |= when(is_on_the_dot, Twist.EXPIRES_ON_THE_DOT)
            twists |= when(event.maker != tape.events[0].maker, Twist.EXPIRES_IN_TWO_SYMBOLS)
        elif is_own and is_trade:
            own_low, own_high = min(own_low, event.price), max(own_high, event.price)
        elif not is_own and (is_trade or event.cause == CauseCode.UNFILLED):
            past = past_of(history, command.symbol, event.id)
            is_chained = past.stop > own_high if past.side == BUY else past.stop < own_low
            twists |= when(is_chained, Twist.FIRED_STOP_FIRES_ANOTHER)
            twists |= (Twist.FIRED_STOP_TRADES if is_trade else Twist.FIRED_STOP_UNFILLED).value
    present.twists |= twists
