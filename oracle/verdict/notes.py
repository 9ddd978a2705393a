"""The kinds of note that a verdict can carry.

Each is its own full text, which `--verbose` and `--json` give. The class says what the short
verdict does with it. A plain string is printed in full there too.
"""

from collections.abc import Sequence
from typing import Self

from twinbook.oracle.explain.wording import counted


class Detail(str):
    """It narrows nothing, or another note says so. The short verdict leaves it out."""


class Narrowing(Detail):
    """Something was left untested. The short verdict says `brief` in its place."""

    brief: str

    def __new__(cls, text: str, brief: str = "") -> Self:
        note = super().__new__(cls, text)
        note.brief = brief or text
        return note


class Steering(Detail):
    """This `share` of the streams avoided a finding. The short verdict sums all of these up."""

    share: float

    def __new__(cls, text: str, share: float = 0) -> Self:
        note = super().__new__(cls, text)
        note.share = share
        return note


def assumed_conventions(settings: str, questions: Sequence[str]) -> list[str]:
    """The note on the conventions that probing could not tell, if there are any."""
    if not questions:
        return []
    first, *others = questions
    rest = f", or {counted(len(others), 'other convention')}, so they were" if others else ""
    brief = f"Could not tell {first}{rest or ', so it was'} assumed."
    return [Narrowing(f"Conventions unknown, and assumed to be: {settings}.", brief)]


def unsaved_conventions(settings: str) -> str:
    return Narrowing(
        f"Conventions inferred, and not saved: {settings}.",
        "Some conventions are not saved, so the engine's own were taken as right.",
    )
