"""Streams that grow through the powers of two, so that a threshold anywhere gets crossed.

Sizes follow the marks of a ruler: each is twice the last and comes half as often, so all get the
same share of the time. A run first climbs the sizes once, quickly, so as not to wait for the large.
"""

import random
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from twinbook.engines.compiled.records import Rows, dtype_of
from twinbook.fuzz.streams.style import AS_DRAWN, KNOBS, Closing, Cue
from twinbook.oracle.situations.fence import Bounds

SHALLOWEST_BOOK, SHORTEST_RUN = 64, 512
HIGHEST_RUNG = 11
_FIRST_CLIMB = 9
_TURNS_PER_RUNG = 5

Knobs = Mapping[str, int]
Act = tuple[int, Knobs]
"""So many commands, with these knobs turned."""

_ONLY: Knobs = dict.fromkeys(("place", "cancel", "reduce", "replace", "move", "clear"), 0)
_PLAIN: Knobs = dict.fromkeys(
    ("ioc", "fok", "market", "post_only", "duplicate", "invalid", "extreme", "dead", "nibble"), 0
)
_BUILDING = {**_ONLY, **_PLAIN, "place": 100, "cross": 0, "join": 0, "alias": 0}
_TAKING = {**_ONLY, **_PLAIN, "place": 100, "cross": 100, "aimed": 100, "owners": 0}
_CANCELLING = {**_ONLY, "place": 1, "cancel": 1000, "dead": 1, "same_order": 0}
_AMENDING = {**_ONLY, "place": 1, "replace": 600, "move": 200, "reduce": 200, "cross": 2}
_CHURNING = {"cancel": 60, "replace": 40, "cross": 15, "clear": 0}


class Size(NamedTuple):
    rung: int
    is_first: bool  # on the first climb


def size_for(turn: int, highest: int) -> Size:
    """`turn` counts the streams of one profile, from 0."""
    rung, rest = divmod(turn, _TURNS_PER_RUNG)
    if rest == 0 and rung <= min(_FIRST_CLIMB, highest):
        return Size(rung, is_first=True)
    return Size(min(((turn + 1) & -(turn + 1)).bit_length() - 1, highest), is_first=False)


def cues_of(acts: list[Act], throughout: Knobs, held: Mapping[str, object]) -> tuple[Rows, int]:
    """The cues, and the length of the stream. Knobs that are `held` are not turned."""
    cues, step = [], 0
    for length, knobs in acts:
        turned = {**throughout, **knobs}.items()
        cues += [
            (step, AS_DRAWN, 0),
            *((step, KNOBS.index(k), v) for k, v in turned if k not in held),
        ]
        step += length
    return np.array(cues, dtype_of(Cue)), step


def _just_past(dice: random.Random, size: Size, smallest: int) -> int:
    return (smallest << size.rung) + (3 if size.is_first else dice.choice((-1, 0, 1, 2, 3, 9)))


def _side_shape(dice: random.Random, shape: str, orders: int, room: int) -> Knobs:
    if shape == "queue":
        return {"width": 1}
    if shape == "few":
        return {"width": min(room, dice.choice((2, 5, 17)))}
    if shape == "scattered":
        return {"width": min(room, orders * dice.choice((1, 4, 50)))}
    return {"width": min(room, orders), "walk": dice.choice((1, -1))}


def deep_book(dice: random.Random, size: Size, bounds: Bounds) -> tuple[list[Act], Knobs]:
    """Build one side deep and the other half as deep, work on both, and take them apart."""
    orders = min(_just_past(dice, size, SHALLOWEST_BOOK), max(2, bounds.max_resting * 2 // 3))
    shapes = (
        ["queue", "ladder"]
        if size.is_first
        else dice.choices(("queue", "ladder", "few", "scattered"), k=2)
    )
    is_buy, counts = dice.random() < 0.5, (orders, orders // 2 + 1)
    # The side that needs more prices gets more of the range.
    needs = [1 if shape == "queue" else count for shape, count in zip(shapes, counts, strict=True)]
    span = min(bounds.max_price - bounds.min_price, 200 * orders)
    rooms = [max(1, span * need // sum(needs) - 1) for need in needs]
    lowest = max(bounds.min_price, min(1, bounds.max_price - span))
    centre = min(lowest + rooms[0 if is_buy else 1], bounds.max_price)
    sides = [
        (count, {"buy": 100 * (is_buy != bool(index)), **_side_shape(dice, shape, count, room)})
        for index, (count, shape, room) in enumerate(zip(counts, shapes, rooms, strict=True))
    ]
    work: Act = (
        max(60, orders // dice.choice((2, 8, 8))),
        {**dice.choice(({}, _CHURNING, _AMENDING)), "cross": 4},
    )
    acts: list[Act] = [(count, {**_BUILDING, **side}) for count, side in sides]
    endings: list[Act] = []
    for count, side in sides:
        taking = {**_TAKING, "buy": 100 - side["buy"], "width": 1}
        all_at_once: Act = (2, {**taking, "sweep": count})
        ends = {"ends": dice.choice((0, 100)), "heads": dice.choice((0, 100))}
        others: list[Act] = [
            (
                3,
                {
                    **taking,
                    "sweep": max(
                        1, (1 << dice.randrange(count.bit_length())) + dice.choice((-1, 0, 1))
                    ),
                },
            ),
            (count // 2, {**taking, "reach": 3}),
            (count, {**_CANCELLING, **ends}),
        ]
        endings.append(all_at_once if size.is_first else dice.choice([all_at_once, *others]))
    # Half the time the book is swept just as it was built, at exactly its size.
    middle = [work] if size.is_first or dice.random() < 0.5 else []
    if size.is_first:
        middle = [endings.pop(0), (sides[0][0] // 4, {**_BUILDING, **sides[0][1]}), *middle]
    throughout = {
        "centre": centre,
        "tick": 1,
        "width": min(max(rooms), orders),
        "depth": 4 * orders,
        "closing": Closing.SWEEP,
    }
    return [*acts, *middle, *endings, (60, {})], throughout


def long_run(dice: random.Random, size: Size, bounds: Bounds) -> tuple[list[Act], Knobs]:
    """A small book for a long time, often in spells of one kind of command, over two old orders."""
    left, acts = _just_past(dice, size, SHORTEST_RUN), []
    depth = 12 if size.is_first else dice.choice((8, 20, 40, 120, 280))
    throughout = {"depth": depth, "clear": 0, "closing": Closing.SWEEP}
    if bounds.max_price - bounds.min_price > 1000 and (size.is_first or dice.random() < 0.5):
        far = {
            **_BUILDING,
            "symbols": 1,
            "width": 1,
            "tick": 1,
            "lot": min(bounds.max_qty, 1000),
            "lots": 1,
            "anchors": 0,
        }
        acts += [
            (1, {**far, "buy": 100, "centre": bounds.min_price}),
            (1, {**far, "buy": 0, "centre": bounds.max_price}),
        ]
        throughout |= {"anchors": 2, "extreme": 0}
    if size.is_first or dice.random() < 0.5:
        acts.append(
            (
                left,
                {"cancel": 70, "cross": 30, "replace": 20, "move": 5, "reduce": 5}
                if size.is_first
                else {},
            )
        )
        left = 0
    while left > 0:
        spell = dice.choice(({}, {}, _BUILDING, _TAKING, _CANCELLING, _AMENDING))
        length = min(left, 1 + int(2 ** dice.uniform(2, 8 if spell else left.bit_length())))
        acts.append((length, spell))
        left -= length
    return [*acts, (1, {"anchors": 0})], throughout
