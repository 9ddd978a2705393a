"""Gives a new order its advanced terms, such as `stop`, and makes up clock commands."""

from twinbook.engines.compiled.codes import Op, RuleCodes, Tif
from twinbook.engines.compiled.jit import inlined, subroutine
from twinbook.engines.fast.chains import find_order
from twinbook.engines.fast.ladder import find_level, level_after
from twinbook.engines.fast.machine import add_product
from twinbook.engines.fast.store import NIL, Store, lane_of, opposite, price_of, waiting_lane
from twinbook.engines.model.flow import CommandRow
from twinbook.engines.model.rules import LARGEST
from twinbook.fuzz.streams import aiming
from twinbook.fuzz.streams.aiming import plan_sweep, price_near, qty_near, shifted, to_cross
from twinbook.fuzz.streams.commands import StreamState
from twinbook.fuzz.streams.rng import Rng, below, chance, magnitude, nudge
from twinbook.fuzz.streams.style import Style
from twinbook.oracle.coverage.bounds import Bounds

_MOST_PARTS = 30


@inlined
def _chain(store: Store, bounds: Bounds, state: StreamState, command: CommandRow) -> None:
    """Make a stop that the previous one fires, and that takes the next level in its turn."""
    lane = lane_of(command.symbol, command.side)
    level = find_level(store, opposite(lane), state.chain_rank)
    if level == NIL or store.lanes[waiting_lane(lane)].count == 0:
        level = store.lanes[opposite(lane)].best
    after = level_after(store, level)
    taken = store.levels[level if after == NIL else after]
    command.stop, state.chain_rank = price_of(store.levels[level]), taken.key
    command.price, command.qty = price_of(taken), qty_near(bounds, taken.total, 0)


@inlined
def _stop_price(store: Store, rng: Rng, style: Style, bounds: Bounds, command: CommandRow) -> int:
    """A price at which a trade is likely soon, or has just happened."""
    lane, kind = lane_of(command.symbol, command.side), below(rng, 8)
    last, nearest = store.last_trades[command.symbol], store.lanes[waiting_lane(lane)].best
    if chance(rng, style.extreme):
        return aiming.any_price(rng, bounds)
    if kind == 0 and nearest != NIL:
        return price_of(store.levels[nearest])
    if kind <= 2 and last.exists:
        distance = to_cross(lane, style.tick * below(rng, 2))
        return price_near(bounds, last.price, distance + nudge(rng))
    makers = lane if kind == 3 else opposite(lane)
    if store.lanes[makers].best == NIL or style.spared > 0:
        distance = to_cross(lane, style.tick * below(rng, style.width))
        return price_near(bounds, style.centre, distance)
    return price_near(bounds, plan_sweep(store, rng, style, makers).price, nudge(rng) * nudge(rng))


@inlined
def _make_stop(
    store: Store, rng: Rng, style: Style, bounds: Bounds, state: StreamState, command: CommandRow
) -> None:
    lane = lane_of(command.symbol, command.side)
    command.has_stop, command.post_only = True, False
    if chance(rng, style.chain) and store.lanes[opposite(lane)].best != NIL:
        _chain(store, bounds, state, command)
    else:
        command.stop = _stop_price(store, rng, style, bounds, command)
        through = style.tick * (below(rng, style.width + 2) - 1)
        command.price = price_near(bounds, command.stop, to_cross(lane, through))
    command.reserve = max(command.reserve, command.price) * command.has_reserve
    if command.has_budget:
        command.budget_high, command.budget_low = add_product(0, 0, command.price, command.qty)
    if not command.has_price or chance(rng, style.market):
        command.has_price = command.has_reserve = False
        command.price = command.reserve = 0
        command.tif = max(command.tif, Tif.IOC.value)


@inlined
def _later(store: Store, bounds: Bounds, by: int) -> int:
    return shifted(store.counters[0].now, by, 0, bounds.latest_time)


