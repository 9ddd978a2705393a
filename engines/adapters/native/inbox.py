"""Where reports arrive, from any thread: pushed by the engine, or drained from its own queue.

The log holds only reports whose seq belongs to a message delivered since the last flush. So a wrong
seq is blamed on the step that made it, not on the step that it names.
"""

import functools
from enum import IntEnum

from twinbook.engines.adapters.native.abi import (
    REPORT_BYTES,
    ExecutionReport,
    ReportKind,
    Transport,
)
from twinbook.engines.adapters.native.pointers import (
    call,
    copy_bytes,
    reader_of,
    unlock,
    was_locked,
)
from twinbook.engines.compiled.jit import kernel, subroutine
from twinbook.engines.compiled.records import I64

DRAINED_AT_ONCE = 256
_DRAIN_LOCK_OFFSET = 8


class InboxError(IntEnum):
    NONE = 0
    STRAY = 1
    FLOOD = 2


class ProgressCounters:
    """The counters of isolation.progress."""

    step: I64
    pulse: I64


class Inbox:
    lock: I64
    drain_lock: I64
    progress: I64  # the address of the ProgressCounters
    log: I64  # the address of `capacity` reports
    capacity: I64
    count: I64
    first_seq: I64
    last_seq: I64
    transport: I64  # the address of the engine's own Transport, or zero
    queue: I64  # its handle
    flush_queue: I64  # its `flush`
    drained: I64  # the address of DRAINED_AT_ONCE reports
    error: I64  # an InboxError for the first report that could not be logged, then its details
    error_step: I64
    error_kind: I64
    error_seq: I64


inbox_at, progress_at = reader_of(Inbox), reader_of(ProgressCounters)
_report_at, _transport_at = reader_of(ExecutionReport), reader_of(Transport)


@subroutine
def take(address: int, pushed: int) -> None:
    inbox, report = inbox_at(address), _report_at(pushed)
    if report.kind > ReportKind.MODIFY_REJECT:
        return
    while was_locked(address):
        pass
    is_expected = inbox.first_seq <= report.seq <= inbox.last_seq
    if is_expected and inbox.count < inbox.capacity:
        copy_bytes(inbox.log + inbox.count * REPORT_BYTES, pushed, REPORT_BYTES)
        inbox.count += 1
        progress_at(inbox.progress).pulse += 1  # a long sweep is not a hang
    elif inbox.error == InboxError.NONE:
        inbox.error = InboxError.FLOOD if is_expected else InboxError.STRAY
        inbox.error_step = progress_at(inbox.progress).step
        inbox.error_kind, inbox.error_seq = report.kind, report.seq
    unlock(address)


def _push(address: int, pushed: int) -> int:
    """Never says that the queue is full, since the engine would spin on that."""
    take(address, pushed)
    return 1


@functools.cache
def _compiled_push() -> tuple[int, object]:
    from twinbook.engines.compiled.compiler.dispatchers import c_function

    return c_function(_push)


def push_address() -> int:
    """`push` as a C function. Its handle is the address of an Inbox."""
    return _compiled_push()[0]


@kernel
def drain(address: int) -> None:
    """Empty the engine's own queue. It has one consumer at a time, whichever thread that is."""
    inbox = inbox_at(address)
    if not inbox.transport:
        return
    while was_locked(address + _DRAIN_LOCK_OFFSET):
        pass
    function, count = _transport_at(inbox.transport).drain, 1
    while count:
        count = call(function, inbox.queue, inbox.drained, DRAINED_AT_ONCE) & 0xFFFF_FFFF
        for index in range(min(count, DRAINED_AT_ONCE)):
            take(address, inbox.drained + index * REPORT_BYTES)
    unlock(address + _DRAIN_LOCK_OFFSET)
