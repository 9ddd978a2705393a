"""Makes up one command."""

from twinbook.engines.compiled.codes import BUY, NO_OWNER, SELL, Op, RuleCodes, Tif
from twinbook.engines.compiled.jit import inlined, subroutine
from twinbook.engines.compiled.records import I64
from twinbook.engines.fast.chains import find_order
from twinbook.engines.fast.icebergs import shown_by
from twinbook.engines.fast.machine import add_product
from twinbook.engines.fast.store import NIL, OrderSlot, Store, lane_of, opposite, price_of
from twinbook.engines.flow import CommandRow
from twinbook.engines.rules import LARGEST
from twinbook.fuzz.streams.aiming import (
    a_power_away,
    any_qty,
    has_makers,
    live_order,
    plan_sweep,
    price_near,
    qty_near,
    resting_price,
    shifted,
    taking_price,
    taking_qty,
)
from twinbook.fuzz.streams.dice import Dice, below, chance, magnitude, nudge
from twinbook.fuzz.streams.style import Style
from twinbook.oracle.situations.fence import Bounds


class Memory:
    """What the stream remembers of itself."""

    next_id: I64
    last_id: I64  # of the last command
    touched_id: I64  # of the last order to trade or be cancelled, which is often finished
    old_id: I64  # of an earlier command, at random
    first_owner: I64
    chain_rank: I64  # of the level that the last chained stop will take


@inlined
def blank(command: CommandRow) -> None:
    command.id = command.price = command.qty = command.owner = command.reserve = 0
    command.display = command.stop = command.time = command.budget_high = command.budget_low = 0
    command.symbol = command.oversized = command.op = command.side = command.tif = 0
    command.post_only = command.has_price = command.has_owner = False
    command.has_reserve = command.has_budget = False
    command.has_display = command.has_stop = command.has_time = False


@inlined
def _step_id(bounds: Bounds, id: int, step: int) -> int:
    """The id `step` on, wrapping around the range."""
    if step < 0:
        return id + step if id - bounds.min_id >= -step else bounds.max_id
    room = bounds.max_id - id
    # Not quite a plain wrap, which a step that divides the range would go round for ever.
    return id + step if room >= step else min(bounds.min_id + (step - room), bounds.max_id)


@inlined
def unused_id(store: Store, style: Style, bounds: Bounds, memory: Memory, symbol: int) -> int:
    id = memory.next_id
    for _ in range(8):
        if find_order(store, symbol, id) == NIL:
            break
        id = _step_id(bounds, id, 1)
    memory.next_id = _step_id(bounds, id, style.id_step)
    return id


@inlined
def _finished_id(dice: Dice, memory: Memory) -> int:
    kind = below(dice, 4)
    return memory.old_id if kind == 0 else memory.last_id if kind == 1 else memory.touched_id


@inlined
def _any_owner(dice: Dice, style: Style, memory: Memory) -> int:
    return memory.first_owner + below(dice, max(1, style.owners))


@inlined
def _new_id(
    store: Store, dice: Dice, style: Style, bounds: Bounds, memory: Memory, lane: int
) -> int:
    symbol = lane >> 1
    duplicates, aliases = chance(dice, style.duplicate), chance(dice, style.alias)
    slot = live_order(store, dice, style, lane) if duplicates or aliases else NIL
    if slot != NIL and duplicates:
        return store.orders[slot].id
    id = -1
    if slot != NIL and not style.rising_ids:
        id = a_power_away(dice, store.orders[slot].id, bounds.min_id, bounds.max_id)
    elif chance(dice, style.reuse):
        id = _finished_id(dice, memory)
    elif chance(dice, style.scatter) and not style.rising_ids:
        id = bounds.min_id + below(dice, max(1, bounds.max_id - bounds.min_id))
    elif chance(dice, style.extreme) and not style.rising_ids:
        id = max(bounds.min_id, magnitude(dice, bounds.max_id))
    if id >= 0 and find_order(store, symbol, id) == NIL:
        return id
    return unused_id(store, style, bounds, memory, symbol)


@inlined
def make_place(
    store: Store, dice: Dice, style: Style, bounds: Bounds, memory: Memory, command: CommandRow
) -> None:
    command.op, command.has_price = Op.PLACE, True
    command.side = BUY if chance(dice, style.buy) else SELL
    lane = lane_of(command.symbol, command.side)
    command.id = _new_id(store, dice, style, bounds, memory, lane)
    if style.owners > 0 and not chance(dice, style.ownerless):
        command.has_owner, command.owner = True, _any_owner(dice, style, memory)
    crowded = store.counters[0].resting >= style.depth and style.cross > 0
    takes = chance(dice, 70 if crowded else style.cross)
    if takes or chance(dice, style.idle):
        command.has_price = not chance(dice, style.market)
        if chance(dice, style.fok):
            command.tif = Tif.FOK
            command.has_budget = not command.has_price and chance(dice, style.budget)
        elif not command.has_price or chance(dice, style.ioc):
            command.tif = Tif.IOC
    if takes and has_makers(store, style, opposite(lane)):
        sweep = plan_sweep(store, dice, style, opposite(lane))
        price = taking_price(dice, style, bounds, lane, sweep)
        command.qty = taking_qty(dice, style, bounds, sweep)
        cost = add_product(sweep.cost_high, sweep.cost_low, sweep.price, command.qty - sweep.qty)
    else:
        price = resting_price(store, dice, style, bounds, lane)
        command.qty = any_qty(dice, style, bounds)
        cost = add_product(0, 0, price, command.qty)
    if command.has_budget:
        slack = nudge(dice) * (1 if chance(dice, 70) else magnitude(dice, LARGEST))
        command.budget_high, command.budget_low = add_product(cost[0], cost[1], slack, 1)
    if command.has_price:
        command.price = price
        command.post_only = command.tif == Tif.GTC and chance(dice, style.post_only)
        if command.side == BUY and chance(dice, style.reserve):
            command.has_reserve = True
            command.reserve = price_near(bounds, price, style.tick * below(dice, style.width + 1))


