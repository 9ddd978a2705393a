"""Picks ids, prices and quantities that mean something in the book as it stands.

Uniform random values mostly miss: they cancel nothing, and never fill an order exactly.
"""

from typing import NamedTuple

from twinbook.engines.compiled.intrinsics import bit_length
from twinbook.engines.compiled.jit import inlined, subroutine
from twinbook.engines.fast.icebergs import shown_by
from twinbook.engines.fast.ladder import level_after
from twinbook.engines.fast.machine import add_product
from twinbook.engines.fast.queues import last_in
from twinbook.engines.fast.store import NIL, ORDERS, Store, is_buy, opposite, price_of
from twinbook.engines.model.rules import LARGEST
from twinbook.fuzz.streams.rng import Rng, below, chance, magnitude, nudge
from twinbook.fuzz.streams.style import Style
from twinbook.oracle.coverage.bounds import Bounds


class Sweep(NamedTuple):
    """What it takes to fill some of the first orders of a lane exactly."""

    qty: int
    price: int
    cost_high: int
    cost_low: int


@inlined
def shifted(value: int, by: int, low: int, high: int) -> int:
    """value + by, held within low and high, without overflow."""
    if by > 0 and value > LARGEST - by:
        return high
    if by < 0 and value < -LARGEST - by:
        return low
    return max(low, min(high, value + by))


@inlined
def price_near(bounds: Bounds, price: int, by: int) -> int:
    return shifted(price, by, bounds.min_price, bounds.max_price)


@inlined
def qty_near(bounds: Bounds, qty: int, by: int) -> int:
    return shifted(qty, by, 1, bounds.max_qty)


@inlined
def to_cross(lane: int, distance: int) -> int:
    """A change of price toward the other side."""
    return distance if is_buy(lane) else -distance


@inlined
def live_order(store: Store, rng: Rng, style: Style, lane: int) -> int:
    """A resting order of any symbol, or NIL. The ends of `lane`'s best queue are favoured."""
    best = store.lanes[lane].best
    if best == NIL:
        best = store.lanes[opposite(lane)].best
    if store.counters[0].resting <= style.spared:
        return NIL
    if best != NIL and store.levels[best].head > style.spared and chance(rng, style.ends):
        return store.levels[best].head if chance(rng, style.heads) else last_in(store, best)
    for _ in range(6):
        slot = 1 + style.spared + below(rng, store.pools[ORDERS].reached - style.spared)
        if store.orders[slot].qty != 0:
            return slot
    head = store.levels[best].head
    return head if best != NIL and head > style.spared else NIL


@inlined
def has_makers(store: Store, style: Style, lane: int) -> bool:
    """Whether there are any to trade with. The spared orders, in the first slots, do not count."""
    best = store.lanes[lane].best
    return best != NIL and store.levels[best].head > style.spared


@subroutine
def a_power_away(rng: Rng, value: int, low: int, high: int) -> int:
    """A value that a short integer, or a table of some power-of-two size, would confuse with it."""
    distance = 1 << below(rng, min(63, bit_length(max(1, high // 2 - low // 2)) + 1))
    up, down = shifted(value, distance, low, high), shifted(value, -distance, low, high)
    return up if up < high and (down == low or chance(rng, 50)) else down


@inlined
def plan_sweep(store: Store, rng: Rng, style: Style, lane: int) -> Sweep:
    """A sweep of `lane`, which is not empty, that ends with an order, a level or the side."""
    makers = 1 + below(rng, 1 + below(rng, style.reach))
    if below(rng, 24) == 0 and store.lanes[lane].count <= 8 * style.reach:
        makers = store.lanes[lane].count
    whole_levels = chance(rng, 40)
    if style.sweep > 0:
        makers, whole_levels = style.sweep, False
    as_shown = style.sweep == 0 and style.iceberg > 0 and chance(rng, 40)
    qty, price, cost, level = 0, 0, (0, 0), store.lanes[lane].best
    while level != NIL and makers > 0 and store.levels[level].head > style.spared:
        price, slot, taken = price_of(store.levels[level]), store.levels[level].head, 0
        whole_levels &= store.levels[level].count <= 4 * style.reach
        count = store.levels[level].count
        for _ in range(count if whole_levels else min(count, makers)):
            taken += shown_by(store, slot) if as_shown else store.orders[slot].qty
            makers -= 1
            slot = store.orders[slot].behind
        qty += taken
        cost = add_product(cost[0], cost[1], price, taken)
        level = level_after(store, level)
    return Sweep(qty, price, cost[0], cost[1])


@inlined
def any_qty(rng: Rng, style: Style, bounds: Bounds) -> int:
    if chance(rng, style.extreme):
        return bounds.max_qty if chance(rng, 20) else magnitude(rng, bounds.max_qty)
    return style.lot * (1 + below(rng, style.lots))


@subroutine
def any_price(rng: Rng, bounds: Bounds) -> int:
    kind = below(rng, 8)
    if kind <= 1:
        return price_near(bounds, bounds.max_price if kind else bounds.min_price, nudge(rng))
    if kind <= 4 and bounds.min_price < 0:
        return price_near(bounds, 1 - magnitude(rng, -bounds.min_price), 0)
    return price_near(bounds, magnitude(rng, max(1, bounds.max_price)), 0)


@inlined
def resting_price(store: Store, rng: Rng, style: Style, bounds: Bounds, lane: int) -> int:
    """A price for `lane` that seldom crosses."""
    if chance(rng, style.extreme):
        return any_price(rng, bounds)
    aliases = chance(rng, style.alias)
    slot = live_order(store, rng, style, lane) if aliases or chance(rng, style.join) else NIL
    if slot != NIL and store.levels[store.orders[slot].level].lane == lane:
        price = price_of(store.levels[store.orders[slot].level])
        if aliases:
            price = a_power_away(rng, price, bounds.min_price, bounds.max_price)
        else:
            price = price_near(bounds, price, nudge(rng))
    else:
        ticks = below(rng, style.width)
        if style.walk != 0:
            walked = store.lanes[lane].count % style.width
            ticks = walked if style.walk > 0 else style.width - 1 - walked
        ticks += is_buy(lane)
        price = price_near(bounds, style.centre, to_cross(lane, -ticks * style.tick))
    facing = store.lanes[opposite(lane)].best
    if facing == NIL:
        return price
    short_of_it = price_near(bounds, price_of(store.levels[facing]), to_cross(lane, -style.tick))
    return min(price, short_of_it) if is_buy(lane) else max(price, short_of_it)


@inlined
def taking_price(rng: Rng, style: Style, bounds: Bounds, lane: int, sweep: Sweep) -> int:
    """A limit at the end of the sweep, or one tick to either side, or well through it."""
    distance = style.tick * below(rng, style.width + 2) if chance(rng, 35) else nudge(rng)
    distance = max(distance, 0) if style.sweep > 0 else distance
    return price_near(bounds, sweep.price, to_cross(lane, distance))


@inlined
def taking_qty(rng: Rng, style: Style, bounds: Bounds, sweep: Sweep) -> int:
    if chance(rng, style.tiny_qty):
        return qty_near(bounds, 1, below(rng, 2))
    if chance(rng, style.aimed):
        return qty_near(bounds, sweep.qty, nudge(rng))
    if chance(rng, 30):
        return qty_near(bounds, sweep.qty, any_qty(rng, style, bounds) * (nudge(rng) | 1))
    return any_qty(rng, style, bounds)
