"""The interface's structs and numbers. Unsigned 64-bit fields are read as signed."""

from enum import IntEnum
from typing import Annotated, TypeAlias

import numpy as np

from twinbook.engines.compiled.records import I64, U32

U8: TypeAlias = Annotated[int, np.uint8]

NO_BID, NO_ASK = -(2**63), 2**63 - 1
MAX_QTY = 2**32 - 1


class MessageKind(IntEnum):
    NEW = 0
    CANCEL = 1
    MODIFY = 2
    NONE = 255  # ours: a step at which nothing is sent


class ReportKind(IntEnum):
    ORDER_ACK = 0
    TRADE = 1
    CANCEL_ACK = 2
    MODIFY_ACK = 3
    CANCEL_REJECT = 4
    MODIFY_REJECT = 5


class Message:
    """A tagged message. From `id` on it is also the struct for its kind."""

    kind: U8
    id: I64
    seq: I64
    price: I64
    qty: U32
    side: U8
    ioc: U8


MESSAGE_BYTES, PAYLOAD_OFFSET = 40, 8


class ExecutionReport:
    kind: U8
    side: U8
    seq: I64
    id: I64
    price: I64
    qty: U32
    maker: I64
    taker: I64
    spare: I64


REPORT_BYTES = 64


class Transport:
    """The vtable of a report queue."""

    create: I64
    push: I64
    drain: I64
    flush: I64
    destroy: I64


class Entries:
    """The address of each `engine_` function that compiled code calls; zero if it is absent."""

    on_new_order: I64
    on_cancel: I64
    on_modify: I64
    flush: I64
    query_best_bid: I64
    query_best_ask: I64
    query_depth_at: I64
    prebuild: I64
    on_batch: I64
    script: I64  # ours: the address of a Script, if the engine is in another process
