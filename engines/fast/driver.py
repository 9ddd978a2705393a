"""The fast book as a `Driver`: the loop over a flow."""

from typing import Any

import numpy as np

from twinbook.engines.compiled.clock import UNTIMED, Pace, await_turn, pace_for, stamp
from twinbook.engines.compiled.codes import AllocationCode, RuleCodes, rule_codes
from twinbook.engines.compiled.intrinsics import fill_zeros, unsigned
from twinbook.engines.compiled.jit import interpretable, kernel, subroutine, types_fixed
from twinbook.engines.compiled.records import Table
from twinbook.engines.driver import Driver, Hints, SnapshotMask, Timed
from twinbook.engines.errors import EVENTS_TO_SPARE, EventFlood
from twinbook.engines.fast.chains import bucket_of
from twinbook.engines.fast.commands import execute
from twinbook.engines.fast.growth import with_room
from twinbook.engines.fast.lookahead import BLOCK, FITS_IN_CACHE, look_ahead
from twinbook.engines.fast.machine import prefetch, unlikely
from twinbook.engines.fast.room import commands_with_room, most_events, spare_events
from twinbook.engines.fast.store import Store, bytes_in_use, new_store
from twinbook.engines.fast.views import write_lanes
from twinbook.engines.model.flow import CommandRow, Flow
from twinbook.engines.model.rules import LARGEST, Rules
from twinbook.engines.model.scope import Scope
from twinbook.engines.model.transcript import (
    Recorder,
    Tape,
    Transcript,
    has_room_for_book,
    is_snapshot_due,
)

_FIRST_SLOTS = 1024
_COMMANDS_AHEAD = 16


@subroutine
def _run(
    store: Store,
    rules: RuleCodes,
    tape: Tape,
    commands: Table[CommandRow],
    snapshots: SnapshotMask,
    symbols: int,
    start: int,
    end: int,
) -> int:
    """The hot loop."""
    for step in range(start, end):
        command, has_snapshot = commands[unsigned(step)], snapshots[unsigned(step)]
        if unlikely(has_snapshot) and not has_room_for_book(tape, store.counters[0].resting + 1):
            return step
        if unlikely(command.has_display) and not store.counters[0].has_had_icebergs:
            store.counters[0].has_had_icebergs = True
            return step  # from here on the tape needs more room
        prefetch(commands, step + _COMMANDS_AHEAD)
        # The processor often guesses the kind of command wrongly, and this loads meanwhile.
        prefetch(store.order_buckets, bucket_of(store, command.symbol, command.id))
        tape.reasons[unsigned(step)] = execute(store, rules, tape, step, command)
        if unlikely(has_snapshot):
            write_lanes(store, tape, step, 0, 2 * symbols)
    return end


