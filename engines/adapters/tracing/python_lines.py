"""Traces a Python engine with coverage.py."""

import contextlib
import functools
import inspect
import json
import os
import signal
import traceback
import warnings
from collections.abc import Iterable
from pathlib import Path
from types import FrameType

import coverage

from twinbook.engines.adapters.tracing.python_source import (
    TWINBOOK_ENGINES,
    EngineFiles,
    statements_by_line,
)
from twinbook.engines.adapters.tracing.signals import CRASHES, before_dying
from twinbook.engines.adapters.tracing.trace import Line, LineReader, LineRecorder, Trace
from twinbook.engines.driver import Driver


def _new_coverage() -> coverage.Coverage:
    """It reads no settings of the user's, and writes no file. While it runs, coverage.py pauses
    any measurement that was already going on, such as pytest-cov's."""
    ours = (path for path in TWINBOOK_ENGINES.iterdir() if path.name != "faults")
    measuring = coverage.Coverage(
        data_file=None,
        config_file=False,
        branch=True,
        include=["*"],  # or installed packages would be left out
        omit=[f"{path}/*" if path.is_dir() else str(path) for path in ours],
    )
    measuring.set_option("run:core", "ctrace")  # sys.monitoring reports each line only once
    return measuring


class PythonRecorder(LineRecorder):
    def __init__(self, log: Path) -> None:
        self._log = log
        self._is_on = False

    @functools.cached_property
    def _coverage(self) -> coverage.Coverage:
        return _new_coverage()

    def before_loading(self) -> None:
        self.start()

    def attach(self, driver: Driver) -> None:
        self._stop()
        self._files = EngineFiles(driver.engine_class)  # type: ignore[attr-defined]

    def start(self) -> None:
        if not self._is_on:
            with warnings.catch_warnings(action="ignore"):
                self._coverage.start()
            self._is_on = True

    def _stop(self) -> None:
        if self._is_on:
            with warnings.catch_warnings(action="ignore"):
                self._coverage.stop()
            self._is_on = False

    def save(self, error: BaseException | None = None) -> None:
        cause = error and (error.__context__ or error)
        self._save(reversed(list(traceback.walk_tb(cause.__traceback__))) if cause else ())

    def _save(self, frames: Iterable[tuple[FrameType, int]]) -> None:
        self._stop()
        with warnings.catch_warnings(action="ignore"):
            data = self._coverage.get_data()
        measured, includes = data.measured_files(), self._files.includes
        arcs = {file: data.arcs(file) for file in measured if includes(file)}
        data.purge_files(measured)
        places = ((os.path.realpath(frame.f_code.co_filename), line) for frame, line in frames)
        stack = [place for place in places if includes(place[0])]
        with self._log.open("a") as log:
            log.write(json.dumps([arcs, stack]) + "\n")

    def save_on_signals(self) -> None:
        def save_and_exit(number: int, frame: FrameType | None) -> None:
            try:
                self._save(traceback.walk_stack(frame))
            finally:
                os._exit(1)

        signal.signal(signal.SIGTERM, save_and_exit)
        before_dying(CRASHES, lambda: self._save(traceback.walk_stack(inspect.currentframe())))


class PythonReader(LineReader):
    def __init__(self, folder: Path) -> None:
        super().__init__(folder)
        self._log = folder / "arcs.jsonl"
        self.recorder = PythonRecorder(self._log)
        self._statements = functools.cache(statements_by_line)
        self._files: set[str] = set()

    def _line(self, file: str, number: int) -> Line:
        statement = self._statements(file).get(number)
        return Line(file, statement.first_line if statement else number)

    def take(self) -> Trace:
        arcs: set[tuple[str, int, int]] = set()
        stack = []
        with contextlib.suppress(FileNotFoundError, json.JSONDecodeError), self._log.open() as log:
            self._log.unlink()
            for by_file, stack in map(json.loads, log):  # noqa: B007
                arcs.update((file, *arc) for file, some in by_file.items() for arc in some or ())
        self._files.update(file for file, _, _ in arcs)
        # A negative number stands for entering or leaving a function.
        lines = {self._line(file, n): 1 for file, *ends in sorted(arcs) for n in ends if n > 0}
        branches = frozenset((self._line(file, start), to) for file, start, to in arcs if start > 0)
        return Trace(lines, branches, tuple(self._line(*place) for place in stack))

    def executable_lines(self) -> dict[Line, str]:
        analyser, found = _new_coverage(), {}
        analyser.clear_exclude()  # a line that is marked `no cover` can still hold a bug
        for file in sorted(self._files):
            statements = self._statements(file)
            with contextlib.suppress(coverage.CoverageException):
                for number in analyser.analysis2(file)[1]:
                    statement = statements.get(number)
                    found[Line(file, number)] = statement.function if statement else ""
        return found
