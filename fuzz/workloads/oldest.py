"""The oldest resting orders, in order of placement, from which amendments pick their target.

Ids rise with placement, so the window holds the lowest live ids, sorted, and `unseen` is the first
id that it has not yet considered.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from twinbook.engines.compiled.intrinsics import unsigned
from twinbook.engines.compiled.jit import inlined
from twinbook.engines.compiled.records import I64, Table
from twinbook.engines.fast.chains import find_order
from twinbook.engines.fast.store import NIL, Store

WINDOW = 512


class WindowState:
    length: I64
    unseen: I64


class Oldest(NamedTuple):
    ids: NDArray[np.int64]
    window: Table[WindowState]


@inlined
def refill(oldest: Oldest, store: Store, next_id: int) -> None:
    window = oldest.window[0]
    while window.length < WINDOW and window.unseen < next_id:
        oldest.ids[window.length] = window.unseen
        window.length += find_order(store, 0, window.unseen) != NIL
        window.unseen += 1


@inlined
def drop_if_finished(oldest: Oldest, store: Store, id: int) -> None:
    window = oldest.window[0]
    if id >= window.unseen or find_order(store, 0, id) != NIL:
        return
    place = 0
    for index in range(window.length):
        place += oldest.ids[index] < id
    if place < window.length and oldest.ids[place] == id:
        window.length -= 1
        for index in range(place, window.length):
            oldest.ids[unsigned(index)] = oldest.ids[unsigned(index + 1)]
