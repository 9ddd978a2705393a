"""What the readers of an instrumented library's counters share."""

import functools
import hashlib
import json
import os
import re
from abc import abstractmethod
from pathlib import Path

from twinbook.engines.adapters.tracing.counters import CounterRecorder
from twinbook.engines.adapters.tracing.tools import Symbol, demangled, lines_at
from twinbook.engines.adapters.tracing.trace import Line, LineReader, Trace

# Headers of the system and of compilers, and Rust's own library and downloaded crates.
_NOT_THE_ENGINE = re.compile(
    r"^/(usr/(local/)?(include|lib\w*)|rustc|nix/store)/"
    r"|/include/c\+\+/|/lib\w*/(gcc|clang|rustlib)/|/sysroot/usr/|/\.cargo/(registry|git)/"
)


@functools.cache
def engine_file(folder: str, name: str) -> str | None:
    """The whole path of a source file, or None if it is no part of the engine."""
    path = os.path.realpath(os.path.join(folder, name))
    return None if _NOT_THE_ENGINE.search(path) or name.startswith("<") else path


class CounterReader(LineReader):
    recorder_class: type[CounterRecorder]

    def __init__(self, folder: Path, library: str, symbols: list[Symbol]) -> None:
        super().__init__(folder)
        self.library, self.counters = library, folder / "counters"
        self.counters.mkdir()
        self._stack_file = folder / "stack.json"
        self.recorder = self.recorder_class(library, symbols, self._stack_file)
        self.functions: dict[Line, str] = {}  # `read` fills it, with mangled names
        self._traces: dict[bytes, Trace] = {}

    @abstractmethod
    def read(self, files: list[Path]) -> Trace:
        """Turn files of counters into lines."""

    def take(self) -> Trace:
        files = sorted(path for path in self.counters.rglob("*") if path.is_file())
        # Many flows take the very same path, and the tools are slow.
        key = hashlib.sha256(b"".join(map(Path.read_bytes, files))).digest()
        try:
            if key not in self._traces:
                is_empty = not any(file.stat().st_size for file in files)
                self._traces[key] = Trace({}) if is_empty else self.read(files)
        finally:
            for file in files:
                file.unlink()
        return self._traces[key]._replace(stack=self._take_stack())

    def _take_stack(self) -> tuple[Line, ...]:
        if not self._stack_file.exists():
            return ()
        offsets = json.loads(self._stack_file.read_text() or "[]")
        self._stack_file.unlink()
        return tuple(line for line in lines_at(self.library, offsets) if line in self.functions)

    def executable_lines(self) -> dict[Line, str]:
        plain = demangled(filter(None, self.functions.values()))
        return {line: plain.get(name, "") for line, name in sorted(self.functions.items())}
