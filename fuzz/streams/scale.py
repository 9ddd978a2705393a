"""Streams that grow through the powers of two, so that a threshold anywhere gets crossed.

Each size is twice the last and comes half as often, so all get the same share of the time. A run
also goes through the sizes once early on (the first pass), so that large ones are not long delayed.
"""

import itertools
import math
import random
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from twinbook.engines.compiled.records import Rows, picked, zeroed
from twinbook.fuzz.streams.style import AS_DRAWN, KNOBS, TERM_KNOBS, KnobChange, StreamEnding
from twinbook.oracle.coverage.bounds import Bounds

SHALLOWEST_BOOK, SHORTEST_RUN, SHORTEST_CASCADE = 64, 512, 32
MOST_DOUBLINGS = 11  # the most times that a size is doubled
_FIRST_PASS_DOUBLINGS = 9
_STREAMS_PER_SIZE = 5
_SKIPPED_STREAMS = (11, 13, 14, 17, 19, 23, 27, 31, 39)
_SPARED = 6
_LARGEST_CROWD = 3000
# Each phase begins with the nameless one, which puts every knob back as it was drawn.
_KNOB_NUMBERS = {"": AS_DRAWN} | {knob: number for number, knob in enumerate(KNOBS)}

Knobs = Mapping[str, int]
Phase = tuple[int, Knobs]
"""A part of a stream: its number of commands, and the knobs that are set for it."""

_NO_COMMANDS: Knobs = dict.fromkeys(
    ("place", "cancel", "reduce", "replace", "move", "clear", "clock"), 0
)
_UNUSUAL = ("ioc", "fok", "market", "idle", "duplicate", "invalid", "extreme", "dead", "tiny_qty")
_HARMLESS = ("budget", "reserve")  # neither keeps a limit order from resting
_PLAIN: Knobs = {knob: 0 for knob in (*_UNUSUAL, *TERM_KNOBS) if knob not in _HARMLESS}
_BUILDING = {**_NO_COMMANDS, **_PLAIN, "place": 100, "cross": 0, "join": 0, "alias": 0}
_TAKING = {**_NO_COMMANDS, **_PLAIN, "place": 100, "cross": 100, "aimed": 100, "owners": 0}
_CANCELLING = {**_NO_COMMANDS, "cancel": 1, "dead": 0, "same_order": 0}
_AMENDING = {**_NO_COMMANDS, "place": 1, "replace": 600, "move": 200, "reduce": 200, "cross": 2}
_CHURNING = {"cancel": 60, "replace": 40, "cross": 15, "clear": 0}
_ONE_PRICE = {"width": 1, "join": 0, "drift": 0, "alias": 0, "idle": 0, "extreme": 0, "move": 0}

# In a burst, each of these knobs is either always on or always off.
_COMMON_TRAITS = "cross ioc idle dead same_order tiny_qty reuse ends heads buy join"
_RARE_TRAITS = "fok market post_only duplicate invalid"


class Size(NamedTuple):
    doublings: int
    is_first: bool  # in the first pass


def ruler_sequence(nth: int) -> int:
    """0, 1, 0, 2, 0, 1, 0, 3 and so on."""
    return ((nth + 1) & -(nth + 1)).bit_length() - 1


def skip_ahead(nth: int) -> int:
    """Skips some small streams during the first pass, to make up for the time id-churn takes."""
    for skipped in _SKIPPED_STREAMS:
        nth += nth >= skipped
    return nth


def size_for(nth: int, highest: int) -> Size:
    """`nth` counts the streams of one profile, from 0."""
    doublings, rest = divmod(nth, _STREAMS_PER_SIZE)
    if rest == 0 and doublings <= min(_FIRST_PASS_DOUBLINGS, highest):
        return Size(doublings, is_first=True)
    return Size(min(ruler_sequence(nth), highest), is_first=False)


def knob_changes(
    phases: list[Phase], throughout: Knobs, held: Mapping[str, object]
) -> tuple[Rows, int]:
    """The changes, and the length of the stream. Knobs that are `held` are not changed."""
    numbers, values, counts = list[int](), list[int](), list[int]()
    for _, knobs in phases:
        settings = {"": 0, **throughout, **knobs}
        numbers += map(_KNOB_NUMBERS.__getitem__, settings)
        values += settings.values()
        counts.append(len(settings))
    *starts, end = itertools.accumulate((length for length, _ in phases), initial=0)
    changes: Rows = zeroed(KnobChange, len(numbers))
    changes["step"], changes["knob"], changes["value"] = np.repeat(starts, counts), numbers, values
    if held:
        changes = picked(changes, ~np.isin(numbers, [_KNOB_NUMBERS[knob] for knob in held]))
    return changes, end


def _just_past(rng: random.Random, size: Size, smallest: int) -> int:
    return (smallest << size.doublings) + (3 if size.is_first else rng.choice((-1, 0, 1, 2, 3, 9)))


