"""The mutants that no input can tell from the original, each with the argument for that."""

import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from twinbook.bench.power.mutants.mutations import Mutant
from twinbook.engines.errors import InputError

LISTED = Path(__file__).with_name("equivalents.toml")
_VERSION = 1


class Claim(NamedTuple):
    reason: str
    is_exact: bool  # if not, it covers only those mutants of its function that nothing kills


def claims_for(mutants: Sequence[Mutant], path: Path = LISTED) -> dict[Mutant, Claim]:
    listed = tomllib.loads(path.read_text())
    if listed.get("version") != _VERSION:
        raise InputError(f"{path}: the version must be {_VERSION}")
    claims, stale = dict[Mutant, Claim](), list[str]()
    for entry in listed.get("equivalent", []):
        if not entry.get("reason") or set(entry) - {"mutants"} != {"function", "reason"}:
            raise InputError(f"{path}: {entry} must have function, reason and perhaps mutants")
        by_text = {each.text: each for each in mutants if each.function == entry["function"]}
        texts, claim = entry.get("mutants", by_text), Claim(entry["reason"], "mutants" in entry)
        stale += [f"{entry['function']}: {text}" for text in texts if text not in by_text]
        stale += [] if texts else [entry["function"]]
        claims |= {by_text[text]: claim for text in texts if text in by_text}
    if stale:
        raise InputError("\n  ".join([f"{path} lists mutants that do not exist:", *stale]))
    return claims
