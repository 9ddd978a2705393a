"""What tracing gives, and the two halves that each way of tracing has."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from twinbook.engines.driver import Driver


class Untraceable(Exception):
    """The engine's lines cannot be had. The message is one short hint for its author."""

    @staticmethod
    def after(error: Exception) -> "Untraceable":
        cause = str(error).partition("\n")[0].rstrip(":.")
        return Untraceable(f"mend what stopped a traced copy of it ({cause})")


class Line(NamedTuple):
    file: str  # an absolute path
    number: int


class Trace(NamedTuple):
    """What ran. A Python statement of several lines counts as its first."""

    lines: Mapping[Line, int]  # how often each ran. coverage.py does not count, and gives 1
    branches: frozenset[tuple[Line, int]] = frozenset()  # the ways in which each line was left
    stack: tuple[Line, ...] = ()  # where the engine raised, crashed or hung, innermost first


class LineRecorder(ABC):
    """Runs beside the engine, and writes to a folder. It is pickled before it is used."""

    def before_loading(self) -> None:  # noqa: B027
        """The engine is about to be loaded."""

    @abstractmethod
    def attach(self, driver: Driver) -> None:
        """The engine has been loaded."""

    @abstractmethod
    def start(self) -> None:
        """Record from here on, and forget whatever has not been saved."""

    @abstractmethod
    def save(self, error: BaseException | None = None) -> None:
        """Add what has run since `start` to the folder."""

    @abstractmethod
    def save_on_signals(self) -> None:
        """From now on, also save when the process crashes or is told to end."""


class LineReader(ABC):
    """Runs in twinbook, and reads the recorder's folder. Its methods may raise `Untraceable`."""

    recorder: LineRecorder

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    @property
    def environment(self) -> dict[str, str]:
        """What the engine's process needs."""
        return {}

    @abstractmethod
    def take(self) -> Trace:
        """Read all that has been saved, and empty the folder."""

    @abstractmethod
    def executable_lines(self) -> dict[Line, str]:
        """Each line that could run, with its function, as far as `take` has shown the files."""
