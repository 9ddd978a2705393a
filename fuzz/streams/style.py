"""The knobs that give one stream its character."""

from enum import IntEnum

from twinbook.engines.compiled.records import I64, dtype_of

ANY = -1
"""As a knob's value: a number of any magnitude that the bounds allow, drawn for each stream."""


class StreamEnding(IntEnum):
    """How a stream ends, so that a queue which the engine does not show is seen to trade."""

    NONE = 0
    SWEEP = 1  # the trades name their makers, in order
    NIBBLE = 2  # they do not: take the first of a queue, then cancel the last and see what goes


class Style:
    # How often each command comes, as weights.
    place: I64
    cancel: I64
    reduce: I64
    replace: I64
    move: I64
    clear: I64
    clock: I64
    # The rest are chances in percent, unless they say otherwise.
    buy: I64
    cross: I64
    idle: I64  # an order that is not aimed to cross may be ioc, fok or at market all the same
    ioc: I64
    fok: I64
    market: I64
    budget: I64  # of a market fok
    post_only: I64
    reserve: I64
    iceberg: I64
    parts: I64  # the most that an iceberg has
    stop: I64
    chain: I64  # a stop is fired by the one before it, and takes the level that fires the next
    expires: I64
    lifetime: I64  # the longest, in beats
    beat: I64  # a time
    owners: I64  # how many; with none, no order has an owner
    ownerless: I64
    signed: I64  # an amendment names an owner
    symbols: I64  # how many
    centre: I64  # a price
    tick: I64  # the distance between prices
    width: I64  # in ticks
    join: I64  # a price is that of a resting order, or one off
    alias: I64  # a price or an id is a power of two away from a resting order's
    drift: I64  # the centre moves a tick: up, or down if this is negative
    walk: I64  # 1 or -1: each price is a tick further from the centre than the last, or nearer
    lot: I64  # a quantity
    lots: I64  # the most in an unaimed order
    aimed: I64  # a quantity is exactly some orders, levels or a side, or one lot off
    reach: I64  # the most makers that an aimed taker usually goes through
    sweep: I64  # if not zero, exactly how many it goes through
    nibble: I64  # a taker is for a lot or two, however large the makers
    first_id: I64
    id_step: I64
    scatter: I64  # an id is any at all. Evenly spaced ones seldom collide in a hash table
    reuse: I64  # a new order takes a finished order's id
    duplicate: I64  # or a resting order's
    dead: I64  # an amendment is for a finished or unknown order
    same_order: I64  # or for the order of the last command
    ends: I64  # or for the first or last order of a best level
    heads: I64  # of those, the first
    anchors: I64  # how many of the first orders are left alone, to grow old
    invalid: I64
    extreme: I64  # a number is of any magnitude
    depth: I64  # the most resting orders before the stream turns to taking them away
    rising_ids: I64  # 1 if every new id must be above all earlier ones
    closing: I64  # a StreamEnding


KNOBS = dtype_of(Style).names or ()
AS_DRAWN = -1


class KnobChange:
    """Turns a knob part of the way through a stream. AS_DRAWN turns them all back."""

    step: I64
    knob: I64
    value: I64
