"""Remembers a library's traits for this process and those that it starts, such as its workers.

They go in the environment, and so last no longer than the run. They are recalled only for the same
file, folder and environment, since any of those can change how a library behaves.
"""

import hashlib
import os

import msgspec

from twinbook.engines.adapters.native.traits import Traits

_VARIABLE = "TWINBOOK_LIBRARY_TRAITS"


def _key(path: str) -> str:
    file = os.stat(path)
    environment = sorted(item for item in os.environ.items() if not item[0].startswith("TWINBOOK_"))
    identity = path, file.st_size, file.st_mtime_ns, os.getcwd(), environment
    return hashlib.sha256(ascii(identity).encode()).hexdigest()


def remember(path: str, traits: Traits) -> None:
    os.environ[_VARIABLE] = f"{_key(path)} {msgspec.json.encode(traits).decode()}"


def recall(path: str) -> Traits | None:
    key, _, text = os.environ.get(_VARIABLE, "").partition(" ")
    return msgspec.json.decode(text, type=Traits) if key == _key(path) else None
