"""One symbol of exchange-core's flow. It reacts to its own trades, so the fast book is in the loop.

The order of the random draws is part of the format, oddities and all.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from twinbook.engines.compiled.codes import BUY, SELL, CauseCode, EventKind, Op, RuleCodes, Tif
from twinbook.engines.compiled.jit import inlined, interpretable, kernel, types_fixed
from twinbook.engines.compiled.records import I64, Flag, Table
from twinbook.engines.fast.chains import find_order
from twinbook.engines.fast.commands import execute
from twinbook.engines.fast.store import Store, price_of
from twinbook.engines.model.flow import CommandRow
from twinbook.engines.model.transcript import Tape
from twinbook.fuzz.workloads.java_random import JavaRandom, next_double, next_int, next_long
from twinbook.fuzz.workloads.oldest import WINDOW, Oldest, drop_if_finished, refill


class PriceWalk:
    last: I64
    spread: I64
    low: I64
    high: I64
    drift: I64
    next_id: I64
    warmed: Flag


class SideCount:
    """One side's totals when they were last counted. As in the original, they may be stale."""

    orders: I64
    volume: I64


class GeneratorState(NamedTuple):
    randoms: Table[JavaRandom]
    walks: Table[PriceWalk]
    counts: Table[SideCount]
    oldest: Oldest
    uids: NDArray[np.int64]
    target: int
    avalanche: bool


@inlined
def _open(state: GeneratorState) -> None:
    random, walk = state.randoms[0], state.walks[0]
    walk.last = int(10.0 ** (3.3 + next_double(random) * 1.5 + next_double(random) * 1.5))
    walk.spread = min(int(walk.last * 0.05), 10_000)
    walk.low, walk.high = walk.last - 5 * walk.spread, walk.last + 5 * walk.spread
    walk.drift, walk.next_id, walk.warmed = 0, 1, False
    state.oldest.window[0].length, state.oldest.window[0].unseen = 0, 1
    for side in (BUY, SELL):
        state.counts[side].orders = state.counts[side].volume = 0


@inlined
def _draw_side(state: GeneratorState) -> int:
    return BUY if next_int(state.randoms[0], 4) + state.walks[0].drift >= 2 else SELL


@inlined
def _draw_size(random: JavaRandom, sides: int) -> int:
    return 1 + next_int(random, sides) * next_int(random, sides) * next_int(random, sides)


@inlined
def _start_order(state: GeneratorState, command: CommandRow) -> None:
    command.op, command.side, command.id = Op.PLACE, _draw_side(state), state.walks[0].next_id
    command.has_owner, command.owner = True, state.uids[next_int(state.randoms[0], len(state.uids))]
    state.walks[0].next_id += 1


@inlined
def _finish_resting(state: GeneratorState, command: CommandRow) -> None:
    random, walk = state.randoms[0], state.walks[0]
    nearness = next_double(random)
    deviation, total = 1 + int(nearness * nearness * walk.spread), 0
    for _ in range(4):
        total += next_int(random, deviation)
    distance = abs(total // 4 * 2 - deviation)
    command.has_price = True
    command.price = walk.last + (distance if command.side == SELL else -distance)
    command.qty = _draw_size(random, 6)
    if command.side == BUY:
        command.has_reserve, command.reserve = True, walk.high


@inlined
def _finish_immediate(state: GeneratorState, command: CommandRow) -> None:
    random, walk, counts = state.randoms[0], state.walks[0], state.counts
    limit = walk.high if command.side == BUY else walk.low
    if state.avalanche:
        draw = next_long(random)
        command.qty = 1 + (draw if draw >= 0 else -1 - draw) % (counts[command.side].volume + 1)
        # The sell volume for a buy too, as in the original.
        counts[command.side].volume = max(counts[SELL].volume - command.qty, 0)
    elif next_int(random, 32) == 0:
        command.tif, command.qty = Tif.FOK, _draw_size(random, 8)
        command.has_budget, command.budget_low = True, command.qty * limit
        return
    else:
        command.qty = _draw_size(random, 6)
    command.tif, command.has_price, command.price = Tif.IOC, True, limit


@inlined
def _amend(state: GeneratorState, store: Store, kind: int, command: CommandRow) -> int:
    """Gives the side of the order that it picks."""
    random, walk = state.randoms[0], state.walks[0]
    command.id = state.oldest.ids[next_int(random, state.oldest.window[0].length)]
    order = store.orders[find_order(store, 0, command.id)]
    level = store.levels[order.level]
    command.has_owner, command.owner = True, order.owner
    if kind == 2:
        command.op = Op.CANCEL
    elif kind == 3:
        command.op, command.qty = Op.REDUCE, 1 + next_int(random, order.qty)
    else:
        pull = (walk.last - price_of(level)) * 0.01
        step = math.ceil(pull) if pull > 0 else math.floor(pull)
        if pull == 0:
            step = 2 * next_int(random, 2) - 1
        command.op, command.has_price = Op.MOVE, True
        command.price = min(price_of(level) + step, walk.high)
    return level.lane


@inlined
def _draw_command(state: GeneratorState, store: Store, is_fill: bool, command: CommandRow) -> int:
    """Gives the side of the command's order."""
    walk, half, lack = state.walks[0], state.target // 2, 1
    if not is_fill:
        lack = half - state.counts[_draw_side(state)].orders
        is_urgent = not walk.warmed or lack > min(WINDOW, half * 3 // 4)
        kind = next_int(state.randoms[0], 40 if lack <= 0 else 2 if is_urgent else 10)
        walk.warmed |= lack <= 0
        if kind >= 2 and state.oldest.window[0].length > 0:
            return _amend(state, store, kind, command)
    _start_order(state, command)
    if lack > 0:
        _finish_resting(state, command)
    else:
        _finish_immediate(state, command)
    return command.side


@inlined
def _react(state: GeneratorState, store: Store, tape: Tape, index: int) -> None:
    walk = state.walks[0]
    recount = index > 0 and index % min(WINDOW, state.target + 1) == 0
    for number in range(tape.used[0].events):
        event = tape.events[number]
        drop_if_finished(state.oldest, store, event.id)
        recount |= event.cause == CauseCode.UNFILLED
        if event.kind == EventKind.TRADE:
            drop_if_finished(state.oldest, store, event.maker)
            walk.last = max(walk.low, min(event.price, walk.high))
            if event.price <= walk.low or event.price >= walk.high:
                walk.drift = 1 if event.price <= walk.low else -1
    refill(state.oldest, store, walk.next_id)
    if recount:
        for side in (BUY, SELL):
            state.counts[side].orders = store.lanes[side].count
            state.counts[side].volume = store.lanes[side].total


@interpretable("commands")
@types_fixed
@kernel
def fill_symbol(
    state: GeneratorState,
    store: Store,
    rules: RuleCodes,
    tape: Tape,
    commands: Table[CommandRow],
    sides: NDArray[np.int8],
) -> None:
    """Write the flow into `commands`, which are all zero, and each one's side into `sides`."""
    _open(state)
    for index in range(len(commands)):
        sides[index] = _draw_command(state, store, index < state.target, commands[index])
        tape.used[0].events = 0
        execute(store, rules, tape, 0, commands[index])
        _react(state, store, tape, index)