def _side_shape(rng: random.Random, shape: str, orders: int, room: int) -> Knobs:
    if shape == "queue":
        return {"width": 1}
    if shape == "few":
        return {"width": min(room, rng.choice((2, 5, 17)))}
    if shape == "scattered":
        return {"width": min(room, orders * rng.choice((1, 4, 50)))}
    return {"width": min(room, orders), "walk": rng.choice((1, -1))}


def _cancelling(rng: random.Random) -> Knobs:
    """Cancels of any order, or only of the first or only of the last in the best queue."""
    return {**_CANCELLING, "ends": rng.choice((0, 100)), "heads": rng.choice((0, 100))}


def deep_book(rng: random.Random, size: Size, bounds: Bounds) -> tuple[list[Phase], Knobs]:
    """Build one side deep and the other half as deep, work on both, and take them apart."""
    orders = min(_just_past(rng, size, SHALLOWEST_BOOK), max(2, bounds.max_resting * 2 // 3))
    shapes = ["queue", "ladder"]
    if not size.is_first:
        shapes = rng.choices(("queue", "ladder", "few", "scattered"), k=2)
    is_buy, counts = rng.random() < 0.5, (orders, orders // 2 + 1)
    # The side that needs more prices gets more of the range.
    needs = [1 if shape == "queue" else count for shape, count in zip(shapes, counts, strict=True)]
    span = min(bounds.max_price - bounds.min_price, 200 * orders)
    rooms = [max(1, span * need // sum(needs) - 1) for need in needs]
    lowest = max(bounds.min_price, min(1, bounds.max_price - span))
    centre = min(lowest + rooms[0 if is_buy else 1], bounds.max_price)
    sides = [
        (count, {"buy": 100 * (is_buy != bool(index)), **_side_shape(rng, shape, count, room)})
        for index, (count, shape, room) in enumerate(zip(counts, shapes, rooms, strict=True))
    ]
    work_length = max(60, orders // rng.choice((2, 8, 8)))
    work: Phase = (work_length, {**rng.choice(({}, _CHURNING, _AMENDING)), "cross": 4})
    phases: list[Phase] = [(count, {**_BUILDING, **side}) for count, side in sides]
    endings: list[Phase] = []
    for count, side in sides:
        taking = {**_TAKING, "buy": 100 - side["buy"], "width": 1}
        all_at_once: Phase = (2, {**taking, "sweep": count})
        cancelling = _cancelling(rng)
        near_a_power = (1 << rng.randrange(count.bit_length())) + rng.choice((-1, 0, 1))
        others: list[Phase] = [
            (3, {**taking, "sweep": max(1, near_a_power)}),
            (count // 2, {**taking, "reach": 3}),
            (rng.choice((count, sum(counts))), cancelling),
        ]
        endings.append(all_at_once if size.is_first else rng.choice([all_at_once, *others]))
    # Half the time the book is swept just as it was built, at exactly its size.
    middle = [work] if size.is_first or rng.random() < 0.5 else []
    if size.is_first:
        middle = [endings.pop(0), (sides[0][0] // 4, {**_BUILDING, **sides[0][1]}), *middle]
    throughout = {
        "centre": centre,
        "tick": 1,
        "width": min(max(rooms), orders),
        "depth": 4 * orders,
        "closing": StreamEnding.SWEEP,
    }
    return [*phases, *middle, *endings, (60, {})], throughout


def _burst(rng: random.Random) -> Knobs:
    """One kind of command, over and over, with each of its traits always there or never."""
    op = rng.choice(("place", "place", "cancel", "cancel", "replace", "replace", "move", "reduce"))
    rare = {trait: 100 * (rng.random() < 0.1) for trait in _RARE_TRAITS.split()}
    common = {trait: rng.choice((0, 100)) for trait in _COMMON_TRAITS.split()}
    return {**_NO_COMMANDS, op: 1, **common, **rare, "extreme": 0}


def _any_length(rng: random.Random, most: int) -> int:
    """Of any magnitude equally. Round numbers get no favour, since a limit may be any number."""
    return int(2 ** rng.uniform(1, math.log2(max(most, 2))))


def long_run(rng: random.Random, size: Size, bounds: Bounds) -> tuple[list[Phase], Knobs]:
    """A small book for a long time, often over a few old orders that come into play at the end."""
    length, phases = _just_past(rng, size, SHORTEST_RUN), []
    depth = 16 if size.is_first else rng.choice((10, 20, 40, 120, 280))
    throughout = {"depth": depth, "clear": 0, "closing": StreamEnding.SWEEP}
    if bounds.max_price - bounds.min_price > 1000 and (size.is_first or rng.random() < 0.5):
        far = {**_BUILDING, "symbols": 1, "width": 1, "tick": 1, "spared": 0}
        far |= {"lot": min(bounds.max_qty, 1000), "lots": 1}
        phases += [(_SPARED // 2, {**far, "buy": 100, "centre": bounds.min_price})]
        phases += [(_SPARED // 2, {**far, "buy": 0, "centre": bounds.max_price})]
        throughout |= {"spared": _SPARED, "extreme": 0}
    busy = {"cancel": 70, "cross": 30, "replace": 20, "move": 5, "reduce": 5}
    one_level = {**_ONE_PRICE, "cancel": 70, "replace": 5, "cross": 10}
    one_level |= {"tiny_qty": 100, "lot": min(bounds.max_qty, 50), "lots": 1}
    # Tables go wrong when they are crowded and entries come and go.
    crowd = min(bounds.max_resting, int(length / 2 ** rng.uniform(2, 4)), _LARGEST_CROWD)
    plateau = {"depth": crowd, "cancel": 45, "cross": 3, "scatter": 100, "reuse": 0, "ends": 5}
    phases.append((length, busy if size.is_first else rng.choice(({}, {}, one_level, plateau))))
    using_spared = {"spared": 0, "same_order": 0, "ends": 0, "join": 60}
    return [*phases, (20, {**using_spared, **_AMENDING}), (40, using_spared)], throughout


def waves(rng: random.Random, size: Size, bounds: Bounds) -> tuple[list[Phase], Knobs]:
    """Repeatedly build up orders and remove them in one way, with bursts of one command between."""
    total = left = _just_past(rng, size, SHORTEST_RUN) // (4 if size.is_first else 1)
    phases: list[Phase] = []
    while left > 0:
        count = _any_length(rng, min(left, total // 2) if rng.random() < 0.3 else 200)
        count = rng.randint(2, 130) if rng.random() < 0.3 else count
        if rng.random() < 0.4:
            wave: list[Phase] = [(count, _burst(rng)), (rng.choice((1, 3, 10)), {"dead": 0})]
        else:
            wave = _wave(rng, count, bounds)
        phases += wave
        left -= sum(length for length, _ in wave)
    return phases, {"depth": total, "closing": StreamEnding.SWEEP}


def _wave(rng: random.Random, count: int, bounds: Bounds) -> list[Phase]:
    buy, room = rng.choice((0, 100)), min(bounds.max_price - bounds.min_price + 1, 2**20)
    kind_of_side = rng.choice(("queue", "ladder", "ladder", "few", "scattered"))
    shape = _side_shape(rng, kind_of_side, count, room)
    building: Phase = (count, {**_BUILDING, **shape, "buy": buy, "tick": 1})
    taking = {**_TAKING, "buy": 100 - buy, "sweep": count + rng.choice((0, 0, 1000)), "aimed": 70}
    taker: Phase = (1, {**_BUILDING, "buy": 100 - buy})
    by_amending = {**taking, "place": 0, "same_order": 100}
    kind = rng.choice(("ioc", "ioc", "fok", "market"))
    endings: list[list[Phase]] = [
        [(1, taking)],
        [(1, {**taking, kind: 100})],
        [(1, {**taking, kind: 100})],
        [taker, (1, {**by_amending, "replace": 1})],
        [taker, (1, {**by_amending, "replace": 1}), (1, {**by_amending, "move": 1})],
        [(count, {**taking, "sweep": 1, "aimed": 100})],
        [(count + 9, _cancelling(rng))],
    ]
    return [building, *rng.choice(endings), (rng.choice((0, 2, 12)), {})]


def cascades(rng: random.Random, size: Size, bounds: Bounds) -> tuple[list[Phase], Knobs]:
    """One command fires many stops, another refills an iceberg often, and a third expires many."""
    count, buy = _just_past(rng, size, SHORTEST_CASCADE), rng.choice((0, 100))
    room = min(bounds.max_price - bounds.min_price + 1, 2**20)
    makers, takers = {**_BUILDING, "buy": buy}, {**_TAKING, "buy": 100 - buy, "sweep": 1}
    ladder = {**makers, "width": min(room, count + 1), "walk": 1}
    stops = {**_BUILDING, "buy": 100 - buy, "stop": 100, "market": rng.choice((0, 100))}
    stops |= {"chain": 100 if size.is_first else rng.choice((0, 100)), "owners": 0}
    iceberg = {**makers, "iceberg": 100, "parts": count, "lot": min(bounds.max_qty, count)}
    expiring = {"expiry": 100, "lifetime": rng.choice((1, 4, count)), "stop": rng.choice((0, 30))}
    waves: list[list[Phase]] = [
        [(count + 1, ladder), (count, stops), (3, takers)],
        [(3, {**iceberg, "lots": 1}), (2, {**takers, "sweep": 999, "fok": rng.choice((0, 100))})],
        [
            (count, {**_BUILDING, **expiring}),
            (rng.choice((0, count)), _CANCELLING),
            (8, {**_NO_COMMANDS, **expiring, "clock": 1}),
        ],
    ]
    phases = [phase for wave in waves for phase in (*wave, (5, {}))]
    centre = min(bounds.min_price + count + 2, bounds.max_price)
    return phases, {"depth": 4 * count, "centre": centre, "tick": 1, "closing": StreamEnding.SWEEP}
