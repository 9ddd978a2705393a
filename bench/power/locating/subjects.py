"""An engine in a folder, of which changed copies are made."""

import random
import shutil
import subprocess
from collections.abc import Iterable
from pathlib import Path

from twinbook.bench.power.locating.line_mutants import LineMutant, cpp_mutants, python_mutants
from twinbook.engines.errors import InputError

_BUILD = "g++ -std=c++17 -O0 -g --coverage -shared -fPIC -w -o engine.so"


class EngineFolder:
    """It holds adapter.py with a class Adapter, or else C++ files that make up a library.

    Every source file is mutated, unless it has `adapter` in its name.
    """

    def __init__(self, folder: Path) -> None:
        self.folder, self.is_python = folder, (folder / "adapter.py").is_file()
        self._files = sorted(folder.rglob("*.py" if self.is_python else "*.cpp"))
        if not self._files:
            raise InputError(f"{folder}: not a folder with adapter.py, or with .cpp files")
        if not (self.is_python or shutil.which("g++")):
            raise InputError(f"{folder}: g++ is needed to build it")

    def mutants(self, seed: int) -> list[LineMutant]:
        """All of them, shuffled."""
        mutate = python_mutants if self.is_python else cpp_mutants
        found = [
            mutant
            for file in self._files
            if "adapter" not in file.name
            for mutant in mutate(str(file.relative_to(self.folder)), file.read_text())
        ]
        random.Random(seed).shuffle(found)
        return found

    def build(self, copy: Path, mutants: Iterable[LineMutant] = ()) -> str | None:
        """Makes a changed copy, and gives its `--engine`. None if it does not compile."""
        shutil.copytree(self.folder, copy, ignore=shutil.ignore_patterns("__pycache__"))
        changed: dict[str, list[str]] = {}
        for mutant in mutants:
            lines, index = mutant.source.splitlines(), mutant.line - 1
            changed.setdefault(mutant.file, lines)[index] = lines[index]
        for file, lines in changed.items():
            (copy / file).write_text("\n".join([*lines, ""]))
        if self.is_python:
            return f"{copy / 'adapter.py'}:Adapter"
        sources = [str(file.relative_to(self.folder)) for file in self._files]
        built = subprocess.run([*_BUILD.split(), *sources], cwd=copy, capture_output=True)
        return None if built.returncode else str(copy / "engine.so")
