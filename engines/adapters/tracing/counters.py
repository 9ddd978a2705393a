"""Makes an instrumented library write out its counters. This runs in the library's process.

The compilers' run-time code writes them only when a process exits, and does not export the
functions that do so. They are found in the library's symbol table instead.
"""

import ctypes
import json
import signal
from abc import abstractmethod
from pathlib import Path

from twinbook.engines.adapters.tracing.signals import CRASHES, before_dying
from twinbook.engines.adapters.tracing.tools import Symbol
from twinbook.engines.adapters.tracing.trace import LineRecorder
from twinbook.engines.driver import Driver

_DEEPEST_STACK = 64


class CounterRecorder(LineRecorder):
    def __init__(self, library: str, symbols: list[Symbol], stack_file: Path) -> None:
        self._library, self._symbols, self._stack_file = library, symbols, stack_file
        self._offsets = {symbol.name: symbol.offset for symbol in symbols}

    def attach(self, driver: Driver) -> None:
        init = ctypes.cast(ctypes.CDLL(self._library).engine_init, ctypes.c_void_p)
        self._base = (init.value or 0) - self._offsets["engine_init"]

    def _address(self, name: str) -> int:
        return self._base + self._offsets[name]

    def _call(self, name: str, argument: int = 0) -> None:
        ctypes.CFUNCTYPE(None, ctypes.c_void_p)(self._address(name))(argument)

    @abstractmethod
    def _write(self) -> None: ...

    def save(self, error: BaseException | None = None) -> None:
        self._write()
        self.start()

    def save_on_signals(self) -> None:
        frames = (ctypes.c_size_t * _DEEPEST_STACK)()
        backtrace = getattr(ctypes.CDLL(None), "backtrace", lambda *_: 0)  # musl has none
        backtrace(frames, 1)  # the first call loads a library, which a signal handler must not do

        def save() -> None:
            offsets = [address - self._base for address in frames[: backtrace(frames, len(frames))]]
            self._stack_file.write_text(json.dumps(offsets))
            self._write()

        before_dying([*CRASHES, signal.SIGTERM], save)


class GccRecorder(CounterRecorder):
    """For `g++ --coverage`. It links no function that clears the counters, so we clear them."""

    def attach(self, driver: Driver) -> None:
        super().attach(driver)
        arrays = (symbol for symbol in self._symbols if symbol.name.startswith("__gcov0."))
        self._counters = [(self._base + array.offset, array.size) for array in arrays]

    def start(self) -> None:
        for address, size in self._counters:
            ctypes.memset(address, 0, size)
        # After one pointer comes the flag that says that the counters have been written already.
        ctypes.memset(self._address("__gcov_root") + ctypes.sizeof(ctypes.c_void_p), 0, 1)

    def _write(self) -> None:
        self._call("__gcov_dump_one", self._address("__gcov_root"))


class ClangGcovRecorder(CounterRecorder):
    """For `clang++ --coverage`."""

    def start(self) -> None:
        self._call("__gcov_reset")

    def _write(self) -> None:
        self._call("__gcov_dump")


class LlvmRecorder(CounterRecorder):
    """For `clang++ -fprofile-instr-generate -fcoverage-mapping`, and for Rust."""

    def start(self) -> None:
        # LLVM has a function for this, but rustc's linker leaves it out.
        start, end = (self._address(f"__{edge}___llvm_prf_cnts") for edge in ("start", "stop"))
        ctypes.memset(start, 0, end - start)

    def _write(self) -> None:
        self._call("__llvm_profile_write_file")
