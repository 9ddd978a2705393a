"""Records every line of a Python engine that runs at all, in any number of processes.

python_lines.py tells one flow from the next. This never stops recording and writes each line only
once, so it is much faster, sees the engine's threads, and can run for hours.
"""

import contextlib
import os
import re
import signal
import sys
import sysconfig
import warnings
from collections import defaultdict
from collections.abc import Iterator
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path

import coverage
import msgspec

from twinbook.engines.adapters.tracing.python_source import (
    HELPERS,
    PLANTED_FAULTS,
    TWINBOOK_ENGINES,
    EngineFiles,
    imports_of,
    statements_by_line,
)
from twinbook.engines.adapters.tracing.signals import CRASHES, before_dying
from twinbook.engines.adapters.tracing.trace import Line, LineReader, LineRecorder, Trace
from twinbook.engines.driver import Driver

# Through these, Python runs code that coverage.py cannot see.
_BRIDGES = {"cffi", "cppyy", "ctypes", "jpype", "numba"}
_NOT_THE_ENGINE = re.compile(
    r"(^|/)(tests?|testing|examples?|benchmarks?|docs?|\.[^/]*)/"
    r"|(^|/)(tests?|test_\w*|\w*_test|conftest|setup|__main__)\.py$"
)


class _Entry(msgspec.Struct):
    """One line of the log."""

    lines: dict[str, list[int]] = {}
    adapters: list[str] = []
    compiled: list[str] = []


def _not_worth_tracing() -> Iterator[str]:
    for folder in (Path(sysconfig.get_path("stdlib")).resolve(), TWINBOOK_ENGINES):
        for path in folder.iterdir():
            if path != PLANTED_FAULTS and not path.name.endswith("-packages"):
                yield f"{path}/*" if path.is_dir() else str(path)
    yield from (f"*/*-packages/{name}/*" for name in HELPERS | {"twinbook"})


def _adapter_files(cls: type) -> Iterator[str]:
    """Only its name tells an adapter from an engine that has the adapter's methods itself."""
    for base in cls.__mro__:
        file = getattr(sys.modules.get(base.__module__), "__file__", None)
        if file and "adapter" in f"{base.__name__} {Path(file).name}".lower():
            yield os.path.realpath(file)


def _compiled_imports(files: list[str]) -> set[str]:
    extensions = {
        name.partition(".")[0]
        for name, module in list(sys.modules.items())
        if str(getattr(module, "__dict__", {}).get("__file__")).endswith(tuple(EXTENSION_SUFFIXES))
    }
    suspects = (extensions - HELPERS - sys.stdlib_module_names) | _BRIDGES
    return {name for file in files for name in imports_of(file) & suspects}


class _TotalsRecorder(LineRecorder):
    def __init__(self, log: Path) -> None:
        self._log = log
        self._written: dict[str, set[int]] = defaultdict(set)

    def before_loading(self) -> None:
        omit = list(_not_worth_tracing())
        self._coverage = coverage.Coverage(None, config_file=False, include=["*"], omit=omit)
        with warnings.catch_warnings(action="ignore"):
            self._coverage.start()

    def attach(self, driver: Driver) -> None:
        cls = driver.engine_class  # type: ignore[attr-defined]
        self._files = EngineFiles(cls)
        self.save()
        compiled = _compiled_imports(list(self._written))
        self._append(_Entry(adapters=list(_adapter_files(cls)), compiled=list(compiled)))

    def start(self) -> None:
        pass

    def save(self, error: BaseException | None = None) -> None:
        with warnings.catch_warnings(action="ignore"):
            data = self._coverage.get_data()
        new = {}
        for file in filter(self._files.includes, data.measured_files()):
            if lines := set(data.lines(file) or ()) - self._written[file]:
                new[file] = list(lines)
                self._written[file] |= lines
        if new:
            self._append(_Entry(new))

    def _append(self, entry: _Entry) -> None:
        # One write, on a line of its own even if another process was killed in the middle of one.
        with self._log.open("ab", buffering=0) as log:
            log.write(b"\n" + msgspec.json.encode(entry))

    def save_on_signals(self) -> None:
        def save_and_exit(*_: object) -> None:
            try:
                self.save()
            finally:
                os._exit(1)

        signal.signal(signal.SIGTERM, save_and_exit)
        before_dying(CRASHES, self.save)


class PythonTotalsReader(LineReader):
    """Its recorder needs a child process, and must be there while the engine loads."""

    def __init__(self, folder: Path) -> None:
        super().__init__(folder)
        self._log = folder / "lines.jsonl"
        self._log.touch()
        self.recorder = _TotalsRecorder(self._log)
        self.adapters: set[str] = set()
        """The files that hold an adapter."""
        self.compiled: set[str] = set()
        """The modules through which the engine runs compiled code."""
        self._ran: dict[str, set[int]] = defaultdict(set)
        self._functions: dict[Line, str] = {}

    def take(self) -> Trace:
        """Unlike other readers, it gives all that has run so far."""
        for text in self._log.read_bytes().splitlines():
            with contextlib.suppress(msgspec.DecodeError):
                entry = msgspec.json.decode(text, type=_Entry)
                self.adapters.update(entry.adapters)
                self.compiled.update(entry.compiled)
                for file, lines in entry.lines.items():
                    self._ran[file].update(lines)
        # coverage.py does the counting, so that its own reports will give the same figures.
        analyser, reached = coverage.Coverage(None, config_file=False), {}
        analyser.get_data().add_lines(self._ran)
        for file in sorted({*self._ran, *self._files_in_packages()}):
            with contextlib.suppress(coverage.CoverageException), warnings.catch_warnings():
                warnings.simplefilter("ignore")
                _, numbers, _, missing, _ = analyser.analysis2(file)
                statements, missed = statements_by_line(file), set(missing)
                # twinbook imports its planted faults before the recording can start.
                was_imported = Path(file).is_relative_to(PLANTED_FAULTS)
                for number in numbers:
                    function = statements[number].function if number in statements else ""
                    self._functions[Line(file, number)] = function
                    if number not in missed or (was_imported and not function):
                        reached[Line(file, number)] = 1
        return Trace(reached)

    def executable_lines(self) -> dict[Line, str]:
        return self._functions

    def _files_in_packages(self) -> Iterator[str]:
        """Every module of the engine's packages, whether or not it was imported."""
        packages = set()
        for file in self._ran.keys() - self.adapters:
            folder = Path(file).parent
            while (folder / "__init__.py").is_file() and (folder.parent / "__init__.py").is_file():
                folder = folder.parent
            if (folder / "__init__.py").is_file() and not Path(file).is_relative_to(PLANTED_FAULTS):
                packages.add(folder)
        for package in packages:
            for path in package.rglob("*.py"):
                is_compiled = any(path.with_suffix(end).exists() for end in EXTENSION_SUFFIXES)
                name = path.relative_to(package.parent).as_posix()
                if not (is_compiled or _NOT_THE_ENGINE.search(name)):
                    yield os.path.realpath(path)
