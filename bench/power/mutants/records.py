"""Record arrays as lists of plain objects, which Python reads many times faster."""

import functools
from typing import Any

import numpy as np


@functools.cache
def _record_type(dtype: np.dtype[Any]) -> Any:
    names = dtype.names or ()
    integers = {name: np.iinfo(dtype[name]) for name in names if dtype[name].kind in "iu"}
    ranges = {name: (info.min, 2**info.bits - 1) for name, info in integers.items()}
    write = object.__setattr__

    class Record:
        __slots__ = names

        def __init__(self, values: tuple[int, ...]) -> None:
            for name, value in zip(names, values, strict=True):
                write(self, name, value)

        def __setattr__(self, name: str, value: int) -> None:
            if name in ranges:
                least, mask = ranges[name]
                value = (value - least & mask) + least
            write(self, name, value)

    return Record


def unpacked(part: Any) -> Any:
    """An array as a list, in which a record's fields wrap like their types. Else unchanged."""
    if not isinstance(part, np.ndarray):
        return part
    if part.dtype.names:
        return list(map(_record_type(part.dtype), part.tolist()))
    return part.tolist()


def packed(part: Any, like: Any) -> Any:
    """The inverse of `unpacked`, given something of the original type."""
    if not isinstance(like, np.ndarray):
        return part
    if names := like.dtype.names:
        part = [tuple(getattr(record, name) for name in names) for record in part]
    return np.array(part, like.dtype)
