"""What a name says of an engine, such as whether two values of `--engine` mean the same one.

Folders are left out, since one engine is named from different folders and built into several.
"""

import re
from pathlib import PurePath

COMMAND_SCHEMES = ("exec", "tracebook")
_OURS = ("fast", "reference", "compiled reference")


def is_built_in(name: str) -> bool:
    return name in _OURS or name.startswith("fault:")


def engine_key(name: str) -> str:
    """`adapter:Adapter` for both `tests/adapter.py:Adapter` and `tests.adapter:Adapter`."""
    scheme, _, rest = name.partition(":")
    if is_built_in(name):
        return name
    if scheme in COMMAND_SCHEMES:
        words = (PurePath(word.strip("'\"")).name for word in rest.split())
        return f"{scheme}:" + re.sub(r"^python[\d.]*\b", "python", " ".join(words))
    if match := re.fullmatch(r"(.+):([^\W\d][\w.]*)", name):
        return PurePath(match[1]).name.removesuffix(".py").rpartition(".")[2] + f":{match[2]}"
    return PurePath(name).name


def is_same_engine(one: str, other: str) -> bool:
    """A class that was given as an object is known by its name alone."""
    one, other = sorted((engine_key(one), engine_key(other)), key=len)
    return one == other or (one.isidentifier() and other.endswith(f":{one}"))


def is_adapter_file(path: str) -> bool:
    """Only its name tells an adapter's source file from the engine's."""
    return "adapter" in PurePath(path).name.lower()
