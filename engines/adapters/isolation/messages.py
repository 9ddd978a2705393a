"""What passes between twinbook and a worker: pickles, each after its length.

Arrays travel as bare bytes, since pickling a record type costs more than its rows do.
"""

import pickle
import struct
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from twinbook.engines.compiled.records import Rows, dtype_of
from twinbook.engines.driver import TargetRow
from twinbook.engines.flow import CommandRow
from twinbook.engines.scope import Scope
from twinbook.engines.transcript import LAYOUTS, LevelRow, OrderRow

LENGTH = struct.Struct("<Q")
NOTICE = struct.Struct("<q")
"""From a template: the status of the copy that has just ended."""

PLAY_TYPES = (dtype_of(CommandRow), np.dtype(np.bool_))
HINT_TYPES = tuple(map(dtype_of, (TargetRow, OrderRow, LevelRow)))
TRANSCRIPT_TYPES = (np.dtype(np.int8), *map(dtype_of, (*LAYOUTS.values(), OrderRow)))


class Greeting(NamedTuple):
    """A worker's first message."""

    scope: Scope
    hints_used: tuple[str, ...]
    templates: tuple[int, ...]  # the processes that it was copied from, outermost first
    own_megabytes: float


def framed(message: object) -> bytes:
    body = pickle.dumps(message, protocol=5)
    return LENGTH.pack(len(body)) + body


def packed(arrays: Iterable[Rows]) -> list[pickle.PickleBuffer]:
    return [pickle.PickleBuffer(np.ascontiguousarray(rows).view(np.uint8).data) for rows in arrays]


def unpacked(buffers: Iterable[bytes | bytearray], types: Iterable[np.dtype[Any]]) -> list[Rows]:
    return [
        np.frombuffer(data if isinstance(data, bytearray) else bytearray(data), dtype)
        for data, dtype in zip(buffers, types, strict=True)
    ]
