"""Measures which lines of the engine a whole run reaches.

It measures during the run. A replay afterwards would take as long again, and could not repeat the
flows of probing and shrinking, so it would list lines that those had reached.
"""

import contextlib
import functools
from collections import Counter, defaultdict
from collections.abc import Callable, Mapping
from pathlib import Path

import attrs

from twinbook.engines.adapters.engine_names import is_adapter_file
from twinbook.engines.adapters.isolation.driver import IsolatedDriver
from twinbook.engines.adapters.own_book import BookDriver
from twinbook.engines.adapters.tracing.python_totals import PythonTotalsReader
from twinbook.engines.adapters.tracing.trace import Line, LineReader, Untraceable
from twinbook.engines.adapters.tracing.tracer import as_hint, reader_for, recording_copy
from twinbook.engines.driver import Driver
from twinbook.engines.errors import InputError
from twinbook.engines.faults.planted import faulty_book
from twinbook.engines.loading import Subject
from twinbook.engines.model.commands import Order, Side
from twinbook.engines.model.flow import Flow
from twinbook.engines.model.rules import Rules
from twinbook.oracle.compare.comparison import Comparison
from twinbook.oracle.compare.interfaces import is_library
from twinbook.oracle.coverage.bounds import OutsideLimits
from twinbook.oracle.report.line_coverage import FileCoverage, LineCoverage, SourceLine

_ONLY_ADAPTER = "Only the adapter's file is measured, so any engine outside it is not."
_PARTLY_COMPILED = (
    "Compiled code that runs through {} is not seen. To measure it, test it as a shared library."
)
_BUILD_ALL = "Compile every file of the engine with the coverage flags."


class LineMeter:
    """Workers get a pickled copy of it, and their engines all record into the one `folder`."""

    def __init__(self, folder: Path, say: Callable[..., None]) -> None:
        self._folder, self._say = folder, say
        self._reader: LineReader | None = None
        self._counts = Counter[Line]()
        self.has_started = False

    def measuring(self, subject: Subject) -> Subject:
        """Replaces the engine by a copy that records. Raises `InputError` if that cannot work."""
        with contextlib.ExitStack() as on_failure, contextlib.closing(subject.driver):
            try:
                with as_hint():
                    self._reader = self._reader or self._new_reader(subject)
                    driver = recording_copy(_in_child(subject), self._reader, with_setup=True)
                on_failure.callback(driver.close)
                recording = attrs.evolve(subject, driver=driver)
                if not self.has_started:
                    self._say(*self._first_reading(recording).caveats)
            except Untraceable as hint:
                raise InputError(f"--coverage cannot measure {subject.name}: {hint}") from None
            on_failure.pop_all()
        self.has_started = True
        return recording

    def _first_reading(self, recording: Subject) -> LineCoverage:
        lines, reader = self.read(), self._reader
        if not (isinstance(reader, PythonTotalsReader) and reader.compiled):
            return lines
        # A compiled engine may come with some Python, which no order runs.
        limits = recording.scope.limits
        order = Order(id=limits.min_id or 1, side=Side.BUY, price=limits.min_price or 1, qty=1)
        with contextlib.suppress(OutsideLimits):
            Comparison(recording).check(Flow.of([order]), Rules())
        files = self.read().files
        ran = {file.path for file in files if len(file.functions()) > len(file.unentered())}
        if len(files) + len(lines.adapters) == 1 or ran <= reader.adapters:
            raise Untraceable(
                f"its engine is compiled code, reached through {min(reader.compiled)}; build that "
                "as a shared library with coverage flags, and give the library as --engine"
            )
        return lines

    def _new_reader(self, subject: Subject) -> LineReader:
        if is_library(subject):
            try:
                return reader_for(subject, self._folder)
            except Untraceable as hint:
                raise Untraceable(f"the library gives no counts of its lines; {hint}") from None
        if subject.name in ("fast", "compiled reference"):
            raise Untraceable("twinbook's own books are compiled by numba; give your own --engine")
        if not isinstance(subject.driver, IsolatedDriver | BookDriver):
            raise Untraceable(
                "it is a program of its own, whose lines twinbook cannot see; run it under its "
                "language's coverage tool, or test it through a Python adapter or as a library"
            )
        return PythonTotalsReader(self._folder)

    def read(self) -> LineCoverage:
        """All that has been reached so far. Raises `Untraceable`."""
        reader = self._reader
        assert reader is not None
        with as_hint():
            trace, functions = reader.take(), reader.executable_lines()
        # A crash can leave gcc's counts short on the very lines that were running.
        counts = dict.fromkeys(trace.stack, 1) | dict(trace.lines)
        if is_python := isinstance(reader, PythonTotalsReader):
            self._counts = Counter(counts)
            adapters, compiled = reader.adapters, ", ".join(sorted(reader.compiled))
        else:
            self._counts.update(counts)
            adapters, compiled = _library_adapters(functions), ""
        files = _by_file(functions, self._counts)
        if not files:
            raise Untraceable("none of its source files was found; keep them where it was built")
        others = [file for file in files if file.path not in adapters]
        has_engine = any(file.functions() for file in others)
        caveats = [_PARTLY_COMPILED.format(compiled)] * bool(compiled)
        if not has_engine:
            caveats.append(_ONLY_ADAPTER if is_python else f"{_ONLY_ADAPTER} {_BUILD_ALL}")
        # An adapter's file that dwarfs the others probably holds the engine too.
        if 3 * sum(len(file.lines) for file in others) >= len(functions) and has_engine:
            return LineCoverage(others, is_python, sorted(adapters), caveats)
        return LineCoverage(files, is_python, [], caveats)


def _in_child(subject: Subject) -> Driver:
    """Most planted faults run in twinbook's own process, which must not be traced."""
    if not isinstance(subject.driver, BookDriver):
        return subject.driver
    book = functools.partial(faulty_book, subject.name.removeprefix("fault:"))
    make = functools.partial(BookDriver, book)
    with contextlib.closing(IsolatedDriver(make, subject.resource_limits)) as driver:
        return driver


def _library_adapters(functions: Mapping[Line, str]) -> set[str]:
    """The interface's functions may be in the engine's own file, so the name must say so too."""
    files = {line.file for line, name in functions.items() if name == "engine_init"}
    return set(filter(is_adapter_file, files))


def _by_file(functions: Mapping[Line, str], counts: Counter[Line]) -> list[FileCoverage]:
    files = defaultdict(list)
    for line, function in sorted(functions.items()):
        files[line.file].append(SourceLine(line.number, function, counts[line]))
    return [FileCoverage(path, lines) for path, lines in files.items()]
