"""All that a run did not test, sorted by whose choice that was."""

from collections.abc import Iterable

import attrs
from attrs import Factory, define

from twinbook.oracle.explain.wording import counted
from twinbook.oracle.verdict.notes import Detail, Narrowing, Steering


@define
class Omissions:
    """It is plain data, because pytest's workers send it to the main process."""

    narrowed: list[str] = Factory(list)
    """Sentences on what was left untested although nobody asked for that."""
    steered: float = 0  # the greatest share of streams that avoided one finding
    unsupported: list[str] = Factory(list)
    unreported: list[str] = Factory(list)
    declined: list[str] = Factory(list)  # what the user chose to leave out
    ranges: list[str] = Factory(list)
    details: list[str] = Factory(list)  # the notes that a short verdict need not repeat

    def add(self, other: "Omissions") -> None:
        for name, theirs in attrs.asdict(other).items():
            ours = getattr(self, name)
            is_list = isinstance(ours, list)
            setattr(self, name, [*dict.fromkeys(ours + theirs)] if is_list else max(ours, theirs))

    def add_notes(self, notes: Iterable[str]) -> None:
        for note in notes:
            self.add(
                Omissions(
                    narrowed=[str(note.brief)] if isinstance(note, Narrowing) else [],
                    steered=note.share if isinstance(note, Steering) else 0,
                    details=[str(note)] if isinstance(note, Detail) else [],
                )
            )

    def untested(self) -> list[str]:
        """What was left untested against the user's wishes, as sentences."""
        steered = (
            f"Up to {self.steered:.0%} of later streams avoided a finding, which may hide others."
        )
        return [*self.narrowed, *[steered] * bool(self.steered)]


def unreached_words(unreached: list[str] | None, situations: int) -> list[str]:
    if not unreached:
        return []
    count = f"{len(unreached):,} of {situations:,} situations"
    return [f"Never reached {count} that the engine's features allow."]


def skipped_words(cases: int) -> list[str]:
    words = f"Skipped {counted(cases, 'case')} with inputs that this engine is not sent."
    return [words] * bool(cases)
