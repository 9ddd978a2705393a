"""Reads reports into outcomes and events, and checks what a transcript has no column for."""

from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from twinbook.engines.adapters.native.abi import ExecutionReport, Message, MessageKind, ReportKind
from twinbook.engines.adapters.native.inbox import InboxError
from twinbook.engines.compiled.codes import REJECTED, EventKind, ReasonCode
from twinbook.engines.compiled.jit import inlined, kernel, types_fixed
from twinbook.engines.compiled.records import I64, Rows, Table
from twinbook.engines.driver import EngineFailure, TargetRow
from twinbook.engines.model.transcript import Tape, write_event

_ACCEPTED, _UNANSWERED = int(ReasonCode.ACCEPTED), -1
_ANSWERS = {
    MessageKind.NEW: ("a new order", "order ack"),
    MessageKind.CANCEL: ("a cancel", "cancel ack or reject"),
    MessageKind.MODIFY: ("a modify", "modify ack or reject"),
}


class ReportErrorKind(IntEnum):
    NONE = 0
    ID = 1
    SIDE = 2
    PRICE = 3
    QTY = 4
    MISSING = 5
    EXTRA = 6
    UNEXPECTED = 7


class ReportError:
    problem: I64
    step: I64
    kind: I64  # of the report
    actual: I64
    expected: I64


@inlined
def _compare(error: ReportError, problem: int, actual: int, expected: int) -> None:
    if actual != expected and error.problem == ReportErrorKind.NONE:
        error.problem, error.actual, error.expected = problem, actual, expected


@inlined
def _check_echo(
    report: ExecutionReport, message: Message, target: TargetRow, error: ReportError
) -> None:
    _compare(error, ReportErrorKind.ID, report.id, message.id)
    if report.kind >= ReportKind.CANCEL_REJECT:
        return
    if message.kind != MessageKind.CANCEL:
        _compare(error, ReportErrorKind.SIDE, report.side, message.side)
        _compare(error, ReportErrorKind.PRICE, report.price, message.price)
    elif target.remaining:  # if not, the ack itself is wrong, and the outcome shows that
        _compare(error, ReportErrorKind.SIDE, report.side, target.side)
        _compare(error, ReportErrorKind.PRICE, report.price, target.price)
    if report.kind != ReportKind.CANCEL_ACK:
        _compare(error, ReportErrorKind.QTY, report.qty, message.qty)


@inlined
def _answers(report: ExecutionReport, message: Message) -> bool:
    kind = report.kind
    if message.kind == MessageKind.NEW:
        return kind == ReportKind.ORDER_ACK
    if message.kind == MessageKind.CANCEL:
        return kind == ReportKind.CANCEL_ACK or kind == ReportKind.CANCEL_REJECT
    return kind == ReportKind.MODIFY_ACK or kind == ReportKind.MODIFY_REJECT


@inlined
def _read(
    report: ExecutionReport, message: Message, target: TargetRow, error: ReportError, tape: Tape
) -> None:
    step, error.kind = error.step, report.kind
    if report.kind == ReportKind.TRADE:
        write_event(
            tape, step, EventKind.TRADE, 0, report.taker, report.maker, report.price, report.qty
        )
        return
    if _answers(report, message):
        if tape.reasons[step] != _UNANSWERED:
            error.problem = ReportErrorKind.EXTRA
        is_reject = report.kind >= ReportKind.CANCEL_REJECT
        tape.reasons[step] = REJECTED if is_reject else _ACCEPTED
    elif report.kind != ReportKind.CANCEL_ACK or message.kind != MessageKind.NEW:
        error.problem = ReportErrorKind.UNEXPECTED
    _check_echo(report, message, target, error)
    if report.kind == ReportKind.CANCEL_ACK:
        write_event(tape, step, EventKind.CANCELLED, 0, report.id, 0, 0, 0)


@inlined
def _read_duplicate(
    report: ExecutionReport, message: Message, target: TargetRow, error: ReportError, tape: Tape
) -> int:
    """Gives the quantity traded. There is no report for refusing an order, so any will do."""
    if report.kind == ReportKind.TRADE:
        _read(report, message, target, error, tape)
        return report.qty
    error.kind = report.kind
    _compare(error, ReportErrorKind.ID, report.id, message.id)
    return 0


@types_fixed
@kernel
def read_reports(
    messages: Table[Message],
    targets: Table[TargetRow],
    reports: Table[ExecutionReport],
    order: NDArray[np.intp],
    duplicates_match: bool,
    errors: Table[ReportError],
    tape: Tape,
) -> bool:
    """`order` sorts the reports by seq and kind. Gives False at the first wrong report."""
    error, taken = errors[0], 0
    error.problem = ReportErrorKind.NONE
    for step in range(len(messages)):
        message, error.step = messages[step], step
        if message.kind == MessageKind.NONE:
            tape.reasons[step] = _ACCEPTED
            continue
        tape.reasons[step] = _UNANSWERED
        is_duplicate, traded = message.kind == MessageKind.NEW and targets[step].remaining > 0, 0
        while taken < len(order) and reports[order[taken]].seq == message.seq:
            report = reports[order[taken]]
            if is_duplicate:
                traded += _read_duplicate(report, message, targets[step], error, tape)
            else:
                _read(report, message, targets[step], error, tape)
            if error.problem != ReportErrorKind.NONE:
                return False
            taken += 1
        if is_duplicate:
            # Without a trade it looks the same under both rules. If it rests, the book shows that.
            is_accepted = duplicates_match or traded > 0
            tape.reasons[step] = _ACCEPTED if is_accepted else REJECTED
            if is_accepted and traded < message.qty:
                write_event(tape, step, EventKind.CANCELLED, 0, message.id, 0, 0, 0)
        elif tape.reasons[step] == _UNANSWERED:
            error.problem = ReportErrorKind.MISSING
            return False
    return True


def _name(kind: int) -> str:
    return ReportKind(kind).name.lower().replace("_", " ")


def failure_of_report(error: Rows, messages: Rows) -> EngineFailure:
    problem, step, kind, actual, expected = error.item()
    message, answer = _ANSWERS[MessageKind(messages["kind"][step])]
    report, word = _name(kind), ReportErrorKind(problem).name.lower()
    if problem == ReportErrorKind.MISSING:
        summary, site = f"{message} got no {answer}", f"missing {answer}"
    elif problem == ReportErrorKind.EXTRA:
        summary, site = f"{message} got more than one {answer}", f"extra {report}"
    elif problem == ReportErrorKind.UNEXPECTED:
        summary, site = f"{message} got an unexpected {report}", f"unexpected {report}"
    else:
        summary = f"the {report} has {word} {actual}, where {expected} is right"
        site = f"{report} {word}"
    return EngineFailure("bad_output", step, summary, site=site)


def failure_of_inbox(inbox: Rows, messages: Rows) -> EngineFailure:
    step, report = inbox["error_step"].item(), _name(inbox["error_kind"].item())
    if inbox["error"] == InboxError.FLOOD:
        summary = f"a flood of {report} reports: more than the orders that were sent can explain"
        return EngineFailure("bad_output", step, summary, site="report flood")
    seq, expected = inbox["error_seq"].item(), messages["seq"][: step + 1].max(initial=0)
    summary = f"the {report} has seq {seq}, while the message being handled has seq {expected}"
    return EngineFailure("bad_output", step, summary, site=f"{report} seq")
