"""A campaign's state: versioned JSON from which it is resumed, and from which it is reported."""

import json
import os
from pathlib import Path
from typing import Annotated, Any

import attrs
import msgspec

from twinbook.engines.errors import InputError
from twinbook.engines.formats.durable import write_whole
from twinbook.engines.formats.source import open_source
from twinbook.engines.formats.text import Text
from twinbook.oracle.cases.case import Case
from twinbook.oracle.cases.evidence import Evidence
from twinbook.oracle.verdict.tally import Tally

FORMAT, VERSION = "campaign", 1

Count = Annotated[int, msgspec.Meta(ge=0)]


class LeftOut(msgspec.Struct):
    not_sent: list[str] = []
    ranges: dict[str, int] = {}
    not_compared: list[str] = []


class CampaignFile(msgspec.Struct, kw_only=True):
    twinbook: str = FORMAT
    version: int = VERSION
    # What is searched. A campaign is resumed only if these are unchanged.
    engine: str
    seed: int
    shard: tuple[int, int] = (1, 1)
    rules: dict[str, str | int] | None  # None if each stream has its own
    profiles: list[str] = []
    left_out: LeftOut
    later_features: list[str] = []  # those added since the first release that its writer knew
    # How far it has come.
    streams: Count = 0  # every stream below this number is done
    seconds: Annotated[float, msgspec.Meta(ge=0)] = 0
    finished: bool = False  # False while it runs, and if it was stopped early
    compared: dict[str, Count] = {}  # the fields of a Tally
    situations: Count = 0
    never_reached: list[str] | None = None  # None if no stream was finished
    cases: list[str] = []  # of its findings, relative to this file
    evidence: dict[str, Evidence] = {}  # by each of `cases`
    fixed: list[str] = []  # likewise: the engine's saved cases that no longer fail
    inconclusive: str | None = None  # why it was too little for a pass, and what to do
    notes: list[str] = []  # how the search adapted to the engine
    replay_flags: list[str] = []  # for people to read, and never run

    @property
    def search(self) -> dict[str, Any]:
        """The fields that decide which streams are played, and how they are compared."""
        names = ("engine", "seed", "shard", "rules", "profiles", "left_out")
        return {name: msgspec.to_builtins(getattr(self, name)) for name in names}

    @property
    def name(self) -> str:
        shard = ", shard {}/{}".format(*self.shard) * (self.shard != (1, 1))
        return f"{self.engine}, seed {self.seed}{shard}"

    @property
    def tally(self) -> Tally:
        return Tally(**{name: self.compared.get(name, 0) for name in attrs.fields_dict(Tally)})

    def case_paths(self, own_path: Path) -> list[Path]:
        return _beside(own_path, self.cases)

    def with_evidence(self, own_path: Path, case_path: Path, case: Case) -> Case:
        """One of its cases, with what this campaign learned about it."""
        found = self.evidence.get(os.path.relpath(case_path, own_path.parent))
        other = _beside(own_path, [found.same_bug_as])[0] if found and found.same_bug_as else ""
        return attrs.evolve(found.added_to(case), same_bug_as=str(other)) if found else case

    def fixed_paths(self, own_path: Path) -> list[Path]:
        return _beside(own_path, self.fixed)

    def save(self, path: Path) -> None:
        write_whole(path, json.dumps(msgspec.to_builtins(self), indent=2) + "\n")


def _beside(file: Path, names: list[str]) -> list[Path]:
    return [Path(os.path.normpath(file.parent / name)) for name in names]


def read_campaign(path: Path) -> CampaignFile:
    """Raises `InputError`, naming the file and the cause."""
    with open_source(path) as source:
        text = b"".join(block.data for block in Text(source).blocks())
    try:
        document = msgspec.json.decode(text, type=dict[str, Any])
        if document.get("twinbook") != FORMAT:
            raise InputError(f'not a campaign file: it lacks "twinbook": "{FORMAT}"')
        if document.get("version") != VERSION:
            raise InputError(f"this twinbook reads only version {VERSION} of campaign files")
        return msgspec.convert(document, CampaignFile)
    except (msgspec.DecodeError, InputError, RecursionError) as error:
        raise InputError(f"{path}: {error}") from None
