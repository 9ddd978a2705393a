"""From commands to messages, and their delivery to the engine."""

from typing import NamedTuple

from twinbook.engines.adapters.native.abi import (
    MAX_QTY,
    MESSAGE_BYTES,
    NO_ASK,
    NO_BID,
    PAYLOAD_OFFSET,
    Entries,
    Message,
    MessageKind,
)
from twinbook.engines.adapters.native.inbox import drain, inbox_at, progress_at
from twinbook.engines.adapters.native.queries import QueryHints, QueryState, ask, take_snapshot
from twinbook.engines.adapters.native.script import invoke
from twinbook.engines.compiled.clock import Pace, await_turn, stamp
from twinbook.engines.compiled.codes import Op, Tif
from twinbook.engines.compiled.jit import inlined, kernel, types_fixed
from twinbook.engines.compiled.records import Table
from twinbook.engines.compiled.unrolling import for_each
from twinbook.engines.driver import SnapshotMask, TargetRow
from twinbook.engines.model.flow import CommandRow
from twinbook.engines.model.terms import PLACE_TERMS
from twinbook.engines.model.transcript import Tape

_LONGEST_BATCH = 256


class DeliveryMode(NamedTuple):
    in_batches: bool = False
    always_flush: bool = False  # after each message, and not only at each snapshot
    flushes_last: bool = False  # only once, after the last snapshot
    prebuilds_first: bool = False
    has_queries: bool = False  # if the queries in the hints take the place of snapshots


_has_terms = for_each(PLACE_TERMS, "command", "found |= command.{term.flag}")


@inlined
def _fits(command: CommandRow) -> bool:
    if command.oversized or command.symbol or command.id < 0:
        return False
    if command.op == Op.CANCEL:
        return True
    is_plain = command.tif != Tif.FOK and not _has_terms(command)
    return (
        (command.op == Op.REPLACE or (command.op == Op.PLACE and is_plain))
        and command.has_price
        and NO_BID < command.price < NO_ASK
        and 0 <= command.qty <= MAX_QTY
    )


@types_fixed
@kernel
def encode(
    commands: Table[CommandRow], targets: Table[TargetRow], seq: int, messages: Table[Message]
) -> int:
    """Gives the first step whose command the interface cannot carry, or -1."""
    for step in range(len(commands)):
        command, message = commands[step], messages[step]
        if command.op == Op.SNAPSHOT:
            message.kind = MessageKind.NONE
            continue
        if not _fits(command):
            return step
        message.id, message.price, message.qty = command.id, command.price, command.qty
        message.seq = seq
        seq += 1
        if command.op == Op.PLACE:
            message.kind, message.side = MessageKind.NEW, command.side
            message.ioc = command.tif == Tif.IOC
        elif command.op == Op.REPLACE:
            message.kind, message.side = MessageKind.MODIFY, targets[step].side
        else:
            message.kind = MessageKind.CANCEL
    return -1


@inlined
def _batch_end(messages: Table[Message], snapshots: SnapshotMask, start: int) -> int:
    end, limit = start + 1, min(len(messages), start + _LONGEST_BATCH)
    while end < limit and not snapshots[end - 1] and messages[end].kind != MessageKind.NONE:
        end += 1
    return end


@inlined
def _prebuild(engine: Entries, message: Message, address: int) -> None:
    if engine.prebuild and message.kind != MessageKind.NONE:
        invoke(engine, engine.prebuild, message.kind, address + PAYLOAD_OFFSET)


@inlined
def _handler(engine: Entries, message: Message) -> int:
    if message.kind == MessageKind.NEW:
        return engine.on_new_order
    return engine.on_cancel if message.kind == MessageKind.CANCEL else engine.on_modify


@inlined
def _flush_reports(engine: Entries, inbox_address: int) -> None:
    """Flush the engine and collect its reports. A later report for these messages is an error."""
    inbox = inbox_at(inbox_address)
    if inbox.first_seq > inbox.last_seq:
        return
    invoke(engine, engine.flush, 0, 0)
    if inbox.flush_queue:
        invoke(engine, inbox.flush_queue, inbox.queue, 0)
        drain(inbox_address)
    inbox.first_seq = inbox.last_seq + 1


@types_fixed
@kernel
def deliver(
    engines: Table[Entries],
    inbox_address: int,
    messages_address: int,
    snapshots: SnapshotMask,
    mode: DeliveryMode,
    query_states: Table[QueryState],
    hints: QueryHints,
    tape: Tape,
    pace: Pace,
) -> None:
    """Send every message, and write the snapshots to the tape. Reports gather in the inbox."""
    engine, state, messages = engines[0], query_states[0], hints.messages
    inbox = inbox_at(inbox_address)
    progress = progress_at(inbox.progress)
    state.stale_levels = state.queried = start = 0
    state.bids = state.asks = state.end = 0
    for step in range(len(messages) if mode.prebuilds_first else 0):
        progress.step = step
        _prebuild(engine, messages[step], messages_address + step * MESSAGE_BYTES)
    while start < len(messages):
        sends = messages[start].kind != MessageKind.NONE
        end = _batch_end(messages, snapshots, start) if mode.in_batches and sends else start + 1
        # A failure is put at the batch's last step, so that a flow cut there still has its cause.
        progress.step = end - 1
        await_turn(pace, start)
        if sends:
            for step in range(start, end):
                if messages[step].kind != MessageKind.CANCEL:
                    state.lowest = min(state.lowest, messages[step].price)
                    state.highest = max(state.highest, messages[step].price)
                if not mode.prebuilds_first:
                    _prebuild(engine, messages[step], messages_address + step * MESSAGE_BYTES)
            inbox.last_seq = messages[end - 1].seq
            first = messages_address + start * MESSAGE_BYTES
            if mode.in_batches:
                invoke(engine, engine.on_batch, first, end - start)
            else:
                invoke(engine, _handler(engine, messages[start]), first + PAYLOAD_OFFSET, 0)
        must_flush = mode.always_flush or snapshots[end - 1] or end == len(messages)
        if must_flush and not mode.flushes_last:
            _flush_reports(engine, inbox_address)
        stamp(pace, start)
        if snapshots[end - 1] and mode.has_queries:
            ask(engine, progress, state, hints, tape)
        elif snapshots[end - 1]:
            take_snapshot(engine, progress, state, hints, tape)
        start = end
    _flush_reports(engine, inbox_address)
