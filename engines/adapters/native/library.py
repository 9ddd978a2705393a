"""A loaded library: its symbols, and the start and end of its book."""

import ctypes
import functools
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from twinbook.engines.adapters.isolation.progress import progress
from twinbook.engines.adapters.native.abi import NO_ASK, NO_BID, Entries, Report, Transport
from twinbook.engines.adapters.native.inbox import DRAINED_AT_ONCE, Inbox, drain, push_address
from twinbook.engines.compiled.records import dtype_of, zeroed
from twinbook.engines.errors import InputError

_OPTIONAL = ("prebuild", "on_batch", "get_transport")
_NAMES = ("init", "shutdown", "get_transport", *dtype_of(Entries).names)  # type: ignore[misc]
_NONCE = 0x9E37_79B9_7F4A_7C15  # fixed, so that an engine seeded with it repeats itself
_QUEUE_CAPACITY = 1 << 20
_RELIEF_SECONDS = 0.0005


@functools.cache
def _callable(function: int, arity: int) -> Callable[..., int]:
    return ctypes.CFUNCTYPE(ctypes.c_int64, *[ctypes.c_int64] * arity)(function)


def _call(function: int, *arguments: int) -> int:
    return _callable(function, len(arguments))(*arguments)


def _symbols(path: str) -> dict[str, int]:
    try:
        library = ctypes.CDLL(path)
    except OSError as error:
        cause = str(error).removeprefix(f"{path}: ")
        raise InputError(f"{path}: cannot load it as a shared library: {cause}") from None
    found: dict[str, Any] = {name: getattr(library, f"engine_{name}", None) for name in _NAMES}
    if missing := [f"engine_{n}" for n in _NAMES if not found[n] and n not in _OPTIONAL]:
        raise InputError(
            f"{path}: the library does not export {', '.join(missing)}. "
            'In C++, declare the interface extern "C".'
        )
    return {name: ctypes.cast(found[name], ctypes.c_void_p).value or 0 for name in _NAMES}


class Library:
    """The engine keeps pointers into this object, so it must live as long as the process."""

    def __init__(self, path: str) -> None:
        self._path, self._symbols = path, _symbols(path)
        self.entries = zeroed(Entries, 1)
        for name in self.entries.dtype.names:
            self.entries[name] = self._symbols[name]
        self._drained = zeroed(Report, DRAINED_AT_ONCE)
        self.inbox = zeroed(Inbox, 1)
        self.inbox_address: int = self.inbox.ctypes.data
        self.inbox["progress"] = np.asarray(progress()).ctypes.data
        self.inbox["drained"] = self._drained.ctypes.data
        self._our_transport = zeroed(Transport, 1)
        self._our_transport["push"] = push_address()
        # The other slots are the host's to call, but an engine that flushes does no harm.
        self._ignore = ctypes.CFUNCTYPE(ctypes.c_int64)(lambda: 0)
        for slot in ("create", "drain", "flush", "destroy"):
            self._our_transport[slot] = ctypes.cast(self._ignore, ctypes.c_void_p).value
        self._our_address = self._our_transport.ctypes.data
        self._their_transport: Any = None
        self._queue = 0
        self._init()

    def _init(self) -> None:
        transport, self._queue = self._our_address, self.inbox_address
        if self._symbols["get_transport"] and (theirs := _call(self._symbols["get_transport"])):
            layout = dtype_of(Transport)
            slots = np.frombuffer(ctypes.string_at(theirs, layout.itemsize), layout)[0]
            for slot in ("create", "drain", "flush", "destroy"):
                if not slots[slot]:
                    raise InputError(f"{self._path}: engine_get_transport gave no {slot} function")
            transport, self._queue = theirs, _call(int(slots["create"]), _QUEUE_CAPACITY)
            if not self._queue:
                raise InputError(f"{self._path}: its transport could not create a queue")
            self._their_transport = slots
            self.inbox["transport"], self.inbox["queue"] = transport, self._queue
        self.inbox["first_seq"], self.inbox["last_seq"] = 0, -1
        _call(self._symbols["init"], _NONCE, transport, self._queue)

    def restart(self) -> None:
        _call(self._symbols["shutdown"])
        if self._their_transport is not None:
            _call(int(self._their_transport["destroy"]), self._queue)
        self._init()
        # The interface promises only one init for each process. Failing here gets us a new one.
        bests = (_call(self._symbols[f"query_best_{side}"]) for side in ("bid", "ask"))
        if tuple(bests) != (NO_BID, NO_ASK):
            raise RuntimeError("engine_shutdown and engine_init left orders in the book")

    @contextmanager
    def relieved(self) -> Iterator[None]:
        """Keep the engine's own queue from filling up while our thread is inside the engine."""
        if self._their_transport is None:
            yield
            return
        done = threading.Event()

        def relieve() -> None:
            while not done.wait(_RELIEF_SECONDS):
                drain(self.inbox_address)

        thread = threading.Thread(target=relieve, daemon=True)
        thread.start()
        try:
            yield
        finally:
            done.set()
            thread.join()