@inlined
def _minimum(store: Store, rng: Rng, style: Style, command: CommandRow) -> int:
    """Just what the first few makers hold, or all of the order, or one lot off either."""
    makers, aim = opposite(lane_of(command.symbol, command.side)), command.qty
    if store.lanes[makers].best != NIL and chance(rng, 60):
        aim = min(aim, plan_sweep(store, rng, style, makers).qty)
    elif chance(rng, 50):
        aim = 1 + below(rng, aim)
    return shifted(aim, nudge(rng), 1, command.qty)


@inlined
def uses_advanced_terms(style: Style) -> bool:
    return style.iceberg | style.stop | style.expiry | style.min_qty != 0


@subroutine
def add_advanced_terms(
    store: Store, rng: Rng, style: Style, bounds: Bounds, state: StreamState, command: CommandRow
) -> None:
    if chance(rng, style.stop):
        _make_stop(store, rng, style, bounds, state, command)
    if command.tif == Tif.GTC and chance(rng, style.iceberg):
        parts = style.parts if style.parts > _MOST_PARTS else 1 + below(rng, style.parts)
        slack = nudge(rng) * (parts <= _MOST_PARTS)
        command.has_display, command.display = True, qty_near(bounds, command.qty // parts, slack)
    if chance(rng, style.expiry):
        lifetime = style.time_step * (1 + below(rng, style.lifetime))
        lifetime = magnitude(rng, bounds.latest_time) if chance(rng, style.extreme) else lifetime
        command.has_time, command.time = True, _later(store, bounds, lifetime)
    if command.tif != Tif.FOK and not command.post_only and chance(rng, style.min_qty):
        command.has_min_qty, command.min_qty = True, _minimum(store, rng, style, command)


@subroutine
def make_clock(store: Store, rng: Rng, style: Style, bounds: Bounds, command: CommandRow) -> None:
    """Set the clock to within 1 of some order's expiry, or just advance it a little."""
    entries, now = store.counters[0].expiries, store.counters[0].now
    step = style.time_step * below(rng, 3)
    if entries > 0 and chance(rng, style.aimed):
        until_expiry = store.expiries[below(rng, 1 + below(rng, entries))].time - now
        # One leap to the end of time would leave no order able to expire after it.
        step = max(0, min(until_expiry, style.time_step * style.lifetime) + nudge(rng))
    command.has_time, command.time = True, _later(store, bounds, step)


@subroutine
def make_terms_invalid(store: Store, rng: Rng, rules: RuleCodes, command: CommandRow) -> None:
    kind, now = below(rng, 3), store.counters[0].now
    if command.has_min_qty and kind == 0:
        command.tif, command.post_only = (Tif.FOK.value, False) if chance(rng, 50) else (0, True)
    elif command.has_min_qty and kind == 1:
        command.min_qty = shifted(command.qty, 1, 0, LARGEST) * below(rng, 2)
    elif command.has_time and (kind == 0 or command.op == Op.CLOCK):
        command.time = now - below(rng, 2) - (command.op == Op.CLOCK)
    elif command.has_stop and (kind == 1 or not command.has_display):
        edge, by = (rules.min_price, -1) if chance(rng, 50) else (rules.max_price, 1)
        command.stop = shifted(edge, by, -LARGEST, LARGEST)
    elif command.has_display and kind == 0:
        command.tif = Tif.IOC.value + below(rng, 2)
    elif command.has_display:
        command.display = -below(rng, 2)


@subroutine
def keep_parts_few(store: Store, style: Style, command: CommandRow) -> None:
    """Each part is a trade, so an iceberg of any size at all could take for ever to sweep."""
    most = max(_MOST_PARTS, style.parts)
    if command.display > 0:
        command.display = max(command.display, command.qty // most)
    slot = find_order(store, command.symbol, command.id) if command.op == Op.REPLACE else NIL
    is_iceberg = slot != NIL and store.orders[slot].is_iceberg
    if is_iceberg and command.qty // most > store.terms[slot].display:
        command.qty = most * store.terms[slot].display
