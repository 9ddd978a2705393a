"""The last commands of a stream, which empty the book so that trades reveal its queues."""

from twinbook.engines.compiled.codes import Op
from twinbook.engines.compiled.jit import subroutine
from twinbook.engines.fast.ladder import level_after
from twinbook.engines.fast.queues import last_in
from twinbook.engines.fast.store import NIL, Store, opposite, price_of
from twinbook.engines.model.flow import CommandRow
from twinbook.fuzz.streams.commands import StreamState, unused_id
from twinbook.fuzz.streams.style import StreamEnding, Style
from twinbook.oracle.coverage.bounds import Bounds

_MOST_ONE_BY_ONE = 64


@subroutine
def make_closing(
    store: Store, style: Style, bounds: Bounds, state: StreamState, step: int, command: CommandRow
) -> bool:
    """False if the stream is over. The takers are plain limit orders, which every engine has."""
    lane = 0
    while lane < 2 * style.symbols and store.lanes[lane].count == 0:
        lane += 1
    if lane == 2 * style.symbols or style.closing == StreamEnding.NONE:
        return False
    slot = store.lanes[lane].best
    level = store.levels[slot]
    command.symbol = lane >> 1
    is_short = store.lanes[lane].count <= _MOST_ONE_BY_ONE
    one_by_one = style.closing == StreamEnding.ONE_BY_ONE and is_short
    if one_by_one and step % 2 == 0:
        command.op, command.id = Op.CANCEL, store.orders[last_in(store, slot)].id
        return True
    qty = store.orders[level.head].qty if one_by_one else store.lanes[lane].total
    while not one_by_one and slot != NIL:
        level, slot = store.levels[slot], level_after(store, slot)
    command.op, command.side = Op.PLACE, opposite(lane) & 1
    command.id = unused_id(store, style, bounds, state, command.symbol)
    command.has_price, command.price = True, price_of(level)
    command.qty = min(qty, bounds.max_qty)
    return True
