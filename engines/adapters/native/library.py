"""A loaded library: its symbols, and the start and end of its book."""

import ctypes
import functools
import threading
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np

from twinbook.engines.adapters.isolation.progress import progress
from twinbook.engines.adapters.native.abi import NO_ASK, NO_BID, Entries, ExecutionReport, Transport
from twinbook.engines.adapters.native.inbox import DRAINED_AT_ONCE, Inbox, drain, push_address
from twinbook.engines.compiled.records import Rows, dtype_of, zeroed
from twinbook.engines.errors import InputError

_OPTIONAL = ("prebuild", "on_batch", "get_transport")
_ENTRIES = [name for name in dtype_of(Entries).names or () if name != "script"]
_NAMES = ("init", "shutdown", "get_transport", *_ENTRIES)
_NONCE = 0x9E37_79B9_7F4A_7C15  # fixed, so that an engine seeded with it repeats itself
_QUEUE_CAPACITY = 1 << 20
_DRAIN_SECONDS = 0.0005


class Library(ABC):
    """The engine keeps pointers into this object, so it must live as long as the process."""

    def __init__(self, path: str) -> None:
        self._path = path
        address_of = self._load()
        self.symbols = {name: address_of(f"engine_{name}") for name in _NAMES}
        if missing := [f"engine_{n}" for n in _NAMES if not self.symbols[n] and n not in _OPTIONAL]:
            raise InputError(
                f"the library does not export {', '.join(missing)}. "
                'In C++, declare the interface extern "C".'
            )
        self.entries = zeroed(Entries, 1)
        for name in _ENTRIES:
            self.entries[name] = self.symbols[name]
        self.inbox = zeroed(Inbox, 1)
        self.inbox_address: int = self.inbox.ctypes.data
        self.inbox["progress"] = np.asarray(progress()).ctypes.data
        self._ours = self._our_transport()
        self._their_transport: Any = None
        self._init()

    @abstractmethod
    def _load(self) -> Callable[[str], int]:
        """Gives a function from a symbol's name to its address, or to zero."""

    @abstractmethod
    def _call(self, function: int, *arguments: int) -> int: ...

    @abstractmethod
    def _read(self, address: int, size: int) -> bytes: ...

    @abstractmethod
    def _our_transport(self) -> tuple[int, int]:
        """Its address and its queue. Only `push` is needed, but the rest do no harm."""

    @abstractmethod
    def _listen_to(self, transport: int, drain: int, queue: int) -> None:
        """Take reports from the engine's own queue. Zero for each argument stops that."""

    @abstractmethod
    def deliver(self, messages: Rows, run: Callable[[int], None]) -> None:
        """`run` is given the address at which the engine sees the messages. It may be run twice."""

    def _refuse(self, cause: str) -> NoReturn:
        cause = cause.removeprefix(f"{self._path}: ")
        raise InputError(f"cannot load it as a shared library: {cause}") from None

    def _init(self) -> None:
        transport, queue = self._ours
        if self.symbols["get_transport"] and (theirs := self._call(self.symbols["get_transport"])):
            layout = dtype_of(Transport)
            slots = np.frombuffer(self._read(theirs, layout.itemsize), layout)[0]
            for slot in ("create", "drain", "flush", "destroy"):
                if not slots[slot]:
                    raise InputError(f"engine_get_transport gave no {slot} function")
            transport, queue = theirs, self._call(int(slots["create"]), _QUEUE_CAPACITY)
            if not queue:
                raise InputError("the library's transport could not create a queue")
            self._their_transport = slots
            self.inbox["flush_queue"], self.inbox["queue"] = slots["flush"], queue
            self._listen_to(transport, int(slots["drain"]), queue)
        self.inbox["first_seq"], self.inbox["last_seq"] = 0, -1
        self._call(self.symbols["init"], _NONCE, transport, queue)

    def restart(self, checks: bool) -> None:
        """A library need not allow a second init. If this fails, a new process is started."""
        self._listen_to(0, 0, 0)
        self._call(self.symbols["shutdown"])
        if self._their_transport is not None:
            self._call(int(self._their_transport["destroy"]), int(self.inbox["queue"][0]))
        self._init()
        bests = (self._call(self.symbols[f"query_best_{side}"]) for side in ("bid", "ask"))
        if checks and tuple(bests) != (NO_BID, NO_ASK):
            raise RuntimeError("engine_shutdown and engine_init left orders in the book")


@functools.cache
def _callable(function: int, arity: int) -> Callable[..., int]:
    return ctypes.CFUNCTYPE(ctypes.c_int64, *[ctypes.c_int64] * arity)(function)


def _address(function: Any) -> int:
    return ctypes.cast(function, ctypes.c_void_p).value or 0


class LocalLibrary(Library):
    """One that is loaded into this process."""

    def _load(self) -> Callable[[str], int]:
        try:
            library = ctypes.CDLL(self._path)
        except OSError as error:
            self._refuse(str(error))
        return lambda name: _address(getattr(library, name, None))

    def _call(self, function: int, *arguments: int) -> int:
        return _callable(function, len(arguments))(*arguments)

    def _read(self, address: int, size: int) -> bytes:
        return ctypes.string_at(address, size)

    def _our_transport(self) -> tuple[int, int]:
        self._transport = zeroed(Transport, 1)
        self._ignore = ctypes.CFUNCTYPE(ctypes.c_int64)(lambda: 0)
        self._transport.view(np.int64)[:] = _address(self._ignore)
        self._transport["push"] = push_address()
        self._drained = zeroed(ExecutionReport, DRAINED_AT_ONCE)
        self.inbox["drained"] = self._drained.ctypes.data
        return self._transport.ctypes.data, self.inbox_address

    def _listen_to(self, transport: int, drain: int, queue: int) -> None:
        self.inbox["transport"] = transport

    def deliver(self, messages: Rows, run: Callable[[int], None]) -> None:
        if self._their_transport is None:
            run(messages.ctypes.data)
            return
        # The engine's own queue must not fill up while our thread is inside the engine.
        done = threading.Event()

        def keep_draining() -> None:
            while not done.wait(_DRAIN_SECONDS):
                drain(self.inbox_address)

        thread = threading.Thread(target=keep_draining, daemon=True)
        thread.start()
        try:
            run(messages.ctypes.data)
        finally:
            done.set()
            thread.join()
