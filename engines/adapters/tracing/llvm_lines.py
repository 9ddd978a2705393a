"""Reads LLVM's source-based coverage, which clang and rustc both make."""

import functools
import json
import linecache
import re
import shutil
from pathlib import Path

from twinbook.engines.adapters.native.opening import search_file
from twinbook.engines.adapters.tracing.counters import LlvmRecorder
from twinbook.engines.adapters.tracing.library_lines import CounterReader, engine_file
from twinbook.engines.adapters.tracing.tools import find_tool, run_tool
from twinbook.engines.adapters.tracing.trace import Line, Trace, Untraceable


@functools.cache
def llvm_tool(name: str, library: str) -> str:
    """Each version of LLVM reads only its own counters, so the library's compiler decides."""
    if search_file(library, rb"rustc version \d"):
        rustc = shutil.which("rustc")
        libraries = run_tool([rustc, "--print", "target-libdir"]).strip() if rustc else ""
        if libraries and (found := shutil.which(name, path=Path(libraries).with_name("bin"))):
            return found
        if not shutil.which(name):
            raise Untraceable("run `rustup component add llvm-tools`")
    version = search_file(library, rb"clang version (\d+)") or b""
    return find_tool(f"{name}-{version.decode()}", name)


class LlvmReader(CounterReader):
    recorder_class = LlvmRecorder

    @property
    def environment(self) -> dict[str, str]:
        # With %m, each write is added to the counters that the file already has.
        return {"LLVM_PROFILE_FILE": str(self.counters / "%m.profraw")}

    def read(self, files: list[Path]) -> Trace:
        merged = self.folder / "merged.profdata"
        run_tool([llvm_tool("llvm-profdata", self.library), "merge", "-j=1", "-o", merged, *files])
        export = [llvm_tool("llvm-cov", self.library), "export", self.library, "-j=1"]
        export.append(f"-instr-profile={merged}")
        counts, branches = {}, set()
        for section in run_tool([*export, "-format=lcov", "-skip-functions"]).split("SF:")[1:]:
            if path := engine_file("", section.partition("\n")[0]):
                for number, count in re.findall(r"^DA:(\d+),(\d+)", section, re.M):
                    counts[Line(path, int(number))] = int(count)
                for number, way in re.findall(r"^BRDA:(\d+),\d+,(\d+),[1-9]", section, re.M):
                    branches.add((Line(path, int(number)), int(way)))
        # LLVM counts `} else if (x)` as run when only the block before it has run.
        decided = {line for line, _ in branches}
        for line in counts.keys() - decided if branches else ():
            if re.match(r"\s*}\s*else if\b", linecache.getline(*line)):
                counts[line] = 0
        if not self.functions:
            names = _function_names(run_tool([*export, "-skip-expansions"]))
            self.functions = {line: names.get(line, "") for line in counts}
        return Trace({line: count for line, count in counts.items() if count}, frozenset(branches))


def _function_names(exported: str) -> dict[Line, str]:
    bodies = []
    for function in json.loads(exported)["data"][0]["functions"]:
        first, _, last, _, _, file = function["regions"][0][:6]
        if path := engine_file("", function["filenames"][file]):
            bodies.append((last - first, path, first, function["name"]))
    # The longest goes last, so that the lines of a lambda get the name of the function around it.
    return {
        Line(path, first + offset): name
        for length, path, first, name in sorted(bodies)
        for offset in range(length + 1)
    }
