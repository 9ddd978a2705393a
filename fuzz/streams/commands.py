"""Makes up one command."""

from twinbook.engines.compiled.codes import BUY, NO_OWNER, SELL, Op, RuleCodes, Tif
from twinbook.engines.compiled.jit import inlined, subroutine
from twinbook.engines.compiled.records import I64
from twinbook.engines.fast.chains import find_order
from twinbook.engines.fast.icebergs import shown_by
from twinbook.engines.fast.machine import add_product
from twinbook.engines.fast.store import NIL, OrderSlot, Store, lane_of, opposite, price_of
from twinbook.engines.model.flow import CommandRow
from twinbook.engines.model.rules import LARGEST
from twinbook.fuzz.streams import aiming
from twinbook.fuzz.streams.aiming import any_qty, live_order, price_near, qty_near, shifted
from twinbook.fuzz.streams.rng import Rng, below, chance, magnitude, nudge
from twinbook.fuzz.streams.style import Style
from twinbook.oracle.coverage.bounds import Bounds


class StreamState:
    """What the generator remembers about the commands so far."""

    next_id: I64
    last_id: I64  # of the last command
    touched_id: I64  # of the last order to trade or be cancelled, which is often finished
    old_id: I64  # of an earlier command, at random
    first_owner: I64
    chain_rank: I64  # of the level that the last chained stop will take


@inlined
def _step_id(bounds: Bounds, id: int, step: int) -> int:
    """The id `step` on, wrapping around the range."""
    if step < 0:
        return id + step if id - bounds.min_id >= -step else bounds.max_id
    room = bounds.max_id - id
    # Not quite a plain wrap, which a step that divides the range would go round for ever.
    return id + step if room >= step else min(bounds.min_id + (step - room), bounds.max_id)


@inlined
def unused_id(store: Store, style: Style, bounds: Bounds, state: StreamState, symbol: int) -> int:
    id = state.next_id
    for _ in range(8):
        if find_order(store, symbol, id) == NIL:
            break
        id = _step_id(bounds, id, 1)
    state.next_id = _step_id(bounds, id, style.id_step)
    return id


@inlined
def _finished_id(rng: Rng, state: StreamState) -> int:
    kind = below(rng, 4)
    return state.old_id if kind == 0 else state.last_id if kind == 1 else state.touched_id


@inlined
def _any_owner(rng: Rng, style: Style, state: StreamState) -> int:
    return state.first_owner + below(rng, max(1, style.owners))


@inlined
def _new_id(
    store: Store, rng: Rng, style: Style, bounds: Bounds, state: StreamState, lane: int
) -> int:
    symbol = lane >> 1
    duplicates, aliases = chance(rng, style.duplicate), chance(rng, style.alias)
    slot = live_order(store, rng, style, lane) if duplicates or aliases else NIL
    if slot != NIL and duplicates:
        return store.orders[slot].id
    id = -1
    if slot != NIL and not style.rising_ids:
        id = aiming.a_power_away(rng, store.orders[slot].id, bounds.min_id, bounds.max_id)
    elif chance(rng, style.reuse):
        id = _finished_id(rng, state)
    elif chance(rng, style.scatter) and not style.rising_ids:
        id = bounds.min_id + below(rng, max(1, bounds.max_id - bounds.min_id))
    elif chance(rng, style.extreme) and not style.rising_ids:
        id = max(bounds.min_id, magnitude(rng, bounds.max_id))
    if id >= 0 and find_order(store, symbol, id) == NIL:
        return id
    return unused_id(store, style, bounds, state, symbol)


@inlined
def make_place(
    store: Store, rng: Rng, style: Style, bounds: Bounds, state: StreamState, command: CommandRow
) -> None:
    command.op, command.has_price = Op.PLACE, True
    command.side = BUY if chance(rng, style.buy) else SELL
    lane = lane_of(command.symbol, command.side)
    command.id = _new_id(store, rng, style, bounds, state, lane)
    if style.owners > 0 and not chance(rng, style.ownerless):
        command.has_owner, command.owner = True, _any_owner(rng, style, state)
    crowded = store.counters[0].resting >= style.depth and style.cross > 0
    takes = chance(rng, 70 if crowded else style.cross)
    if takes or chance(rng, style.idle):
        command.has_price = not chance(rng, style.market)
        if chance(rng, style.fok):
            command.tif = Tif.FOK
            command.has_budget = not command.has_price and chance(rng, style.budget)
        elif not command.has_price or chance(rng, style.ioc):
            command.tif = Tif.IOC
    if takes and aiming.has_makers(store, style, opposite(lane)):
        sweep = aiming.plan_sweep(store, rng, style, opposite(lane))
        price = aiming.taking_price(rng, style, bounds, lane, sweep)
        command.qty = aiming.taking_qty(rng, style, bounds, sweep)
        cost = add_product(sweep.cost_high, sweep.cost_low, sweep.price, command.qty - sweep.qty)
    else:
        price = aiming.resting_price(store, rng, style, bounds, lane)
        command.qty = any_qty(rng, style, bounds)
        cost = add_product(0, 0, price, command.qty)
    if command.has_budget:
        slack = nudge(rng) * (1 if chance(rng, 70) else magnitude(rng, LARGEST))
        command.budget_high, command.budget_low = add_product(cost[0], cost[1], slack, 1)
    if command.has_price:
        command.price = price
        command.post_only = command.tif == Tif.GTC and chance(rng, style.post_only)
        if command.side == BUY and chance(rng, style.reserve):
            command.has_reserve = True
            command.reserve = price_near(bounds, price, style.tick * below(rng, style.width + 1))


