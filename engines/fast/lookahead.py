"""Fetches what the next commands will touch, so that a large book does not wait for memory.

Each record on a command's path is found from the one before, so the path is fetched in stages, each
some commands nearer than the last. The book may change in between, which only wastes a fetch.
"""

from twinbook.engines.compiled.codes import Op
from twinbook.engines.compiled.jit import inlined
from twinbook.engines.compiled.records import Table
from twinbook.engines.fast.chains import bucket_of, find_order, level_bucket_of
from twinbook.engines.fast.machine import prefetch
from twinbook.engines.fast.store import PAGE_BITS, Store, lane_of, rank_of
from twinbook.engines.flow import CommandRow

FITS_IN_CACHE = 4096
"""With fewer resting orders than this, looking ahead costs more than it saves."""

_STAGE = 3
REACH = 5 * _STAGE


@inlined
def look_ahead(store: Store, commands: Table[CommandRow], step: int) -> None:
    """There must be `REACH` commands after `step`."""
    prefetch(commands, step + 12 * _STAGE)

    command = commands[step + 5 * _STAGE]
    prefetch(store.order_buckets, bucket_of(store, command.symbol, command.id))
    prefetch(store.lanes, lane_of(command.symbol, 0))

    command = commands[step + 4 * _STAGE]
    prefetch(store.orders, store.order_buckets[bucket_of(store, command.symbol, command.id)])

    command = commands[step + 3 * _STAGE]
    order = store.orders[store.order_buckets[bucket_of(store, command.symbol, command.id)]]
    prefetch(store.orders, order.chain)
    prefetch(store.levels, order.level)

    command = commands[step + 2 * _STAGE]
    order = store.orders[find_order(store, command.symbol, command.id)]
    level = store.levels[order.level]
    lane = lane_of(command.symbol, command.side) if command.op == Op.PLACE else level.lane
    rank = rank_of(lane, command.price)
    prefetch(store.level_buckets, level_bucket_of(store, lane, rank))
    prefetch(store.page_buckets, bucket_of(store, lane, rank >> PAGE_BITS))
    prefetch(store.level_buckets, level_bucket_of(store, level.lane, level.key))
    prefetch(store.pages, level.page)
    prefetch(store.orders, order.ahead)
    prefetch(store.orders, order.behind)
    store.scratch[step & 7] = lane

    command = commands[step + _STAGE]
    lane = store.scratch[(step - _STAGE) & 7]
    rank = rank_of(lane, command.price)
    prefetch(store.levels, store.level_buckets[level_bucket_of(store, lane, rank)])
    prefetch(store.pages, store.page_buckets[bucket_of(store, lane, rank >> PAGE_BITS)])
