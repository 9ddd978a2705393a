"""Fetches what a block of commands will touch, so that a large book does not wait for memory.

Each record on a command's path is found from the one before. So the paths of a whole block are
walked together, and their waits overlap. If a command then changes a path, a fetch is only wasted.
"""

from twinbook.engines.compiled.codes import Op
from twinbook.engines.compiled.jit import inlined, subroutine
from twinbook.engines.compiled.records import Table
from twinbook.engines.fast.chains import bucket_of, level_bucket_of, page_bucket_of
from twinbook.engines.fast.machine import prefetch
from twinbook.engines.fast.store import PAGE_BITS, Store, lane_of, rank_of
from twinbook.engines.model.flow import CommandRow

FITS_IN_CACHE = 4096
"""With fewer resting orders than this, looking ahead costs more than it saves."""

BLOCK = 48


@inlined
def _first_on_chain(store: Store, command: CommandRow) -> int:
    return store.order_buckets[bucket_of(store, command.symbol, command.id)]


@inlined
def _follow_chain(store: Store, command: CommandRow, slot: int) -> int:
    """The slot itself if it holds the command's order, or else the next on its chain."""
    order = store.orders[slot]
    return slot if (order.id == command.id) & (order.symbol == command.symbol) else order.chain


@inlined
def _fetch_orders(store: Store, commands: Table[CommandRow], start: int, end: int) -> None:
    """Leaves in `scratch`, for each command, the slot of its order. It is seldom wrong."""
    for step in range(start, end):
        command = commands[step]
        prefetch(commands, step + BLOCK)
        prefetch(store.order_buckets, bucket_of(store, command.symbol, command.id))
        prefetch(store.lanes, lane_of(command.symbol, 0))
    for step in range(start, end):
        store.scratch[step - start] = slot = _first_on_chain(store, commands[step])
        prefetch(store.orders, slot)
    for _ in range(2):
        for step in range(start, end):
            slot = _follow_chain(store, commands[step], store.scratch[step - start])
            store.scratch[step - start] = slot
            prefetch(store.orders, slot)


@subroutine
def look_ahead(store: Store, commands: Table[CommandRow], start: int, end: int) -> None:
    orders, levels, pages = store.orders, store.levels, store.pages
    _fetch_orders(store, commands, start, end)
    for index in range(end - start):
        order = orders[store.scratch[index]]
        prefetch(levels, order.level)
        prefetch(store.level_pages, order.level)
        prefetch(orders, order.ahead)
        prefetch(orders, order.behind)
    for index in range(end - start):
        command, level = commands[start + index], levels[orders[store.scratch[index]].level]
        lane = lane_of(command.symbol, command.side) if command.op == Op.PLACE else level.lane
        rank = rank_of(lane, command.price) if command.has_price else level.key
        store.scratch[index] = level_bucket = level_bucket_of(store, lane, rank)
        store.scratch[BLOCK + index] = page_bucket = page_bucket_of(store, lane, rank >> PAGE_BITS)
        prefetch(store.level_buckets, level_bucket)
        prefetch(store.page_buckets, page_bucket)
        prefetch(store.level_buckets, level_bucket_of(store, level.lane, level.key))
    for index in range(end - start):
        store.scratch[index] = slot = store.level_buckets[store.scratch[index]]
        prefetch(levels, slot)
        store.scratch[BLOCK + index] = slot = store.page_buckets[store.scratch[BLOCK + index]]
        prefetch(pages, slot)
    for index in range(end - start):
        level = levels[store.scratch[index]]
        prefetch(orders, level.head)
        prefetch(levels, level.chain)
        prefetch(pages, pages[store.scratch[BLOCK + index]].chain)
    for index in range(end - start):
        prefetch(orders, orders[levels[store.scratch[index]].head].ahead)
