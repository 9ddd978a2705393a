"""How much a search gets done on correct libraries that are hard to drive."""

from collections.abc import Iterable

from twinbook.bench.figures.building import jvm_flags, linked, python_flags, with_habits
from twinbook.bench.figures.processes import compile_search, precompile, twinbook
from twinbook.bench.figures.table import Table, rounded
from twinbook.bench.figures.workspace import Workspace

_PYTHON, _JVM = "Embeds CPython", "Runs a JVM that touches a 2 GB heap"
HABITS = {
    "Takes 5 ms for a depth query": "slow-depth",
    "Takes 2 s to start, starts a thread and cannot start twice": "slow-init two-seconds",
    _PYTHON: "",
    _JVM: "",
    "Can flush only once": "flush-once",
    "Needs dense ids": "dense",
    "Needs all prebuilds first": "prebuilds-first",
}
_RUNTIMES = {_PYTHON: ("test_native_python", python_flags), _JVM: ("test_native_jni", jvm_flags)}


def commands_compared(
    space: Workspace, seconds: float = 30, names: Iterable[str] = tuple(HABITS)
) -> Table:
    table = Table({"The library": str, "Commands compared": rounded})
    plain = with_habits(space.folder)
    compile_search(space.folder)
    precompile(space.folder, "fuzz", "--engine", plain, "--jobs=1", "--streams=20")
    for number, name in enumerate(names):
        with table.attempt(name):
            library = plain
            if name in _RUNTIMES:
                source, flags = _RUNTIMES[name]
                library = linked(space.folder, source, *flags())
            done = twinbook(
                space.folder,
                *("fuzz", "--engine", library, "--jobs=1", "--seed=1", f"--time={seconds}"),
                f"--cases=cases-{number}",
                variables={"HABITS": f"{HABITS[name]} aborts"},
            )
            table.add(name, done.json()["commands"])
    return table
