"""Makes up a whole stream, playing it on the fast book as it goes so that it can aim.

The fast book cannot steer a stream away from its own bugs: up to its first wrong answer, it stands
exactly where the reference does.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from twinbook.engines.compiled.codes import EventKind, Op
from twinbook.engines.compiled.jit import inlined, interpretable, kernel, subroutine, types_fixed
from twinbook.engines.compiled.records import Rows, Table, dtype_of, zeroed
from twinbook.engines.fast.advanced_orders import is_advanced
from twinbook.engines.model.flow import CommandRow, Flow
from twinbook.engines.model.rules import Rules
from twinbook.engines.model.transcript import Tape
from twinbook.fuzz.streams import advanced_orders
from twinbook.fuzz.streams.aiming import any_price, price_near
from twinbook.fuzz.streams.closing import make_closing
from twinbook.fuzz.streams.commands import StreamState, make_amendment, make_invalid, make_place
from twinbook.fuzz.streams.rng import Rng, below, chance, magnitude, roll
from twinbook.fuzz.streams.style import ANY, AS_DRAWN, KNOBS, KnobChange, Style
from twinbook.oracle.coverage.bounds import Bounds
from twinbook.oracle.coverage.classifier import TrackedBook, TrackedBookPool, may_send, play
from twinbook.oracle.coverage.features import FeatureSet
from twinbook.oracle.coverage.history import begin, event_pairs, record
from twinbook.oracle.coverage.outcome_features import describe_outcome
from twinbook.oracle.coverage.situations import Trace

_LAST_EARLY_KNOB = KNOBS.index("closing")
_BLANK = zeroed(CommandRow, 1)
_MOST_OWNERS = 64
_MOST_REFUSALS = 200
_CLOSING_COMMANDS = 150
MOST_SYMBOLS = 16


@subroutine
def _fit_style(rng: Rng, style: Style, bounds: Bounds, state: StreamState, length: int) -> None:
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
    if style.time_step == ANY:
        style.time_step = magnitude(rng, max(1, bounds.latest_time >> 14))
    if style.id_step == ANY:
        style.id_step = magnitude(rng, max(1, (bounds.max_id - bounds.min_id) // 4))
    first_id = magnitude(rng, bounds.max_id) if style.first_id == ANY else style.first_id
    if style.rising_ids:
        share = (bounds.max_id - bounds.min_id) // 4
        style.id_step = max(1, min(style.id_step, share // length))
        first_id = min(first_id, bounds.min_id + share)
    style.depth = min(style.depth, bounds.max_resting)
    state.next_id = max(bounds.min_id, min(first_id, bounds.max_id))
    state.chain_rank = 0
    state.last_id = state.touched_id = state.old_id = state.next_id
    far_owners = chance(rng, 4 * style.extreme)
    last_first = max(1, bounds.max_id - _MOST_OWNERS)
    state.first_owner = magnitude(rng, last_first) - 1 if far_owners else 1


@inlined
def _draw_op(rng: Rng, style: Style, resting: int) -> int:
    weights = style.place + style.cancel + style.reduce + style.replace + style.move
    if style.clock > 0 and below(rng, weights + style.clock) < style.clock:
        return Op.CLOCK
    if weights == 0 or (resting == 0 and not chance(rng, style.dead)):
        return Op.PLACE
    # A crowded book is thinned by cancels as well as takers, or by cancels alone if it has none.
    cancels = style.cancel * (1 if resting < style.depth else 3 if style.cross > 0 else 20)
    draw = below(rng, weights - style.cancel + cancels + style.clear)
    op = Op.PLACE.value
    # Counted without branches, in the order of Op.
    for weight in (style.place, cancels, style.reduce, style.replace, style.move):
        draw -= weight
        op += draw >= 0
    return op


@inlined
def _make(
    book: TrackedBook,
    rng: Rng,
    style: Style,
    bounds: Bounds,
    state: StreamState,
    command: CommandRow,
) -> None:
    if chance(rng, abs(style.drift)):
        step = style.tick if style.drift > 0 else -style.tick
        style.centre = price_near(bounds, style.centre, step)
    command.op = _draw_op(rng, style, book.store.counters[0].resting)
    command.symbol = below(rng, style.symbols)
    if command.op == Op.PLACE:
        make_place(book.store, rng, style, bounds, state, command)
        if advanced_orders.uses_advanced_terms(style):
            advanced_orders.add_advanced_terms(book.store, rng, style, bounds, state, command)
    elif command.op == Op.CLOCK:
        advanced_orders.make_clock(book.store, rng, style, bounds, command)
    elif command.op != Op.CLEAR:
        make_amendment(book.store, rng, style, bounds, state, command)
    has_terms = is_advanced(command)
    if chance(rng, style.invalid):
        if has_terms and chance(rng, 60):
            advanced_orders.make_terms_invalid(book.store, rng, book.rules, command)
        else:
            make_invalid(rng, book.rules, command)
    if has_terms or book.store.counters[0].has_had_terms:
        advanced_orders.keep_parts_few(book.store, style, command)


@inlined
def _remember(
    rng: Rng, state: StreamState, bounds: Bounds, rows: Table[CommandRow], step: int, tape: Tape
) -> None:
    state.last_id = max(bounds.min_id, rows[step].id)
    state.old_id = max(bounds.min_id, rows[below(rng, step + 1)].id)
    if tape.used[0].events > 0:
        event = tape.events[below(rng, tape.used[0].events)]
        state.touched_id = event.maker if event.kind == EventKind.TRADE else event.id


@inlined
def _change_knobs(
    changes: Table[KnobChange], change: int, step: int, knobs: Any, drawn: Any
) -> int:
    while change < len(changes) and changes[change].step <= step:
        if changes[change].knob != AS_DRAWN:
            knobs[changes[change].knob] = changes[change].value
        for knob in range(len(knobs) if changes[change].knob == AS_DRAWN else 0):
            knobs[knob] = drawn[knob]
        change += 1
    return change


@interpretable("commands")
@types_fixed
@kernel
def fill_stream(
    book: TrackedBook,
    bounds: Bounds,
    avoided: Table[FeatureSet],
    choices: NDArray[np.int64],
    changes: Table[KnobChange],
    arrays: Any,
    seed: int,
    length: int,
    commands: Table[CommandRow],
    sets: Table[FeatureSet],
    traced: bool,
) -> tuple[int, int]:
    """Write a stream into `commands`, and give the number of its commands and of its symbols.

    If `sets` has room, each command is previewed there, and drawn again if it is out of bounds or
    avoided. If the stream is `traced`, what came of the command then replaces the preview.
    """
    rngs, knobs, drawn, styles, states = arrays
    rng, style, state = rngs[0], styles[0], states[0]
    rng.state = seed
    rng.state = early_state = roll(rng)
    for knob in range(len(knobs)):
        knobs[knob] = choices[knob, below(rng, choices.shape[1])]
        if knob == _LAST_EARLY_KNOB:
            early_state = rng.state
    rng.state = early_state  # so a knob that is added later changes only the streams that use it
    _fit_style(rng, style, bounds, state, len(commands))
    for knob in range(len(knobs)):
        drawn[knob] = knobs[knob]
    store, rules, tape, history = book.store, book.rules, book.tape, book.history
    begin(history)
    step = refusals = change = 0
    while step < len(commands) and refusals < _MOST_REFUSALS:
        change = _change_knobs(changes, change, step, knobs, drawn)
        command = commands[step]
        commands[step] = _BLANK[0]
        if step < length:
            _make(book, rng, style, bounds, state, command)
        elif not make_closing(store, style, bounds, state, step + refusals, command):
            break
        if len(sets) > 0 and not may_send(book, bounds, avoided, step, command, sets[step]):
            refusals += 1
            continue
        if play(book, step, command) and len(sets) > 0:
            if traced:
                describe_outcome(store, rules, history, tape, step, command, sets[step])
            record(history, command, sets[step], step, store, tape)
        _remember(rng, state, bounds, commands, step, tape)
        step, refusals = step + 1, 0
    return step, int(style.symbols)


class StreamSpec(NamedTuple):
    choices: NDArray[np.int64]
    changes: Rows
    length: int
    rules: Rules
    bounds: Bounds
    avoided: Table[FeatureSet]
    described: bool  # needed if anything is avoided, or the bounds are not just the rules'
    traced: bool
    closes: bool


class StreamGenerator:
    """The same arguments always give the same stream."""

    def __init__(self) -> None:
        self._pool = TrackedBookPool()
        knobs = np.zeros(len(KNOBS), np.int64)
        styles = knobs.view(dtype_of(Style))
        self._state = zeroed(Rng, 1), knobs, knobs.copy(), styles, zeroed(StreamState, 1)
        self._row_type, self._set_type = dtype_of(CommandRow), dtype_of(FeatureSet)

    def generate(self, seed: int, spec: StreamSpec) -> tuple[Flow, Trace | None]:
        """A stream, and what it went through if it is traced."""
        choices, changes, length, rules, bounds, avoided, described, traced, closes = spec
        room = length + _CLOSING_COMMANDS * closes
        book = self._pool.empty_book(rules, room, MOST_SYMBOLS)
        rows, sets = np.empty(room, self._row_type), np.empty(room * described, self._set_type)
        steps, symbols = fill_stream(
            book, bounds, avoided, choices, changes, self._state, seed, length, rows, sets, traced
        )
        trace = Trace(sets[:steps], event_pairs(book.history)) if traced else None
        return Flow(rows[:steps], range(symbols)), trace
