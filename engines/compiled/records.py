"""Record layouts, written as annotated classes so that mypy checks field names in compiled code."""

import ctypes
import functools
from typing import Annotated, Any, Protocol, TypeAlias, TypeVar, get_type_hints

import numpy as np
from numpy.typing import NDArray

I8: TypeAlias = Annotated[int, np.int8]
I16: TypeAlias = Annotated[int, np.int16]
I32: TypeAlias = Annotated[int, np.int32]
I64: TypeAlias = Annotated[int, np.int64]
U32: TypeAlias = Annotated[int, np.uint32]
Flag: TypeAlias = Annotated[bool, np.bool_]

CACHE_LINE = 64

R = TypeVar("R")

Rows: TypeAlias = NDArray[Any]
"""A record array as numpy code sees it: `rows["price"]`."""


class Table(Protocol[R]):
    """A record array as compiled code sees it: `table[slot].price`."""

    def __getitem__(self, slot: int, /) -> R: ...
    def __setitem__(self, slot: int, record: R, /) -> None: ...
    def __len__(self) -> int: ...


@functools.cache
def dtype_of(layout: type) -> np.dtype[Any]:
    hints = get_type_hints(layout, include_extras=True)
    return np.dtype([(name, hint.__metadata__[0]) for name, hint in hints.items()], align=True)


@functools.cache
def ctype_of(dtype: np.dtype[Any]) -> Any:
    """A record must be laid out as C would. numpy's own is packed, which Python 3.14 warns of."""
    if not dtype.names:
        return np.ctypeslib.as_ctypes_type(dtype)
    fields = [(name, ctype_of(dtype[name])) for name in dtype.names]
    return type("Record", (ctypes.Structure,), {"_fields_": fields})


def zeroed(layout: type, length: int) -> Any:
    """A new record array. Memory that is never written to is never taken from the system."""
    return np.zeros(length, dtype_of(layout))


def on_cache_lines(dtype: np.dtype[Any], length: int) -> Any:
    """Zeros that start at a line of cache, so that no record of 32 or 64 bytes lies across two."""
    raw = np.zeros(length * dtype.itemsize + CACHE_LINE, np.uint8)
    start = -raw.ctypes.data % CACHE_LINE
    return raw[start : start + length * dtype.itemsize].view(dtype)


def copy_rows(source: Any, target: Any, count: int) -> None:
    target[:count].view(np.uint8)[:] = source[:count].view(np.uint8)


def enlarged(rows: Any, length: int, used: int) -> Any:
    """A longer array that starts with the first `used` of `rows`."""
    longer = on_cache_lines(rows.dtype, length)
    copy_rows(rows, longer, used)
    return longer


def picked(rows: Rows, which: Any) -> Rows:
    """rows[which], for a mask or indexes, several times faster: numpy copies a field at a time."""
    return np.asarray(rows.view(f"V{rows.itemsize}")[which].view(rows.dtype))
