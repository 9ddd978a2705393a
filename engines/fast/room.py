"""How much room commands need. Kernels cannot allocate, so their callers ask here first."""

from twinbook.engines.compiled.jit import inlined
from twinbook.engines.errors import EventFlood
from twinbook.engines.fast.store import Store
from twinbook.engines.model.transcript import Tape


@inlined
def most_events(resting: int) -> int:
    """Each maker that a command removes causes at most two events, and the command one more."""
    return 2 * resting + 1


@inlined
def spare_events(store: Store, tape: Tape) -> int:
    return len(tape.events) - tape.used[0].events - most_events(store.counters[0].resting)


@inlined
def commands_with_room(store: Store, tape: Tape) -> int:
    """How many commands are sure to fit. Each adds at most one order, which is two more events."""
    return min(len(store.orders) - 1 - store.counters[0].resting, spare_events(store, tape) // 4)


@inlined
def check_for_flood(store: Store, tape: Tape) -> None:
    """Called before trades that may end no order, of which there can be any number."""
    if spare_events(store, tape) < store.counters[0].resting:
        raise EventFlood
