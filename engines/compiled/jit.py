"""The decorators for compiled code.

A `kernel` is called from Python and cached on disk. The others are called from kernels.
"""

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from twinbook.engines.compiled.cache import attach_cache

F = TypeVar("F", bound=Callable[..., Any])

# Without numba's runtime there is no reference counting, which otherwise costs more than matching
# does. The price is that such code cannot allocate.
_LEAN = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: F) -> F:
    """An entry point that allocates nothing."""
    return cast(F, attach_cache(numba.njit(nogil=True, **_LEAN)(function)))


def allocating_kernel(function: F) -> F:
    """An entry point that may build arrays and lists."""
    return cast(F, attach_cache(numba.njit(nogil=True, no_cfunc_wrapper=True)(function)))


def types_fixed(compiled: F) -> F:
    """Makes a kernel ten times cheaper to call, by taking the types of its first call on trust.

    Every array must be contiguous. With bounds checking on, the types are checked as well.
    """
    dispatcher: Any = compiled
    entry = None

    @functools.wraps(compiled)
    def call(*arguments: Any) -> Any:
        nonlocal entry
        if entry is None or numba.config.BOUNDSCHECK:
            found = dispatcher.compile(tuple(map(dispatcher.typeof_pyval, arguments)))
            if entry not in (None, found):
                raise TypeError(f"{compiled.__name__} was called with other types than before")
            entry = found
        return entry(*arguments)

    return compiled if numba.config.DISABLE_JIT else cast(F, call)


def inlined(function: F) -> F:
    """A small helper that allocates nothing and is folded into its callers."""
    return cast(F, numba.njit(forceinline=True, no_cpython_wrapper=True, **_LEAN)(function))


def subroutine(function: F) -> F:
    """A helper that allocates nothing and is too large or too rare to fold into its callers."""
    return cast(F, numba.njit(no_cpython_wrapper=True, **_LEAN)(function))


def jitable(function: F) -> F:
    """Ordinary Python when called from Python, and compiled when called from a kernel."""
    return cast(F, numba.extending.register_jitable(forceinline=True)(function))