@inlined
def _target(
    store: Store, dice: Dice, style: Style, bounds: Bounds, memory: Memory, command: CommandRow
) -> int:
    """Set the id that an amendment is for, and give its slot if it is resting."""
    if chance(dice, style.dead):
        unseen = chance(dice, 25)
        command.id = _step_id(bounds, memory.next_id, 1) if unseen else _finished_id(dice, memory)
        if chance(dice, style.alias + 10):
            command.id = a_power_away(dice, memory.last_id, bounds.min_id, bounds.max_id)
        if NIL < find_order(store, command.symbol, command.id) <= style.anchors:
            command.id = memory.next_id
        return find_order(store, command.symbol, command.id)
    slot = NIL
    if chance(dice, style.same_order):
        recent = memory.last_id if chance(dice, max(50, style.same_order)) else memory.touched_id
        slot = find_order(store, command.symbol, recent)
    if slot <= style.anchors:
        slot = live_order(store, dice, style, lane_of(command.symbol, below(dice, 2)))
    if slot == NIL:
        command.id = memory.next_id if style.anchors else memory.last_id
    else:
        command.id, command.symbol = store.orders[slot].id, store.orders[slot].symbol
    return slot


@inlined
def _new_qty(dice: Dice, style: Style, bounds: Bounds, order: OrderSlot, shown: int) -> int:
    """A quantity at one of the points where a reduce or replace changes its meaning."""
    if not chance(dice, style.aimed):
        return any_qty(dice, style, bounds)
    kind, traded = below(dice, 6), order.traded
    if kind == 0:
        return qty_near(bounds, traded, nudge(dice))
    if kind == 3 and shown < order.qty:
        return qty_near(bounds, shown if chance(dice, 50) else order.qty - shown, nudge(dice))
    if kind == 1:
        return qty_near(bounds, qty_near(bounds, order.qty, traded), nudge(dice))
    return qty_near(bounds, 1 + below(dice, order.qty) if kind == 2 else order.qty, nudge(dice))


@inlined
def _reprice(
    store: Store, dice: Dice, style: Style, bounds: Bounds, order: OrderSlot, command: CommandRow
) -> None:
    level = store.levels[order.level]
    if order.is_waiting:
        command.price = price_of(level)
    elif chance(dice, style.cross) and has_makers(store, style, opposite(level.lane)):
        sweep = plan_sweep(store, dice, style, opposite(level.lane))
        command.price = taking_price(dice, style, bounds, level.lane, sweep)
        if command.op == Op.REPLACE and chance(dice, 60):
            command.qty = taking_qty(dice, style, bounds, sweep)
    elif order.reserve != LARGEST and chance(dice, 30):
        command.price = price_near(bounds, order.reserve, nudge(dice))
    elif chance(dice, 45):
        command.price = price_near(bounds, price_of(level), nudge(dice) * nudge(dice) * style.tick)
    else:
        command.price = resting_price(store, dice, style, bounds, level.lane)


@inlined
def make_amendment(
    store: Store, dice: Dice, style: Style, bounds: Bounds, memory: Memory, command: CommandRow
) -> None:
    slot = _target(store, dice, style, bounds, memory, command)
    order = store.orders[slot]
    if chance(dice, style.signed):
        command.has_owner = True
        is_known = slot != NIL and order.owner != NO_OWNER and chance(dice, 90)
        command.owner = order.owner if is_known else _any_owner(dice, style, memory)
    if command.op == Op.REDUCE or command.op == Op.REPLACE:
        shown = shown_by(store, slot)
        command.qty = _new_qty(dice, style, bounds, order, shown) if slot != NIL else style.lot
        if command.op == Op.REPLACE and chance(dice, style.invalid + style.dead // 4):
            command.qty = 0
    if command.op == Op.REPLACE or command.op == Op.MOVE:
        command.has_price, command.price = True, style.centre
        if slot != NIL:
            _reprice(store, dice, style, bounds, order, command)


@subroutine
def spoil(dice: Dice, rules: RuleCodes, command: CommandRow) -> None:
    """Make one thing about a command wrong, if it has that thing."""
    is_place, kind = command.op == Op.PLACE, below(dice, 9)
    beyond = 1 if chance(dice, 60) else magnitude(dice, LARGEST)
    too_low = shifted(rules.min_price, -beyond, -LARGEST, LARGEST)
    too_high = shifted(rules.max_price, beyond, -LARGEST, LARGEST)
    if kind <= 1 and command.qty > 0:
        command.qty = (
            below(dice, 2) - beyond if kind else shifted(rules.max_qty, beyond, 0, LARGEST)
        )
    elif kind <= 3 and command.has_price:
        command.price = too_low if chance(dice, 50) else too_high
    elif kind == 4 and command.op < Op.CLEAR:
        if command.has_owner and chance(dice, 50):
            command.owner = -beyond
        else:
            command.id = -beyond
    elif kind == 5 and is_place:
        command.tif, command.has_price, command.price = Tif.GTC, False, 0
    elif kind == 6 and is_place:
        command.post_only = True
    elif kind == 7 and is_place:
        command.has_budget, command.budget_high, command.budget_low = True, 0, LARGEST
    elif kind == 8 and is_place:
        command.has_reserve = True
        below_price = shifted(command.price, nudge(dice) - 1, -LARGEST, LARGEST)
        command.reserve = too_high if chance(dice, 25) else below_price
