"""The generator's parameters, or knobs. Each stream draws its own value for each.

Most lists hold a zero, so that streams differ in which features they use at all. A bug that one
feature hides, or that needs a long run without it, can then be found. This is swarm testing.
"""

from enum import IntEnum
from typing import Any

from twinbook.engines.compiled.records import I64, dtype_of
from twinbook.engines.model.terms import PLACE_TERMS

ANY = -1
"""As a knob's value: a number of any magnitude that the bounds allow, drawn for each stream."""


class StreamEnding(IntEnum):
    """How a stream ends, so that a queue which the engine does not show is seen to trade."""

    NONE = 0
    SWEEP = 1  # the trades name their makers, in order
    ONE_BY_ONE = 2  # for trades that do not: alternately fill the first order and cancel the last


def one_of(*values: int) -> Any:
    """The values that a knob draws from, unless the profile lists others."""
    return values


class Style:
    # How often each command comes, as weights.
    place: I64 = one_of(100)
    cancel: I64 = one_of(0, 15, 40, 70)
    reduce: I64 = one_of(0, 0, 10, 40)
    replace: I64 = one_of(0, 15, 30, 80)
    move: I64 = one_of(0, 0, 15, 50)
    clear: I64 = one_of(0, 0, 0, 2)
    clock: I64 = one_of(0)
    # The rest are chances in percent, unless they say otherwise.
    buy: I64 = one_of(50, 50, 50, 50, 30, 70)
    cross: I64 = one_of(10, 20, 30, 45)
    # an order that is not aimed to cross may still be ioc, fok or at market
    idle: I64 = one_of(2, 5, 10)
    ioc: I64 = one_of(0, 10, 30, 60)
    fok: I64 = one_of(0, 0, 15, 40)
    market: I64 = one_of(0, 0, 10, 25)
    budget: I64 = one_of(0, 50, 90)  # of a market fok
    post_only: I64 = one_of(0, 0, 10, 40)
    reserve: I64 = one_of(0, 0, 0, 50)
    iceberg: I64 = one_of(0)
    parts: I64 = one_of(2, 3, 5, 12)  # the most that an iceberg has
    stop: I64 = one_of(0)
    # a stop is fired by the one before it, and takes the level that fires the next
    chain: I64 = one_of(0)
    expiry: I64 = one_of(0)
    lifetime: I64 = one_of(2, 4, 10, 50)  # the longest, in time steps
    time_step: I64 = one_of(1, 1, 1, ANY)  # a time
    owners: I64 = one_of(0, 2, 4, 10)  # how many; with none, no order has an owner
    ownerless: I64 = one_of(0, 0, 25)
    names_owner: I64 = one_of(0, 50, 100)  # an amendment names an owner
    symbols: I64 = one_of(1)  # how many
    centre: I64 = one_of(100, 100, 10_000, ANY)  # a price
    tick: I64 = one_of(1, 1, 1, 1, 5, ANY)  # the distance between prices
    width: I64 = one_of(2, 4, 8, 20)  # in ticks
    join: I64 = one_of(0, 15, 40)  # a price is that of a resting order, or one off
    # a price or an id is a power of two away from a resting order's
    alias: I64 = one_of(0, 0, 0, 15)
    # the centre moves a tick: up, or down if this is negative
    drift: I64 = one_of(0, 0, 0, 0, 20, -20)
    # 1 or -1: each price is a tick further from the centre than the last, or nearer
    walk: I64 = one_of(0)
    lot: I64 = one_of(1, 1, 1, 1, 100, ANY)  # a quantity
    lots: I64 = one_of(1, 3, 10, 10, 100, 1000)  # the most in an unaimed order
    # a quantity is exactly some orders, levels or a side, or one lot off
    aimed: I64 = one_of(20, 50, 80)
    reach: I64 = one_of(2, 4, 8)  # the most makers that an aimed taker usually goes through
    sweep: I64 = one_of(0)  # if not zero, exactly how many it goes through
    tiny_qty: I64 = one_of(0, 0, 0, 50)  # a taker is for a lot or two, however large the makers
    first_id: I64 = one_of(1, 1, 1, ANY)
    id_step: I64 = one_of(1, 1, 1, -2, 7919, ANY)
    # an id is any at all. Evenly spaced ones seldom collide in a hash table
    scatter: I64 = one_of(0, 0, 0, 100)
    reuse: I64 = one_of(0, 0, 10, 50)  # a new order takes a finished order's id
    duplicate: I64 = one_of(0, 0, 3, 10)  # or a resting order's
    dead: I64 = one_of(0, 5, 10, 25)  # an amendment is for a finished or unknown order
    same_order: I64 = one_of(0, 10, 40)  # or for the order of the last command
    ends: I64 = one_of(10, 25, 25, 70)  # or for the first or last order of a best level
    heads: I64 = one_of(50)  # of those, the first
    spared: I64 = one_of(0)  # how many of the first orders are left alone, to grow old
    invalid: I64 = one_of(0, 0, 1, 4)
    extreme: I64 = one_of(0, 0, 0, 2)  # a number is of any magnitude
    # the most resting orders before the stream turns to taking them away
    depth: I64 = one_of(8, 16, 30, 60)
    rising_ids: I64 = one_of(0)  # 1 if every new id must be above all earlier ones
    closing: I64 = one_of(0)  # a StreamEnding
    # New knobs go here, at the end.
    min_qty: I64 = one_of(0, 0, 0, 35)


KNOBS = dtype_of(Style).names or ()
TERM_KNOBS = [term.feature for term in PLACE_TERMS]
"""The chance that an order has a term is the knob that is named as its feature."""
AS_DRAWN = -1


class KnobChange:
    """Sets a knob part of the way through a stream. The knob AS_DRAWN resets them all."""

    step: I64
    knob: I64
    value: I64