@interpretable("commands")
@types_fixed
@kernel
def play_rows(
    store: Store,
    rules: RuleCodes,
    tape: Tape,
    commands: Table[CommandRow],
    snapshots: SnapshotMask,
    symbols: int,
    step: int,
    pace: Pace,
    plans: bool,
) -> int:
    """Run commands from `step` until they end or room runs out. Gives the step to go on from."""
    last_snapshot, is_paced = step - 1, len(pace.stamps) > 0
    while step < len(commands):
        resting = store.counters[0].resting
        may_flood = (
            store.counters[0].has_had_icebergs or rules.allocation == AllocationCode.PRO_RATA
        )
        if may_flood and spare_events(store, tape) < EVENTS_TO_SPARE:
            return step
        is_large, is_alone = resting > FITS_IN_CACHE, is_paced or may_flood
        span = 1 if is_alone else BLOCK if is_large or plans else len(commands)
        end = min(len(commands), step + min(span, FITS_IN_CACHE, commands_with_room(store, tape)))
        for planned in range(step, end if plans else step):
            # Each symbol adds to the cost of a snapshot, even if its book is empty.
            snapshots[planned] |= is_snapshot_due(resting + symbols // 8, planned - last_snapshot)
            last_snapshot = planned if snapshots[planned] else last_snapshot
        if is_large and not is_alone:
            look_ahead(store, commands, step, end)
        await_turn(pace, step)
        if end <= step:
            return step
        reached = _run(store, rules, tape, commands, snapshots, symbols, step, end)
        if reached < end:
            return reached
        stamp(pace, step)
        step = end
    return step


@interpretable()
@types_fixed
@kernel
def empty(store: Store) -> None:
    fill_zeros(store.order_buckets)
    fill_zeros(store.level_buckets)
    fill_zeros(store.page_buckets)
    for number in range(len(store.lanes)):
        lane = store.lanes[number]
        lane.total = lane.count = lane.best = lane.displaced = lane.root = 0
    for number in range(len(store.pools)):
        store.pools[number].free = store.pools[number].reached = 0
    counters = store.counters[0]
    counters.resting = counters.placed = counters.pages_made = counters.now = counters.expiries = 0
    counters.last_searched = 0
    counters.has_had_terms = counters.has_had_icebergs = False
    for symbol in range(len(store.last_trades)):
        store.last_trades[symbol].exists = False


@interpretable()
@kernel
def _snapshot_lane(store: Store, tape: Tape, lane: int) -> None:
    write_lanes(store, tape, 0, lane, lane + 1)


class FastDriver(Driver):
    scope = Scope(is_compiled=True)

    def __init__(self, rules: Rules | None = None) -> None:
        self.store: Any = new_store(_FIRST_SLOTS, 1)
        self._small_store = self.store
        self.recorder = Recorder()
        self.rules = rule_codes(rules or Rules())

    @property
    def resting(self) -> int:
        return int(self.store.counters["resting"][0])

    def reset(self, rules: Rules) -> None:
        self.rules = rule_codes(rules)
        store = self.store
        if len(store.orders) == _FIRST_SLOTS and len(store.last_trades) <= _FIRST_SLOTS // 2:
            self._small_store = store
        self.store = self._small_store
        empty(self.store)

    def reserve(self, orders: int, symbols: int, may_flood: bool = False) -> None:
        """Make room for that many resting orders, and for any one command on them."""
        self.store = with_room(self.store, orders, symbols)
        may_flood |= self.rules.allocation == AllocationCode.PRO_RATA
        may_flood |= bool(self.store.counters["has_had_icebergs"][0])
        self.recorder.make_room(most_events(orders) + 4 + EVENTS_TO_SPARE * may_flood, 0)

    def play(
        self,
        flow: Flow,
        snapshots: SnapshotMask | None = None,
        hints: Hints | None = None,
        pace: Pace = UNTIMED,
        plans: bool = False,
        most_rows: int = LARGEST,
    ) -> Transcript:
        rows, symbols = flow.rows, len(flow.symbols)
        if snapshots is None:
            snapshots = np.zeros(len(rows), np.bool_)
        snapshots = np.ascontiguousarray(snapshots, np.bool_)
        self.recorder.rewind(len(rows))
        self.store = with_room(self.store, 0, symbols)
        step = 0
        while True:
            tape = self.recorder.tape
            try:
                step = play_rows(
                    self.store, self.rules, tape, rows, snapshots, symbols, step, pace, plans
                )
            except EventFlood:
                raise EventFlood.at(int(self.recorder.transcript(0).events["step"][-1])) from None
            if step == len(rows) or (
                self.recorder.orders_recorded() >= most_rows and snapshots[step - 1]
            ):
                return self.recorder.transcript(step)
            self.reserve(self.resting + 1, symbols)
            self.recorder.make_room(0, self.resting + 1 if snapshots[step] else 0)

    def play_and_plan(
        self, flow: Flow, snapshots: SnapshotMask, most_rows: int = LARGEST
    ) -> Transcript:
        """Like `play`, but add a snapshot wherever that is cheap, and mark it in `snapshots`.

        Once those hold `most_rows` orders, it may stop after one of them.
        """
        return self.play(flow, snapshots, plans=True, most_rows=most_rows)

    def timed(self, flow: Flow, hints: Hints, interval: float | None) -> Timed:
        if interval is None:
            return super().timed(flow, hints, None)
        pace = pace_for(len(flow), interval)
        return self.play(flow, pace=pace), pace.stamps

    def memory(self) -> tuple[int, None]:
        return bytes_in_use(self.store), None

    def snapshot_of(self, lane: int) -> Transcript:
        """A snapshot of one side of one symbol."""
        self.recorder.rewind(0)
        counts = self.store.lanes["count"]
        self.recorder.make_room(0, int(counts[lane] + counts[-1 - lane]) + 1)
        _snapshot_lane(self.store, self.recorder.tape, lane)
        return self.recorder.transcript(0)
