"""What running the engine showed about a case. An old case's own file lacks it, or is stale."""

import attrs
import msgspec

from twinbook.oracle.cases.case import Case, Suspect, is_unit_size


class _Suspect(msgspec.Struct):
    """A `Suspect` itself would be written as a bare list."""

    file: str
    line: int
    function: str
    source: str = ""
    excerpt: str = ""


class Evidence(msgspec.Struct, kw_only=True):
    """Its fields are those of `Case`."""

    tick_size: str = "1"
    lot_size: str = "1"
    advice: str = ""
    failed_in: str = ""
    fails_mirrored: bool | None = None
    suspects: list[_Suspect] = []
    lines_run: int = 0
    same_bug_as: str = ""

    def __post_init__(self) -> None:
        if not (is_unit_size(self.tick_size) and is_unit_size(self.lot_size)):
            raise ValueError("tick_size and lot_size must be numbers above zero")

    @staticmethod
    def of(case: Case) -> "Evidence":
        return Evidence(
            tick_size=case.tick_size,
            lot_size=case.lot_size,
            advice=case.advice,
            failed_in=case.failed_in,
            fails_mirrored=case.fails_mirrored,
            suspects=[_Suspect(*each) for each in case.suspects],
            lines_run=case.lines_run,
            same_bug_as=case.same_bug_as,
        )

    def added_to(self, case: Case) -> Case:
        """The case keeps its own suspects if none were ranked this time."""
        fields = msgspec.structs.asdict(self)
        fields["suspects"] = [Suspect(*msgspec.structs.astuple(each)) for each in self.suspects]
        if not self.suspects:
            del fields["suspects"], fields["lines_run"]
        return attrs.evolve(case, **fields)
