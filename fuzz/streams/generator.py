"""Makes up a whole stream, playing it on the fast book as it goes so that it can aim.

The fast book cannot steer a stream away from its own bugs: up to its first wrong answer, it stands
exactly where the reference does.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from twinbook.engines.compiled.codes import EventKind, Op
from twinbook.engines.compiled.jit import inlined, kernel, subroutine, types_fixed
from twinbook.engines.compiled.records import Rows, Table, dtype_of, zeroed
from twinbook.engines.model.flow import CommandRow, Flow
from twinbook.engines.model.rules import Rules
from twinbook.engines.model.transcript import Tape
from twinbook.fuzz.streams.advanced_orders import (
    add_advanced_terms,
    keep_parts_few,
    make_clock,
    spoil_advanced_terms,
)
from twinbook.fuzz.streams.aiming import any_price, price_near
from twinbook.fuzz.streams.closing import make_closing
from twinbook.fuzz.streams.commands import StreamState, blank, make_amendment, make_place, spoil
from twinbook.fuzz.streams.rng import Rng, below, chance, magnitude, roll
from twinbook.fuzz.streams.style import ANY, AS_DRAWN, KNOBS, KnobChange, StreamEnding, Style
from twinbook.oracle.coverage.bounds import Bounds, is_inside
from twinbook.oracle.coverage.classifier import TrackedBook, TrackedBookPool, perform
from twinbook.oracle.coverage.describe import features_of
from twinbook.oracle.coverage.history import begin, pairs_lived
from twinbook.oracle.coverage.situations import Trace

_MOST_OWNERS = 64
_MOST_REFUSALS = 200
_CLOSING_COMMANDS = 150
MOST_SYMBOLS = 16


@subroutine
def _fit_style(rng: Rng, style: Style, bounds: Bounds, memory: StreamState, length: int) -> None:
    """Draw what was left to chance, and bring the knobs within bounds."""
    half_range = max(1, bounds.max_price // 2 - bounds.min_price // 2)
    style.width = min(style.width, half_range)
    widest_tick = max(1, half_range // (style.width + 2))
    style.tick = magnitude(rng, widest_tick) if style.tick == ANY else min(style.tick, widest_tick)
    centre = any_price(rng, bounds) if style.centre == ANY else style.centre
    margin = style.tick * below(rng, style.width + 1)
    lowest = price_near(bounds, bounds.min_price, margin)
    style.centre = max(lowest, min(centre, price_near(bounds, bounds.max_price, -margin)))
    lot = magnitude(rng, bounds.max_qty) if style.lot == ANY else style.lot
    style.lot = min(lot, bounds.max_qty)
    style.lots = min(style.lots, bounds.max_qty // style.lot)
    if style.beat == ANY:
        style.beat = magnitude(rng, max(1, bounds.latest_time >> 14))
    if style.id_step == ANY:
        style.id_step = magnitude(rng, max(1, (bounds.max_id - bounds.min_id) // 4))
    first_id = magnitude(rng, bounds.max_id) if style.first_id == ANY else style.first_id
    if style.rising_ids:
        share = (bounds.max_id - bounds.min_id) // 4
        style.id_step = max(1, min(style.id_step, share // length))
        first_id = min(first_id, bounds.min_id + share)
    style.depth = min(style.depth, bounds.max_resting)
    memory.next_id = max(bounds.min_id, min(first_id, bounds.max_id))
    memory.chain_rank = 0
    memory.last_id = memory.touched_id = memory.old_id = memory.next_id
    far_owners = chance(rng, 4 * style.extreme)
    memory.first_owner = (
        magnitude(rng, max(1, bounds.max_id - _MOST_OWNERS)) - 1 if far_owners else 1
    )


@inlined
def _draw_op(rng: Rng, style: Style, resting: int) -> int:
    weights = style.place + style.cancel + style.reduce + style.replace + style.move
    if style.clock > 0 and below(rng, weights + style.clock) < style.clock:
        return Op.CLOCK
    if weights == 0 or (resting == 0 and not chance(rng, style.dead)):
        return Op.PLACE
    # A crowded book is thinned by cancels as well as takers, or by cancels alone if it has none.
    cancels = style.cancel * (1 if resting < style.depth else 3 if style.cross > 0 else 20)
    draw = below(
        rng, style.place + cancels + style.reduce + style.replace + style.move + style.clear
    )
    op = Op.PLACE.value
    # Counted without branches, in the order of Op.
    for weight in (style.place, cancels, style.reduce, style.replace, style.move):
        draw -= weight
        op += draw >= 0
    return op


@inlined
def _make(
    stage: TrackedBook,
    rng: Rng,
    style: Style,
    bounds: Bounds,
    memory: StreamState,
    command: CommandRow,
) -> None:
    if chance(rng, abs(style.drift)):
        style.centre = price_near(
            bounds, style.centre, style.tick if style.drift > 0 else -style.tick
        )
    command.op = _draw_op(rng, style, stage.store.counters[0].resting)
    command.symbol = below(rng, style.symbols)
    if command.op == Op.PLACE:
        make_place(stage.store, rng, style, bounds, memory, command)
        if style.iceberg | style.stop | style.expires:
            add_advanced_terms(stage.store, rng, style, bounds, memory, command)
    elif command.op == Op.CLOCK:
        make_clock(stage.store, rng, style, bounds, command)
    elif command.op != Op.CLEAR:
        make_amendment(stage.store, rng, style, bounds, memory, command)
    has_terms = command.has_display or command.has_stop or command.has_time
    if chance(rng, style.invalid):
        if has_terms and chance(rng, 60):
            spoil_advanced_terms(stage.store, rng, stage.rules, command)
        else:
            spoil(rng, stage.rules, command)
    if has_terms or stage.store.counters[0].has_had_terms:
        keep_parts_few(stage.store, style, command)


@inlined
def _remember(
    rng: Rng,
    memory: StreamState,
    bounds: Bounds,
    commands: Table[CommandRow],
    step: int,
    tape: Tape,
) -> None:
    memory.last_id = max(bounds.min_id, commands[step].id)
    memory.old_id = max(bounds.min_id, commands[below(rng, step + 1)].id)
    if tape.used[0].events > 0:
        event = tape.events[below(rng, tape.used[0].events)]
        memory.touched_id = event.maker if event.kind == EventKind.TRADE else event.id


@inlined
def _follow_cues(cues: Table[KnobChange], cue: int, step: int, knobs: Any, drawn: Any) -> int:
    while cue < len(cues) and cues[cue].step <= step:
        if cues[cue].knob != AS_DRAWN:
            knobs[cues[cue].knob] = cues[cue].value
        for knob in range(len(knobs) if cues[cue].knob == AS_DRAWN else 0):
            knobs[knob] = drawn[knob]
        cue += 1
    return cue


@types_fixed
@kernel
def fill_stream(
    stage: TrackedBook,
    bounds: Bounds,
    avoided: NDArray[np.int64],
    choices: NDArray[np.int64],
    cues: Table[KnobChange],
    state: Any,
    seed: int,
    length: int,
    commands: Table[CommandRow],
    features: NDArray[np.int64],
    outcome_features: NDArray[np.int64],
) -> tuple[int, int]:
    """Write a stream into `commands`, and give the number of its commands and of its symbols.

    If `features` has room, each command is described there, and drawn again if it is out of
    bounds or avoided.
    """
    rngs, knobs, drawn, styles, memories = state
    rng, style, memory = rngs[0], styles[0], memories[0]
    rng.state = seed
    rng.state = roll(rng)
    for knob in range(len(knobs)):
        knobs[knob] = choices[knob, below(rng, choices.shape[1])]
    _fit_style(rng, style, bounds, memory, len(commands))
    for knob in range(len(knobs)):
        drawn[knob] = knobs[knob]
    begin(stage.history)
    step = refusals = cue = 0
    while step < len(commands) and refusals < _MOST_REFUSALS:
        cue = _follow_cues(cues, cue, step, knobs, drawn)
        command = commands[step]
        blank(command)
        if step < length:
            _make(stage, rng, style, bounds, memory, command)
        elif style.closing == StreamEnding.NONE or not make_closing(
            stage.store, style, bounds, memory, step + refusals, command
        ):
            break
        if len(features) > 0:
            features[step] = features_of(stage.store, stage.rules, stage.history, step, command)
            if not is_inside(
                bounds, avoided, command, features[step], stage.store.counters[0].resting
            ):
                refusals += 1
                continue
        perform(stage, step, command, features[step] if len(features) > 0 else 0)
        if len(features) > 0:
            outcome_features[step] = stage.history.present[0].outcome_features
        _remember(rng, memory, bounds, commands, step, stage.tape)
        step, refusals = step + 1, 0
    return step, int(style.symbols)


class StreamSpec(NamedTuple):
    choices: NDArray[np.int64]
    cues: Rows
    length: int
    rules: Rules
    bounds: Bounds
    avoided: NDArray[np.int64]
    described: bool  # needed if anything is avoided, or the bounds are not just the rules'
    closes: bool


class StreamGenerator:
    """The same arguments always give the same stream."""

    def __init__(self) -> None:
        self._stagehand = TrackedBookPool()
        knobs = np.zeros(len(KNOBS), np.int64)
        self._state = (
            zeroed(Rng, 1),
            knobs,
            knobs.copy(),
            knobs.view(dtype_of(Style)),
            zeroed(StreamState, 1),
        )
        self._dtype = dtype_of(CommandRow)

    def generate(self, seed: int, recipe: StreamSpec) -> tuple[Flow, Trace | None]:
        """A stream, and what it went through if the recipe asks for that."""
        choices, cues, length, rules, bounds, avoided, described, closes = recipe
        room = length + _CLOSING_COMMANDS * closes
        stage = self._stagehand.stage(rules, room, MOST_SYMBOLS)
        rows = np.empty(room, self._dtype)
        features, outcome_features = np.empty((2, room * described), np.int64)
        steps, symbols = fill_stream(
            stage,
            bounds,
            avoided,
            choices,
            cues,
            self._state,
            seed,
            length,
            rows,
            features,
            outcome_features,
        )
        trace = (
            Trace(features[:steps], outcome_features[:steps], pairs_lived(stage.history))
            if described
            else None
        )
        return Flow(rows[:steps], range(symbols)), trace
