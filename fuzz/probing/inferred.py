"""The result of probing one rule."""

from collections.abc import Sequence
from enum import Enum, auto

from attrs import Factory, define

from twinbook.fuzz.probing.runner import Evidence


class Status(Enum):
    OBSERVED = auto()
    NOT_APPLICABLE = auto()  # the engine is sent nothing that the rule decides
    UNOBSERVABLE = auto()
    HIDDEN = auto()  # by a bug that shows in the controls
    INCONSISTENT = auto()  # the engine passes the controls, and no value fits the scenarios
    OUT_OF_TIME = auto()


@define
class Inferred:
    """What the experiments say of one rule."""

    value: str | int
    """The likeliest, if none was observed."""
    status: Status
    fitting: Sequence[str | int] = ()
    """The values that fit every scenario."""
    evidence: list[Evidence] = Factory(list)
    bug: str = ""
    """The bug that hides the rule: a short flow, and what differs at its end."""
