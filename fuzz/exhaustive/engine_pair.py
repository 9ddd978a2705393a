"""The fast book and the compiled reference in one block of memory, to be copied and compared.

Invariant: `memory` holds every byte that either engine carries from one command to the next.
For the fast book that is its whole store, freed slots and all. For the reference it is all but its
queue, which each command writes before it reads.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from twinbook.engines.compiled.clock import UNTIMED, Pace
from twinbook.engines.compiled.codes import AllocationCode, RuleCodes
from twinbook.engines.compiled.jit import inlined, subroutine
from twinbook.engines.compiled.records import CACHE_LINE, Rows, dtype_of, on_cache_lines, zeroed
from twinbook.engines.errors import EVENTS_TO_SPARE
from twinbook.engines.fast.driver import play_rows
from twinbook.engines.fast.store import Store, new_store
from twinbook.engines.model.rules import LARGEST
from twinbook.engines.model.transcript import LAYOUTS, RowCounts, Tape
from twinbook.engines.reference.compiled.driver import play_rows as play_twin_rows
from twinbook.engines.reference.compiled.storage import Arena, entries_needed, new_arena

Words = NDArray[np.int64]

SLOTS = 64
_WORD = 8
_TAPE_ROWS = 64
_ROW_WORDS = np.array([dtype_of(layout).itemsize // _WORD for layout in LAYOUTS.values()])


class StepResult(NamedTuple):
    """A tape's memory, as plain numbers."""

    reasons: NDArray[np.int8]
    tables: tuple[Words, ...]
    used: Words


class EnginePair(NamedTuple):
    memory: Words
    blank: Words  # `memory` before any command
    store: Store
    rules: RuleCodes
    tape: Tape
    pace: Pace
    reference_rules: RuleCodes
    arena: Arena
    reference_tape: Tape
    snapshots: NDArray[np.bool_]
    actual: StepResult
    expected: StepResult


def _new_tape(spare_events: int) -> tuple[Any, StepResult]:
    tables = [
        zeroed(layout, _TAPE_ROWS + (spare_events if name == "events" else 0))
        for name, layout in LAYOUTS.items()
    ]
    words = tuple(table.view(np.int64) for table in tables)
    reasons, used = np.zeros(1, np.int8), zeroed(RowCounts, 1)
    return Tape._make([reasons, *tables, used]), StepResult(reasons, words, used.view(np.int64))


def _new_arena(orders: int) -> Any:
    """An arena whose buy and sell lanes are long enough that they never have to move."""
    arena: Any = new_arena(orders + 2, 2 * orders, symbols=1)
    arena.lanes[:2] = [(0, 0, orders, 0), (orders, orders, 2 * orders, 0)]
    # So the spare entries that the kernel asks for are never touched, and need not be there.
    arena.counters["used_entries"] = 2 * orders - entries_needed(orders)
    arena.counters["symbols"] = 1
    return arena


def _side_by_side(arrays: list[Rows]) -> tuple[Words, list[Rows]]:
    """One block that ends with the last array, and a copy of each array inside it."""
    starts = np.cumsum([0, *(-(-a.nbytes // CACHE_LINE) * CACHE_LINE for a in arrays[:-1])])
    block = on_cache_lines(np.dtype(np.uint8), starts[-1] + arrays[-1].nbytes)
    copies = []
    for start, array in zip(starts, arrays, strict=True):
        block[start : start + array.nbytes] = array.view(np.uint8)
        copies.append(block[start : start + array.nbytes].view(array.dtype))
    return block.view(np.int64), copies


def new_pair(depth: int, fast_rules: RuleCodes, reference_rules: RuleCodes) -> EnginePair:
    """Both engines, empty, with room for `depth` commands on one symbol."""
    store, arena = new_store(SLOTS, 1), _new_arena(depth)
    pools = {name: part for name, part in store._asdict().items() if isinstance(part, np.ndarray)}
    kept = {name: part for name, part in arena._asdict().items() if name != "queue"}
    memory, copies = _side_by_side([*pools.values(), *kept.values()])
    in_store, in_arena = copies[: len(pools)], copies[len(pools) :]
    # Under pro rata the fast book starts no command without room for a flood.
    spare = EVENTS_TO_SPARE if fast_rules.allocation == AllocationCode.PRO_RATA else 0
    (tape, actual), (reference_tape, expected) = _new_tape(spare), _new_tape(0)
    return EnginePair(
        memory=memory,
        blank=memory.copy(),
        store=store._replace(**dict(zip(pools, in_store, strict=True))),
        rules=fast_rules,
        tape=tape,
        pace=UNTIMED,
        reference_rules=reference_rules,
        arena=arena._replace(**dict(zip(kept, in_arena, strict=True))),
        reference_tape=reference_tape,
        snapshots=np.ones(1, np.bool_),
        actual=actual,
        expected=expected,
    )


@inlined
def copy_words(source: Words, target: Words) -> None:
    for index in range(len(source)):
        target[index] = source[index]


@inlined
def same_words(ours: Words, theirs: Words, count: int) -> bool:
    differing = 0
    for index in range(count):
        differing |= ours[index] ^ theirs[index]
    return differing == 0


@subroutine
def agree_on(pair: EnginePair, letters: Rows, letter: int) -> bool:
    """Run one command on both, and compare the outcome, the events and the whole book."""
    ours, theirs, command = pair.actual, pair.expected, letters[letter : letter + 1]
    for table in range(len(ours.used)):
        ours.used[table] = theirs.used[table] = 0
    store, snapshots, rules = pair.store, pair.snapshots, pair.reference_rules
    played = play_rows(store, pair.rules, pair.tape, command, snapshots, 1, 0, pair.pace, False)
    tape = pair.reference_tape
    played += play_twin_rows(pair.arena, rules, tape, command, snapshots, 0, False, LARGEST)
    if played != 2 or ours.reasons[0] != theirs.reasons[0]:
        return False
    for table in range(len(ours.used)):
        words = theirs.used[table] * _ROW_WORDS[table]
        is_same = same_words(ours.tables[table], theirs.tables[table], words)
        if ours.used[table] != theirs.used[table] or not is_same:
            return False
    return True
