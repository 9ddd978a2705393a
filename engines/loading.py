"""From the text of `--engine`, or an object, to something that the oracle can drive."""

import os
import re
from functools import partial
from typing import Any

from attrs import Factory, frozen

from twinbook.engines.adapters.own_book import BookDriver
from twinbook.engines.book import Book
from twinbook.engines.driver import Driver, ResourceLimits
from twinbook.engines.errors import InputError
from twinbook.engines.fast.driver import FastDriver
from twinbook.engines.faults.planted import faulty_book, faulty_class
from twinbook.engines.model.scope import Limits, Scope
from twinbook.engines.platforms import require_posix
from twinbook.engines.reference.compiled.driver import ReferenceDriver

_PER_CALL = (
    "add_order",
    "cancel_order",
    "reduce_order",
    "replace_order",
    "move_order",
    "clear",
    "set_clock",
)
_LONGEST_LABEL = len("compiled reference")


@frozen
class Subject:
    """An engine under test."""

    name: str
    driver: Driver
    scope: Scope
    restartable: bool = True
    resource_limits: ResourceLimits = Factory(ResourceLimits)

    @property
    def label(self) -> str:
        """What mismatches call it."""
        return self.name if len(self.name) <= _LONGEST_LABEL else "engine"


def load_engine(
    engine: Any, limits: Limits | None = None, allowance: ResourceLimits | None = None
) -> Subject:
    """`limits` go on top of those that the engine declares."""
    require_posix()
    resource_limits = allowance or ResourceLimits()
    name, driver = _driver_for(engine, resource_limits)
    scope = driver.scope.limited(limits) if limits else driver.scope
    return Subject(
        name, driver, scope, isinstance(engine, str | os.PathLike | type), resource_limits
    )


def _is_plain_book(cls: type) -> bool:
    """Whether calling `submit` runs all of its code. If not, it is driven like anyone's class."""
    return issubclass(cls, Book) and all(getattr(cls, m) is getattr(Book, m) for m in _PER_CALL)


def _driver_for(engine: Any, resource_limits: ResourceLimits) -> tuple[str, Driver]:
    if isinstance(engine, str | os.PathLike):
        spec = os.fspath(engine)
        return "compiled reference" if spec == "reference" else spec, _named(spec, resource_limits)
    if _is_plain_book(type(engine)):
        return type(engine).__name__, BookDriver(lambda rules: engine)
    if isinstance(engine, type) and _is_plain_book(engine):
        return engine.__name__, BookDriver(engine)
    from twinbook.engines.adapters.python import open_class, open_instance

    if isinstance(engine, type):
        return engine.__name__, open_class(engine, resource_limits)
    return type(engine).__name__, open_instance(engine)


def _named(spec: str, resource_limits: ResourceLimits) -> Driver:
    # Adapters are imported on demand, so that a run loads and compiles only the one that it uses.
    scheme, _, rest = spec.partition(":")
    if spec == "fast":
        return FastDriver()
    if spec == "reference":
        return ReferenceDriver()
    if scheme == "fault":
        if faulty_class(rest).may_hang:
            from twinbook.engines.adapters.isolation.driver import IsolatedDriver

            return IsolatedDriver(partial(BookDriver, partial(faulty_book, rest)), resource_limits)
        return BookDriver(faulty_class(rest))
    if scheme == "exec":
        from twinbook.engines.adapters.stdio import open_command

        return open_command(rest, resource_limits)
    if scheme == "tracebook":
        from twinbook.engines.adapters.tracebook import open_tracebook

        return open_tracebook(rest, resource_limits)
    if re.search(r".:[^\W\d][\w.]*$", spec):
        from twinbook.engines.adapters.python import open_class

        return open_class(spec, resource_limits)
    if spec.endswith(".py"):
        raise InputError(f"{spec}: name the class too, as {spec}:ClassName")
    if re.search(r"[/\\]|\.(so|dylib|dll)\b", spec) or os.path.exists(spec):
        from twinbook.engines.adapters.native import open_library

        return open_library(spec, resource_limits)
    raise InputError(
        f"no engine named {spec!r}; give fast, reference, fault:NAME, file.py:Class, "
        "module:Class, the path of a shared library, or exec:COMMAND"
    )
