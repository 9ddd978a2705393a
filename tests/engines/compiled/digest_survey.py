"""Print, for each kernel in the folders named, the source files that its digest misses.

The cache reads import statements. This goes another way, through the live objects that a kernel
names and the bytecode of their modules, so that the two do not share a blind spot.
"""

import dis
import functools
import importlib
import inspect
import json
import sys
from pathlib import Path
from types import CodeType

from twinbook.engines.compiled import cache
from twinbook.engines.compiled.jit import Kernel

ROOT = Path(cache.__file__).parents[2]


def code_within(code):
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from code_within(constant)


def is_ours(name):
    return isinstance(name, str) and name.startswith("twinbook.")


def named_by(function):
    """The globals and closure values that a function names, and what it takes from modules."""
    names = {name for code in code_within(function.__code__) for name in code.co_names}
    values = [function.__globals__[name] for name in names & function.__globals__.keys()]
    values += [cell.cell_contents for cell in function.__closure__ or ()]
    modules = [value for value in values if inspect.ismodule(value) and is_ours(value.__name__)]
    return values + [getattr(m, name) for m in modules for name in names if hasattr(m, name)]


@functools.cache
def imported_by(module):
    code = compile(Path(sys.modules[module].__file__).read_bytes(), module, "exec")
    steps = (step for inner in code_within(code) for step in dis.get_instructions(inner))
    return {step.argval for step in steps if step.opname == "IMPORT_NAME" and is_ours(step.argval)}


def modules_used(kernel):
    seen, waiting, modules = set(), [kernel], set()
    while waiting:
        value = waiting.pop()
        value = value.function if isinstance(value, Kernel) else value
        home = value.__name__ if inspect.ismodule(value) else getattr(value, "__module__", None)
        if is_ours(home) and id(value) not in seen:
            seen.add(id(value))
            modules |= {home} | imported_by(home)
            if inspect.isfunction(value):
                waiting += named_by(value)
    return modules


def kernels_in(folder):
    for path in sorted((ROOT / folder).rglob("*.py")):
        if not path.name.startswith(("test_", "conftest", "__main__")):
            parts = path.relative_to(ROOT).with_suffix("").parts
            name = ".".join(["twinbook", *parts]).removesuffix(".__init__")
            for value in list(vars(importlib.import_module(name)).values()):
                if isinstance(value, Kernel):
                    yield value


def missed_by(kernel):
    used = {Path(sys.modules[module].__file__) for module in modules_used(kernel)}
    covered = cache._sources(Path(inspect.getfile(kernel.function)))
    return sorted(path.relative_to(ROOT).as_posix() for path in used - covered)


if __name__ == "__main__":
    kernels = {kernel for folder in sys.argv[1:] for kernel in kernels_in(folder)}
    print(json.dumps({f"{k.__module__}.{k.__qualname__}": missed_by(k) for k in kernels}))
