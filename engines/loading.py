"""From the text of `--engine`, or an object, to something that the oracle can drive."""

from typing import Any

from attrs import frozen

from twinbook.engines.adapters.python_class import ClassDriver
from twinbook.engines.driver import Driver
from twinbook.engines.errors import InputError
from twinbook.engines.fast.driver import FastDriver
from twinbook.engines.faults import FAULTS
from twinbook.engines.reference.driver import ReferenceDriver


@frozen
class Subject:
    """An engine under test."""

    name: str
    driver: Driver
    restartable: bool = True

    @property
    def label(self) -> str:
        """What mismatches call it."""
        return self.name if len(self.name) <= len("compiled reference") else "engine"


def load_engine(engine: Any) -> Subject:
    if engine == "fast":
        return Subject(engine, FastDriver())
    if engine == "reference":
        return Subject("compiled reference", ReferenceDriver())
    if isinstance(engine, str):
        return Subject(engine, ClassDriver(_find_class(engine)))
    if callable(engine):
        return Subject(engine.__name__, ClassDriver(engine))
    return Subject(type(engine).__name__, ClassDriver(lambda rules: engine), restartable=False)


def _find_class(spec: str) -> Any:
    place, _, name = spec.rpartition(":")
    if place == "fault":
        if name not in FAULTS:
            raise InputError(f"no fault named {name!r}; choose from {', '.join(FAULTS)}")
        return FAULTS[name]
    raise InputError(f"no engine named {spec!r}")
