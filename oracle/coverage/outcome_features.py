"""The twists that show only by comparing the book before a command with the book after it."""

from twinbook.engines.compiled.codes import BUY, SELL, CauseCode, EventKind, Op
from twinbook.engines.compiled.jit import inlined, subroutine
from twinbook.engines.fast.store import Store, lane_of, waiting_lane
from twinbook.engines.model.flow import CommandRow
from twinbook.engines.model.rules import LARGEST
from twinbook.engines.model.transcript import Tape
from twinbook.oracle.coverage.features import OutcomeFeature
from twinbook.oracle.coverage.history import History, HistoryCounters, past_of, when


@inlined
def _waiting(store: Store, symbol: int) -> int:
    buys, sells = waiting_lane(lane_of(symbol, BUY)), waiting_lane(lane_of(symbol, SELL))
    return store.lanes[buys].count + store.lanes[sells].count


@inlined
def note_before(store: Store, present: HistoryCounters, command: CommandRow) -> None:
    present.outcome_features = when(command.op == Op.CLOCK, OutcomeFeature.CLOCK)
    present.waiting = _waiting(store, command.symbol)


@subroutine
def note_after(store: Store, history: History, command: CommandRow, tape: Tape) -> None:
    """For an accepted command, whose events are all that the tape holds."""
    present = history.present[0]
    gone = present.waiting - _waiting(store, command.symbol)
    if command.op >= Op.CLEAR:
        outcome_features = when(gone > 0, OutcomeFeature.REMOVES_A_STOP)
    else:
        outcome_features = when(gone > 1, OutcomeFeature.FIRES_SEVERAL)
    own_low, own_high = LARGEST, -LARGEST
    for index in range(tape.used[0].events):
        event = tape.events[index]
        is_trade, is_own = event.kind == EventKind.TRADE, event.id == command.id
        if event.cause == CauseCode.EXPIRED:
            is_on_the_dot = past_of(history, event.maker, event.id).expires == command.time
            outcome_features |= when(index > 0, OutcomeFeature.EXPIRES_SEVERAL)
            outcome_features |= when(is_on_the_dot, OutcomeFeature.EXPIRES_ON_THE_DOT)
            outcome_features |= when(
                event.maker != tape.events[0].maker, OutcomeFeature.EXPIRES_IN_TWO_SYMBOLS
            )
        elif is_own and is_trade:
            own_low, own_high = min(own_low, event.price), max(own_high, event.price)
        elif not is_own and (is_trade or event.cause == CauseCode.UNFILLED):
            past = past_of(history, command.symbol, event.id)
            is_chained = past.stop > own_high if past.side == BUY else past.stop < own_low
            outcome_features |= when(is_chained, OutcomeFeature.FIRED_STOP_FIRES_ANOTHER)
            outcome_features |= (
                OutcomeFeature.FIRED_STOP_TRADES if is_trade else OutcomeFeature.FIRED_STOP_UNFILLED
            ).value
    present.outcome_features |= outcome_features