@inlined
def _target(
    store: Store, rng: Rng, style: Style, bounds: Bounds, state: StreamState, command: CommandRow
) -> int:
    """Set the id that an amendment is for, and give its slot if it is resting."""
    if chance(rng, style.dead):
        unseen = chance(rng, 25)
        command.id = _step_id(bounds, state.next_id, 1) if unseen else _finished_id(rng, state)
        if chance(rng, style.alias + 10):
            command.id = aiming.a_power_away(rng, state.last_id, bounds.min_id, bounds.max_id)
        if NIL < find_order(store, command.symbol, command.id) <= style.spared:
            command.id = state.next_id
        return find_order(store, command.symbol, command.id)
    slot = NIL
    if chance(rng, style.same_order):
        recent = state.last_id if chance(rng, max(50, style.same_order)) else state.touched_id
        slot = find_order(store, command.symbol, recent)
    if slot <= style.spared:
        slot = live_order(store, rng, style, lane_of(command.symbol, below(rng, 2)))
    if slot == NIL:
        command.id = state.next_id if style.spared else state.last_id
    else:
        command.id, command.symbol = store.orders[slot].id, store.orders[slot].symbol
    return slot


@inlined
def _new_qty(rng: Rng, style: Style, bounds: Bounds, order: OrderSlot, shown: int) -> int:
    """A quantity at one of the points where a reduce or replace changes its meaning."""
    if not chance(rng, style.aimed):
        return any_qty(rng, style, bounds)
    kind, traded = below(rng, 6), order.traded
    if kind == 0:
        return qty_near(bounds, traded, nudge(rng))
    if kind == 3 and shown < order.qty:
        return qty_near(bounds, shown if chance(rng, 50) else order.qty - shown, nudge(rng))
    if kind == 1:
        return qty_near(bounds, qty_near(bounds, order.qty, traded), nudge(rng))
    return qty_near(bounds, 1 + below(rng, order.qty) if kind == 2 else order.qty, nudge(rng))


@inlined
def _reprice(
    store: Store, rng: Rng, style: Style, bounds: Bounds, order: OrderSlot, command: CommandRow
) -> None:
    level = store.levels[order.level]
    if order.is_waiting:
        command.price = price_of(level)
    elif chance(rng, style.cross) and aiming.has_makers(store, style, opposite(level.lane)):
        sweep = aiming.plan_sweep(store, rng, style, opposite(level.lane))
        command.price = aiming.taking_price(rng, style, bounds, level.lane, sweep)
        if command.op == Op.REPLACE and chance(rng, 60):
            command.qty = aiming.taking_qty(rng, style, bounds, sweep)
    elif order.reserve != LARGEST and chance(rng, 30):
        command.price = price_near(bounds, order.reserve, nudge(rng))
    elif chance(rng, 45):
        command.price = price_near(bounds, price_of(level), nudge(rng) * nudge(rng) * style.tick)
    else:
        command.price = aiming.resting_price(store, rng, style, bounds, level.lane)


@inlined
def make_amendment(
    store: Store, rng: Rng, style: Style, bounds: Bounds, state: StreamState, command: CommandRow
) -> None:
    slot = _target(store, rng, style, bounds, state, command)
    order = store.orders[slot]
    if chance(rng, style.names_owner):
        command.has_owner = True
        is_known = slot != NIL and order.owner != NO_OWNER and chance(rng, 90)
        command.owner = order.owner if is_known else _any_owner(rng, style, state)
    if command.op == Op.REDUCE or command.op == Op.REPLACE:
        shown = shown_by(store, slot)
        command.qty = _new_qty(rng, style, bounds, order, shown) if slot != NIL else style.lot
        if command.op == Op.REPLACE and chance(rng, style.invalid + style.dead // 4):
            command.qty = 0
    if command.op == Op.REPLACE or command.op == Op.MOVE:
        command.has_price, command.price = True, style.centre
        if slot != NIL:
            _reprice(store, rng, style, bounds, order, command)


@subroutine
def make_invalid(rng: Rng, rules: RuleCodes, command: CommandRow) -> None:
    """Make one thing about a command wrong, if it has that thing."""
    is_place, kind = command.op == Op.PLACE, below(rng, 9)
    beyond = 1 if chance(rng, 60) else magnitude(rng, LARGEST)
    too_low = shifted(rules.min_price, -beyond, -LARGEST, LARGEST)
    too_high = shifted(rules.max_price, beyond, -LARGEST, LARGEST)
    if kind <= 1 and command.qty > 0:
        command.qty = below(rng, 2) - beyond if kind else shifted(rules.max_qty, beyond, 0, LARGEST)
    elif kind <= 3 and command.has_price:
        command.price = too_low if chance(rng, 50) else too_high
    elif kind == 4 and command.op < Op.CLEAR:
        if command.has_owner and chance(rng, 50):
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
        below_price = shifted(command.price, nudge(rng) - 1, -LARGEST, LARGEST)
        command.reserve = too_high if chance(rng, 25) else below_price
