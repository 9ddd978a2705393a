"""What a probe makes of one rule."""

from collections.abc import Sequence
from enum import Enum, auto

from attrs import Factory, define

from twinbook.fuzz.probing.runner import Evidence


class Status(Enum):
    OBSERVED = auto()
    MOOT = auto()  # the engine is sent nothing that the rule decides
    UNOBSERVABLE = auto()
    HIDDEN = auto()  # by a bug that shows in the controls
    INCONSISTENT = auto()  # the engine passes the controls, and no one value fits the trials
    OUT_OF_TIME = auto()


@define
class Inferred:
    """What the experiments say of one rule."""

    value: str | int
    """The likeliest, if none was observed."""
    status: Status
    fitting: Sequence[str | int] = ()
    """The values that fit every trial."""
    evidence: list[Evidence] = Factory(list)
    bug: str = ""
    """What is in the way: a short flow, and what differs at its end."""
