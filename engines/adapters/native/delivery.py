"""From commands to messages, and their delivery to the engine."""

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
from twinbook.engines.adapters.native.inbox import inbox_at, progress_at, settle
from twinbook.engines.adapters.native.pointers import call
from twinbook.engines.adapters.native.questions import Guide, Survey, look
from twinbook.engines.compiled.clock import Pace, await_turn, stamp
from twinbook.engines.compiled.codes import Op, Tif
from twinbook.engines.compiled.jit import inlined, kernel, types_fixed
from twinbook.engines.compiled.records import Table
from twinbook.engines.driver import Looks, TargetRow
from twinbook.engines.flow import CommandRow
from twinbook.engines.transcript import Tape

_LONGEST_BATCH = 256


@inlined
def _fits(command: CommandRow) -> bool:
    if command.oversized or command.symbol or command.id < 0:
        return False
    if command.op == Op.CANCEL:
        return True
    is_plain = command.tif != Tif.FOK and not (command.post_only or command.has_reserve)
    is_plain &= not (command.has_display or command.has_stop or command.has_time)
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
        if command.op == Op.LOOK:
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
def _batch_end(messages: Table[Message], looks: Looks, start: int) -> int:
    end, limit = start + 1, min(len(messages), start + _LONGEST_BATCH)
    while end < limit and not looks[end - 1] and messages[end].kind != MessageKind.NONE:
        end += 1
    return end


@inlined
def _prepare(engine: Entries, survey: Survey, message: Message, address: int) -> None:
    if message.kind != MessageKind.CANCEL:
        survey.lowest = min(survey.lowest, message.price)
        survey.highest = max(survey.highest, message.price)
    if engine.prebuild:
        call(engine.prebuild, message.kind, address + PAYLOAD_OFFSET, 0)


@inlined
def _handler(engine: Entries, message: Message) -> int:
    if message.kind == MessageKind.NEW:
        return engine.on_new_order
    return engine.on_cancel if message.kind == MessageKind.CANCEL else engine.on_modify


@types_fixed
@kernel
def deliver(
    engines: Table[Entries],
    inbox_address: int,
    messages_address: int,
    looks: Looks,
    in_batches: bool,
    always_settle: bool,
    surveys: Table[Survey],
    guide: Guide,
    tape: Tape,
    pace: Pace,
) -> None:
    """Send every message, and write the looks to the tape. Reports gather in the inbox."""
    engine, survey, messages = engines[0], surveys[0], guide.messages
    inbox = inbox_at(inbox_address)
    progress = progress_at(inbox.progress)
    survey.ghosts = survey.bids = survey.asks = survey.end = start = 0
    while start < len(messages):
        sends = messages[start].kind != MessageKind.NONE
        end = _batch_end(messages, looks, start) if in_batches and sends else start + 1
        # A batch goes by its last step, so that a flow cut there still holds the culprit.
        progress.step = end - 1
        await_turn(pace, start)
        if sends:
            for step in range(start, end):
                _prepare(engine, survey, messages[step], messages_address + step * MESSAGE_BYTES)
            inbox.last_seq = messages[end - 1].seq
            first = messages_address + start * MESSAGE_BYTES
            if in_batches:
                call(engine.on_batch, first, end - start, 0)
            else:
                call(_handler(engine, messages[start]), first + PAYLOAD_OFFSET, 0, 0)
        if always_settle or looks[end - 1] or end == len(messages):
            settle(inbox_address, engine.flush)
        stamp(pace, start)
        if looks[end - 1]:
            look(engine, progress, survey, guide, tape)
        start = end
