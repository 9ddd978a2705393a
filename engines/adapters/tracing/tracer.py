"""A second copy of an engine, which records the lines that it runs.

with open_tracer(subject) as tracer:
    Comparison(tracer.subject).check(flow, rules)
    ran = tracer.take().lines
    missed = tracer.executable_lines().keys() - ran.keys()
"""

import contextlib
import copy
import functools
import os
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

import attrs
import msgspec

from twinbook.engines.adapters.isolation.driver import IsolatedDriver, Wrapping
from twinbook.engines.adapters.isolation.messages import HINT_TABLES
from twinbook.engines.adapters.own_book import BookDriver
from twinbook.engines.adapters.tracing.tools import symbols_of
from twinbook.engines.adapters.tracing.trace import (
    Line,
    LineReader,
    LineRecorder,
    Trace,
    Untraceable,
)
from twinbook.engines.driver import Driver, Hints, ResourceLimits, SnapshotMask
from twinbook.engines.loading import Subject
from twinbook.engines.model.flow import Flow
from twinbook.engines.model.rules import Rules
from twinbook.engines.model.transcript import Transcript

_BUILD = "build the library with `-O0 -g --coverage`"


@attrs.frozen
class Tracer:
    subject: Subject
    """Play flows on this, as on any other."""
    _reader: LineReader

    def take(self) -> Trace:
        """What has run since the last call. Each call may start a tool, so it is far from free."""
        with as_hint():
            return self._reader.take()

    def executable_lines(self) -> dict[Line, str]:
        """Each line that could run, with its function, if it is in one. Call `take` first. For a
        Python engine, only the files in which something has run are known."""
        with as_hint():
            return self._reader.executable_lines()


@contextlib.contextmanager
def open_tracer(subject: Subject, with_setup: bool = False) -> Iterator[Tracer]:
    """`with_setup` also records loading the engine, and emptying a library's book between flows.
    `subject` itself is not touched. This and the tracer's methods raise `Untraceable`."""
    with contextlib.ExitStack() as stack:
        with as_hint():
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="twinbook-")))
            reader = reader_for(subject, folder)
            driver = recording_copy(subject.driver, reader, with_setup, subject.resource_limits)
        stack.callback(driver.close)
        yield Tracer(attrs.evolve(subject, driver=driver), reader)


@contextlib.contextmanager
def as_hint() -> Iterator[None]:
    try:
        yield
    except (OSError, ValueError, msgspec.DecodeError) as error:  # such as a tool's odd output
        raise Untraceable.after(error) from None


def reader_for(subject: Subject, folder: Path) -> LineReader:
    if subject.scope.query_costs:
        return _library_reader(os.path.abspath(subject.name), subject, folder)
    is_python = isinstance(subject.driver, IsolatedDriver | BookDriver)
    if not (is_python or hasattr(subject.driver, "engine_class")):
        raise Untraceable("test it through a Python adapter, or as a shared library")
    if not subject.restartable:
        raise Untraceable("give the adapter's class, and not an instance")
    from twinbook.engines.adapters.tracing.python_lines import PythonReader

    return PythonReader(folder)


def _library_reader(library: str, subject: Subject, folder: Path) -> LineReader:
    from twinbook.engines.adapters.native.opening import search_file
    from twinbook.engines.adapters.tracing.gcov_lines import ClangGcovReader, GccReader
    from twinbook.engines.adapters.tracing.llvm_lines import LlvmReader

    if not subject.scope.is_compiled:
        raise Untraceable("test it through a Python adapter, and not a library that embeds Python")
    if sys.platform != "linux":
        raise Untraceable("run twinbook on Linux")
    if search_file(library, rb"__llvm_covmap\0"):
        reader, needed = LlvmReader, "__start___llvm_prf_cnts"
    elif not search_file(library, rb"\.gcda\0"):
        raise Untraceable(_how_to_instrument(library))
    elif search_file(library, rb"__gcov_master\0|libgcov profiling"):
        reader, needed = GccReader, "__gcov_dump_one"  # type: ignore[assignment]
    else:
        reader, needed = ClangGcovReader, "__gcov_reset"  # type: ignore[assignment]
    symbols = symbols_of(library)
    if not {needed, "engine_init"} <= {symbol.name for symbol in symbols}:
        raise Untraceable("link the library with its coverage flags too, and do not strip it")
    return reader(folder, library, symbols)


def _how_to_instrument(library: str) -> str:
    from twinbook.engines.adapters.native.opening import search_file

    if search_file(library, rb"rustc version \d|/rustc/\w{40}/"):
        return "build the library with `-g -C instrument-coverage`"
    if search_file(library, rb"Go buildinf:|JNI_CreateJavaVM"):
        return "use a Python adapter, or a library in C, C++ or Rust"
    return _BUILD


def recording_copy(
    driver: Driver, reader: LineReader, with_setup: bool, limits: ResourceLimits | None = None
) -> Driver:
    wrap = functools.partial(_RecordingDriver, reader.recorder, with_setup)
    if copied := getattr(driver, "wrapped_copy", None):
        in_child: Driver = copied(
            Wrapping(functools.partial(wrap, True), reader.environment, limits)
        )
        return in_child
    # Such a driver gets all of its state anew at each reset.
    return wrap(False, lambda: copy.copy(driver))


class _RecordingDriver(Driver):
    """It runs beside the engine, and saves after every batch of commands."""

    def __init__(
        self, recorder: LineRecorder, with_setup: bool, is_child: bool, make: Callable[[], Driver]
    ) -> None:
        self._recorder, self._with_setup = recorder, with_setup
        if with_setup:
            recorder.before_loading()
        self._inner = make()
        self.scope = self._inner.scope
        self.hints_used = getattr(self._inner, "hints_used", HINT_TABLES)
        recorder.attach(self._inner)
        if with_setup:
            recorder.save()
        if is_child:
            recorder.save_on_signals()

    def configure(self, options: object) -> None:
        self._inner.configure(options)  # type: ignore[attr-defined]

    def reset(self, rules: Rules) -> None:
        if not self._with_setup:
            return self._inner.reset(rules)
        with self._recording():
            self._inner.reset(rules)

    def play(self, flow: Flow, snapshots: SnapshotMask, hints: Hints) -> Transcript:
        with self._recording():
            return self._inner.play(flow, snapshots, hints)

    @contextlib.contextmanager
    def _recording(self) -> Iterator[None]:
        self._recorder.start()
        try:
            yield
        except BaseException as error:
            self._recorder.save(error)
            raise
        self._recorder.save()
