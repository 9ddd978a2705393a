"""Builds examples/cpp, and the variants of it that are hard to drive. Their tests use this too."""

import os
import shutil
import sys
import sysconfig
from pathlib import Path

from twinbook.bench.figures.processes import run
from twinbook.bench.figures.table import Missing
from twinbook.bench.figures.workspace import checkout

_VARIANTS = "tests/engines/adapters"


def require_compiler() -> None:
    if not shutil.which("g++"):
        raise Missing("g++")


def _compile(folder: Path, *arguments: object) -> None:
    require_compiler()
    run(["g++", "-fPIC", *arguments], folder)


def cpp_example(folder: Path, flags: str = "-O2") -> Path:
    source = checkout() / "examples/cpp/engine.cpp"
    _compile(folder, "-std=c++17", *flags.split(), "-shared", source, "-o", "engine.so")
    return folder / "engine.so"


def compile_in(folder: Path, *arguments: object) -> None:
    _compile(folder, "-std=c++20", "-pthread", f"-I{checkout() / 'examples/cpp'}", *arguments)


def with_habits(folder: Path) -> Path:
    """The library behaves as the words in the variable HABITS say."""
    if sys.platform != "linux":
        raise Missing("Linux")
    compile_in(folder, "-c", checkout() / _VARIANTS / "test_native_habits.cpp", "-o", "habits.o")
    compile_in(folder, "-shared", "habits.o", "-o", "habits.so")
    return folder / "habits.so"


def linked(folder: Path, source: str, *flags: str) -> Path:
    """The library that `with_habits` built in this folder, with a runtime linked in."""
    file, library = checkout() / _VARIANTS / f"{source}.cpp", folder / f"{source}.so"
    compile_in(folder, "-shared", file, "habits.o", "-o", library, *flags)
    return library


def python_flags() -> tuple[str, ...]:
    folder, version = sysconfig.get_config_vars("LIBDIR", "LDVERSION")
    if not Path(folder, f"libpython{version}.so").exists():
        raise Missing("a shared libpython")
    headers = sysconfig.get_path("include")
    return f"-I{headers}", f"-L{folder}", f"-Wl,-rpath,{folder}", f"-lpython{version}"


def jvm_flags() -> tuple[str, ...]:
    home = Path(os.path.realpath(shutil.which("javac") or "/")).parent.parent
    headers, server = home / "include", home / "lib" / "server"
    if not (headers / "jni.h").exists():
        raise Missing("a JDK")
    return f"-I{headers}", f"-I{headers / 'linux'}", f"-L{server}", f"-Wl,-rpath,{server}", "-ljvm"
