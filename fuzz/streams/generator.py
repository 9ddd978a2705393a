"""Makes up a whole stream, playing it on the fast book as it goes so that it can aim.

The fast book cannot steer a stream away from its own bugs: up to its first wrong answer, it stands
exactly where the reference does.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from twinbook.engines.compiled.codes import EventKind, Op, RuleCodes
from twinbook.engines.compiled.jit import inlined, kernel, subroutine, types_fixed
from twinbook.engines.compiled.records import Table, dtype_of, zeroed
from twinbook.engines.fast.commands import execute
from twinbook.engines.fast.driver import FastDriver
from twinbook.engines.fast.store import Store
from twinbook.engines.flow import CommandRow, Flow
from twinbook.engines.rules import LARGEST, Rules
from twinbook.engines.transcript import Tape
from twinbook.fuzz.streams.aiming import any_price, price_near
from twinbook.fuzz.streams.commands import Memory, blank, make_amendment, make_place, spoil
from twinbook.fuzz.streams.dice import Dice, below, chance, magnitude, roll
from twinbook.fuzz.streams.style import ANY, Bounds, Style

_MOST_OWNERS = 1 << 20
MOST_SYMBOLS = 16


@subroutine
def _fit_style(dice: Dice, style: Style, bounds: Bounds, memory: Memory) -> None:
    """Draw what was left to chance, and bring the knobs within bounds."""
    half_range = max(1, bounds.max_price // 2 - bounds.min_price // 2)
    style.width = min(style.width, half_range)
    widest_tick = max(1, half_range // (style.width + 2))
    style.tick = magnitude(dice, widest_tick) if style.tick == ANY else min(style.tick, widest_tick)
    centre = any_price(dice, bounds) if style.centre == ANY else style.centre
    margin = style.tick * below(dice, style.width + 1)
    lowest = price_near(bounds, bounds.min_price, margin)
    style.centre = max(lowest, min(centre, price_near(bounds, bounds.max_price, -margin)))
    lot = magnitude(dice, bounds.max_qty) if style.lot == ANY else style.lot
    style.lot = min(lot, bounds.max_qty)
    style.lots = min(style.lots, bounds.max_qty // style.lot)
    if style.id_step == ANY:
        style.id_step = magnitude(dice, max(1, (bounds.max_id - bounds.min_id) // 4))
    first_id = magnitude(dice, bounds.max_id) if style.first_id == ANY else style.first_id
    memory.next_id = max(bounds.min_id, min(first_id, bounds.max_id))
    memory.last_id = memory.touched_id = memory.old_id = memory.next_id
    far_owners = chance(dice, 4 * style.extreme)
    memory.first_owner = magnitude(dice, LARGEST - _MOST_OWNERS) - 1 if far_owners else 1


@inlined
def _draw_op(dice: Dice, style: Style, resting: int) -> int:
    if resting == 0 and not chance(dice, style.dead):
        return Op.PLACE
    cancels = style.cancel * (3 if resting >= style.depth else 1)
    draw = below(dice, 100 + cancels + style.reduce + style.replace + style.move + style.clear)
    op = Op.PLACE.value
    # Counted without branches, in the order of Op.
    for weight in (100, cancels, style.reduce, style.replace, style.move):
        draw -= weight
        op += draw >= 0
    return op


@types_fixed
@kernel
def fill_stream(
    store: Store,
    rules: RuleCodes,
    tape: Tape,
    bounds: Bounds,
    choices: NDArray[np.int64],
    state: Any,
    seed: int,
    commands: Table[CommandRow],
) -> int:
    """Write a stream into `commands`. Gives the number of symbols that it ranges over."""
    all_dice, knobs, styles, memories = state
    dice, style, memory = all_dice[0], styles[0], memories[0]
    dice.state = seed
    dice.state = roll(dice)
    for knob in range(len(knobs)):
        knobs[knob] = choices[knob, below(dice, choices.shape[1])]
    _fit_style(dice, style, bounds, memory)
    for step in range(len(commands)):
        command = commands[step]
        blank(command)
        command.op = _draw_op(dice, style, store.counters[0].resting)
        command.symbol = below(dice, style.symbols)
        if command.op == Op.PLACE:
            make_place(store, dice, style, bounds, memory, command)
        elif command.op != Op.CLEAR:
            make_amendment(store, dice, style, bounds, memory, command)
        _remember(dice, memory, commands, step, bounds)
        if chance(dice, style.invalid):
            spoil(dice, rules, command)
        tape.used[0].events = 0
        execute(store, rules, tape, step, command)
        if tape.used[0].events > 0:
            event = tape.events[below(dice, tape.used[0].events)]
            memory.touched_id = event.maker if event.kind == EventKind.TRADE else event.id
    return int(style.symbols)


@inlined
def _remember(
    dice: Dice, memory: Memory, commands: Table[CommandRow], step: int, bounds: Bounds
) -> None:
    memory.last_id = max(bounds.min_id, commands[step].id)
    memory.old_id = max(bounds.min_id, commands[below(dice, step + 1)].id)


class StreamGenerator:
    """The same arguments always give the same stream."""

    def __init__(self) -> None:
        self._book = FastDriver()
        knobs = np.zeros(dtype_of(Style).itemsize // 8, np.int64)
        self._state = (zeroed(Dice, 1), knobs, knobs.view(dtype_of(Style)), zeroed(Memory, 1))
        self._dtype = dtype_of(CommandRow)
        self._roomy_store: Any = None
        self._room = 0

    def generate(
        self, seed: int, choices: NDArray[np.int64], rules: Rules, bounds: Bounds, length: int
    ) -> Flow:
        book = self._book
        book.reset(rules)
        if book.store is not self._roomy_store or length > self._room:
            book.recorder.rewind(0)
            book.reserve(length + 1, MOST_SYMBOLS)
            self._roomy_store, self._room = book.store, length
        rows = np.empty(length, self._dtype)
        tape = book.recorder.tape
        symbols = fill_stream(
            book.store, book.rules, tape, bounds, choices, self._state, seed, rows
        )
        return Flow(rows, range(symbols))
