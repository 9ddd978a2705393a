"""What passes between twinbook and a worker: pickles, each after its length.

Arrays travel as bare bytes, since pickling a record type costs more than its rows do.
"""

import functools
import pickle
import struct
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from twinbook.engines.compiled.records import Rows, dtype_of
from twinbook.engines.driver import Hints, QueryRow, TargetRow
from twinbook.engines.errors import InputError
from twinbook.engines.model.flow import CommandRow
from twinbook.engines.model.rules import Rules
from twinbook.engines.model.scope import Scope
from twinbook.engines.model.transcript import LAYOUTS, LevelRow, OrderRow

LENGTH = struct.Struct("<Q")
NOTICE = struct.Struct("<q")
"""Sent by a fork server: the exit status of the worker that has just ended."""

PLAY_TYPES = (dtype_of(CommandRow), np.dtype(np.bool_))
HINT_TYPES = tuple(map(dtype_of, (TargetRow, OrderRow, LevelRow, QueryRow)))
HINT_TABLES = ("targets", "orders", "levels")
ANSWER_TYPES = (
    np.dtype(np.int8),
    *map(dtype_of, (*LAYOUTS.values(), OrderRow)),
    np.dtype(np.int64),
)
"""A transcript, and then its time stamps."""


class NotImportable(InputError):
    """The child cannot import the adapter's class, although the parent has it."""


class Handshake(NamedTuple):
    """A worker's first message."""

    scope: Scope
    hints_used: tuple[str, ...]
    fork_servers: tuple[int, ...]  # the processes that it was forked from, outermost first
    own_megabytes: float  # what Python and our kernels take
    start_seconds: float  # how long the driver took to make
    is_forked: bool  # if it was forked after that, as the next worker will be
    pid: int


def framed(message: object) -> bytes:
    body = pickle.dumps(message, protocol=5)
    return LENGTH.pack(len(body)) + body


def packed(arrays: Iterable[Rows]) -> list[bytes]:
    return [rows.tobytes() for rows in arrays]


def unpacked(tables: Iterable[bytes], types: Iterable[np.dtype[Any]]) -> list[Rows]:
    """Writable, or compiled code would take them for another type."""
    return [np.frombuffer(bytearray(data), kind) for data, kind in zip(tables, types, strict=True)]


def packed_hints(hints: Hints, used: Iterable[str]) -> tuple[Any, ...]:
    tables = (getattr(hints, name)[: None if name in used else 0] for name in HINT_TABLES)
    queries = [] if hints.queries is None else [hints.queries]
    return packed([*tables, *queries]), hints.uncompared


def unpacked_hints(hinted: tuple[Any, ...]) -> Hints:
    tables, uncompared = hinted
    targets, orders, levels, *queries = unpacked(tables, HINT_TYPES[: len(tables)])
    return Hints(targets, orders, levels, queries[0] if queries else None, uncompared)


# Rules are slow to pickle, and the same ones come again and again.
packed_rules: Callable[[Rules | None], bytes] = functools.lru_cache(4096)(pickle.dumps)
unpacked_rules: Callable[[bytes], Rules | None] = functools.lru_cache(4096)(pickle.loads)
