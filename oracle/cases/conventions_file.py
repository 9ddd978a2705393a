"""The conventions that an engine was seen to follow, as a rules file beside its cases."""

import hashlib
import os
import re
from collections.abc import Mapping
from pathlib import Path

from filelock import BaseFileLock

from twinbook.engines.adapters.engine_names import engine_key
from twinbook.engines.errors import InputError
from twinbook.engines.formats.durable import write_whole
from twinbook.engines.formats.rules_file import load_stated_rules, rules_to_toml
from twinbook.engines.formats.words import shortened
from twinbook.engines.model.rules import Rules
from twinbook.oracle.cases.locks import conventions_lock
from twinbook.oracle.explain.wording import printable

Values = dict[str, str | int]

_LONGEST_STEM = 80


class ConventionsFile:
    """The file is named after its engine, so a damaged one cannot stop runs of other engines."""

    def __init__(self, folder: Path, engine: str) -> None:
        self._key = engine_key(re.sub(r"/__init__\.py(?=:[\w.]+$)", "", engine))
        stem = re.sub(r"[^\w.-]+", "-", self._key, flags=re.ASCII).strip(".-")[:_LONGEST_STEM]
        is_plain = re.fullmatch(r"\w+:\w+|[\w.-]+\.(so|dylib|dll)", self._key)
        if is_plain and len(stem) == len(self._key):
            stem = self._key.replace(":", ".")
        else:
            stem += "-" + hashlib.sha256(os.fsencode(self._key)).hexdigest()[:8]
        self.path = folder / f"{stem}.conventions.toml"

    def lock(self) -> BaseFileLock:
        """Hold this from a read until the write that is based on it."""
        return conventions_lock(self.path)

    def read(self) -> Values:
        """Empty if there is no file. Raises `InputError` for a damaged one."""
        if not os.path.lexists(self.path):
            return {}
        try:
            return load_stated_rules(str(self.path))
        except InputError as error:
            raise InputError(
                f"{error}\nThis file holds the engine's saved conventions. Mend it, or delete it "
                "to have them inferred and saved again."
            ) from None

    def write(self, values: Mapping[str, str | int], sentences: Mapping[str, str]) -> None:
        header = (
            f"# The conventions of {shortened(printable(self._key), 200)}, as twinbook saw them.\n"
            "# Commit this file: later runs hold the engine to it. If a value is not what the\n"
            "# engine is meant to do, change it here. twinbook keeps values, but not comments.\n"
        )
        write_whole(self.path, header + rules_to_toml(Rules().changed(values), sentences, values))
