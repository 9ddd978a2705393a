"""`twinbook fuzz --coverage`."""

import contextlib
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NoReturn

import attrs
import coverage

from twinbook.cli.common.output import RunPrinter, notice
from twinbook.engines.adapters.tracing.trace import Untraceable
from twinbook.engines.errors import InputError
from twinbook.engines.formats.durable import write_whole
from twinbook.fuzz.campaign.line_meter import LineMeter
from twinbook.oracle.verdict.line_words import line_coverage_words
from twinbook.oracle.verdict.result import RunResult

# Not `.coverage` or `lcov.info`, which the user's own tests may have written to the same folder.
_COVERAGE_PY, _LCOV = "engine.coverage", "engine.info"
_RESUMED = "What earlier runs of this campaign reached is not counted."


@contextlib.contextmanager
def line_meter(folder: Path) -> Iterator[LineMeter]:
    """It first checks that the files can be written to `folder`, so that no run is wasted."""
    try:
        existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
        tempfile.TemporaryFile(dir=existing).close()
        for path in filter(Path.exists, (folder / _COVERAGE_PY, folder / _LCOV)):
            path.open("ab").close()
    except OSError as error:
        raise InputError(
            f"{folder}: the coverage files cannot be written here: {error.strerror}; "
            "give another --coverage-dir"
        ) from None
    with tempfile.TemporaryDirectory(prefix="twinbook-", ignore_cleanup_errors=True) as records:
        yield LineMeter(Path(records), notice)


class CoveragePrinter(RunPrinter):
    """Before the verdict, it writes the coverage files and says what was not reached."""

    def measure(self, meter: LineMeter, folder: Path, is_resumed: bool) -> None:
        self._meter, self._folder, self._is_resumed = meter, folder, is_resumed

    def finish(
        self,
        result: RunResult,
        figures: dict[str, Any],
        words: str,
        untested: Sequence[str] = (),
        statement: Sequence[str] = (),
    ) -> NoReturn:
        report, cause = None, "the run ended before the engine had loaded"
        if self._meter.has_started:
            try:
                report, lines = self._report()
                statement = [*statement, *lines]
            except (Untraceable, InputError, OSError, coverage.CoverageException) as error:
                cause = str(error)  # the verdict must still be given
        if report is None:
            untested = [*untested, f"There is no line coverage: {cause}."]
        super().finish(result, figures | {"coverage": report}, words, untested, statement)

    def _report(self) -> tuple[dict[str, Any], list[str]]:
        lines = self._meter.read()
        lines = attrs.evolve(lines, caveats=[*lines.caveats, *[_RESUMED] * self._is_resumed])
        data, lcov = self._folder / _COVERAGE_PY, self._folder / _LCOV
        write_whole(lcov, lines.lcov_text())
        data.unlink(missing_ok=True)  # one from an earlier run would not go with the new tracefile
        if lines.is_python:
            lines.write_coverage_py(data)
        written = {"coverage_py": str(data) if lines.is_python else None, "lcov": str(lcov)}
        words = line_coverage_words(lines, list(filter(None, written.values())), self.verbose)
        return lines.as_dict() | written, words
