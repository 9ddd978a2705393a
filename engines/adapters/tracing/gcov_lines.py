"""Reads the counters of a library that was built with `--coverage`, by gcc or by clang."""

import contextlib
import os
import re
from collections import Counter
from pathlib import Path

import msgspec

from twinbook.engines.adapters.tracing.counters import ClangGcovRecorder, GccRecorder
from twinbook.engines.adapters.tracing.library_lines import CounterReader, engine_file
from twinbook.engines.adapters.tracing.llvm_lines import llvm_tool
from twinbook.engines.adapters.tracing.tools import find_tool, run_tool
from twinbook.engines.adapters.tracing.trace import Line, Trace, Untraceable


class _Branch(msgspec.Struct):
    count: int


class _LineCount(msgspec.Struct):
    line_number: int
    count: int
    branches: list[_Branch] = []
    function_name: str = ""


class _File(msgspec.Struct):
    file: str
    lines: msgspec.Raw  # most are system headers, which need not be decoded


class _Report(msgspec.Struct):
    files: list[_File]
    current_working_directory: str = ""


class _GcovReader(CounterReader):
    @property
    def environment(self) -> dict[str, str]:
        return {"GCOV_PREFIX": str(self.counters), "GCOV_PREFIX_STRIP": "0"}

    def notes_for(self, counters: Path) -> Path:
        """The compiler's .gcno file, where it was written or else beside the library."""
        built = Path("/", counters.relative_to(self.counters)).with_suffix(".gcno")
        for notes in (built, Path(self.library).with_name(built.name)):
            if notes.is_file():
                return notes
        raise Untraceable(f"build the library again and keep {built.name}, which is missing")

    def linked(self, files: list[Path]) -> list[Path]:
        """The tools want each file of counters beside its notes, under one name."""
        folder = self.folder / "pairs"
        folder.mkdir(exist_ok=True)
        for number, file in enumerate(files):
            for target in (file, self.notes_for(file)):
                with contextlib.suppress(FileExistsError):
                    (folder / f"{number}{target.suffix}").symlink_to(target)
        return [folder / f"{number}.gcda" for number in range(len(files))]


class GccReader(_GcovReader):
    recorder_class = GccRecorder

    def read(self, files: list[Path]) -> Trace:
        command = [_gcov_for(self.notes_for(files[0])), "--json-format", "--stdout", "-b"]
        output = run_tool([*command, *self.linked(files)], folder=self.folder)
        lines, branches = Counter[Line](), set()
        for report in msgspec.json.Decoder(_Report).decode_lines(output):
            for file in report.files:
                if not (path := engine_file(report.current_working_directory, file.file)):
                    continue
                for row in msgspec.json.decode(file.lines, type=list[_LineCount]):
                    line = Line(path, row.line_number)
                    self.functions[line] = self.functions.get(line) or row.function_name
                    lines[line] += max(row.count, 0)  # a crash can leave a count below zero
                    branches |= {(line, n) for n, way in enumerate(row.branches) if way.count > 0}
        return Trace(+lines, frozenset(branches))


def _gcov_for(notes: Path) -> str:
    """The notes say which gcc wrote them. `B2` at their start, backwards, means version 12."""
    with notes.open("rb") as file:
        units, tens = file.read(8).rjust(8)[6:]
    return find_tool(f"gcov-{10 * (tens - ord('A')) + units - ord('0')}", "gcov")


class ClangGcovReader(_GcovReader):
    recorder_class = ClangGcovRecorder

    def read(self, files: list[Path]) -> Trace:
        lines, branches = Counter[Line](), set()
        command = [llvm_tool("llvm-cov", self.library), "gcov", "--intermediate-format", "-b"]
        for file, pair in zip(files, self.linked(files), strict=True):
            run_tool([*command, pair], folder=self.folder)
            report = (self.folder / f"{pair.name}.gcov").read_text(errors="surrogateescape")
            for section in re.split(r"^file:", report, flags=re.M)[1:]:
                name = section.partition("\n")[0]
                if not (path := self._source(self.notes_for(file), name)):
                    continue
                rows = re.findall(r"^function:(\d+),\d+,(.*)", section, re.M)
                starts = {int(number): function for number, function in rows}
                for number, count in re.findall(r"^lcount:(\d+),(\d+)", section, re.M):
                    line = Line(path, int(number))
                    if line not in self.functions:
                        start = max((n for n in starts if n <= line.number), default=0)
                        self.functions[line] = starts.get(start, "")
                    lines[line] += int(count)
                for way, row in enumerate(re.findall(r"^branch:(\d+),(\w+)", section, re.M)):
                    branches |= {(Line(path, int(row[0])), way)} if row[1] == "taken" else set()
        return Trace(+lines, frozenset(branches))

    @staticmethod
    def _source(notes: Path, name: str) -> str | None:
        """clang does not say where it ran, but that is the notes' folder or one above it."""
        found = (folder for folder in notes.parents if os.path.exists(folder / name))
        return engine_file(str(next(found, notes.parent)), name)
