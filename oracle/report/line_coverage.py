"""Which lines of an engine a run reached, and that in the formats of coverage.py and lcov."""

import itertools
from collections import defaultdict
from collections.abc import Iterator, Sequence
from enum import Enum, auto
from pathlib import Path
from typing import Any, NamedTuple

from attrs import frozen


class SourceLine(NamedTuple):
    number: int
    function: str  # empty outside any function
    hits: int  # how often it ran. For Python it is only 0 or 1


class Extent(Enum):
    FILE = auto()
    FUNCTION = auto()
    LINES = auto()


class Gap(NamedTuple):
    """A whole file, a whole function or consecutive lines, of which nothing was reached."""

    file: str
    first: int
    last: int
    lines: int  # how many of them are code
    function: str
    extent: Extent


@frozen
class FileCoverage:
    path: str  # absolute
    lines: Sequence[SourceLine]  # those that hold code, in order

    @property
    def missing(self) -> list[int]:
        return [line.number for line in self.lines if not line.hits]

    @property
    def reached(self) -> list[int]:
        return [line.number for line in self.lines if line.hits]

    def functions(self) -> dict[str, list[SourceLine]]:
        found = defaultdict(list)
        for line in self.lines:
            if line.function:
                found[line.function].append(line)
        return found

    def unentered(self) -> dict[str, list[SourceLine]]:
        functions = self.functions().items()
        return {name: lines for name, lines in functions if not any(n.hits for n in lines)}

    def gaps(self) -> Iterator[Gap]:
        if not self.reached:
            yield self._gap(self.lines, "", Extent.FILE)
            return
        unentered = self.unentered()
        for name, lines in unentered.items():
            yield self._gap(lines, name, Extent.FUNCTION)
        for (name, is_missed), run in itertools.groupby(
            self.lines, lambda line: (line.function, not line.hits)
        ):
            if is_missed and name not in unentered:
                yield self._gap(list(run), name, Extent.LINES)

    def _gap(self, lines: Sequence[SourceLine], function: str, extent: Extent) -> Gap:
        return Gap(self.path, lines[0].number, lines[-1].number, len(lines), function, extent)


@frozen
class LineCoverage:
    files: Sequence[FileCoverage]
    is_python: bool
    adapters: Sequence[str]  # the files that were left out, since they are not the engine
    caveats: Sequence[str]  # sentences on what the figures do not cover

    @property
    def lines(self) -> int:
        return sum(len(file.lines) for file in self.files)

    @property
    def reached(self) -> int:
        return sum(len(file.reached) for file in self.files)

    @property
    def percent(self) -> float:
        """Rounded down, so that 100 means every line."""
        return 1000 * self.reached // self.lines / 10

    def as_dict(self) -> dict[str, Any]:
        files = [
            {
                "file": file.path,
                "lines": len(file.lines),
                "reached": len(file.reached),
                "missing_lines": file.missing,
                "missing_functions": list(file.unentered()),
            }
            for file in self.files
        ]
        totals = {"lines": self.lines, "reached": self.reached, "percent": self.percent}
        return totals | {"files": files, "adapters": self.adapters, "caveats": self.caveats}

    def write_coverage_py(self, path: Path) -> None:
        import coverage

        data = coverage.CoverageData(str(path))
        data.erase()
        data.add_lines({file.path: file.reached for file in self.files})
        data.write()

    def lcov_text(self) -> str:
        return "".join(f"{row}\n" for file in self.files for row in _lcov_record(file))


def _lcov_record(file: FileCoverage) -> Iterator[str]:
    # In this format a comma ends a name, and C++ templates have commas in theirs.
    functions = {name.replace(",", ";"): lines for name, lines in file.functions().items()}
    # Calls are not counted, but the first line to be reached runs about once in each.
    calls = {name: next((n.hits for n in lines if n.hits), 0) for name, lines in functions.items()}
    yield from ("TN:", f"SF:{file.path}")
    yield from (f"FN:{lines[0].number},{name}" for name, lines in functions.items())
    yield from (f"FNDA:{count},{name}" for name, count in calls.items())
    yield from (f"FNF:{len(calls)}", f"FNH:{sum(map(bool, calls.values()))}")
    yield from (f"DA:{line.number},{line.hits}" for line in file.lines)
    yield from (f"LF:{len(file.lines)}", f"LH:{len(file.reached)}", "end_of_record")
