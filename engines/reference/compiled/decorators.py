"""The mark for a reference function that is too large or too rare to fold into its callers."""

from typing import cast

from numba.extending import register_jitable

from twinbook.engines.compiled.jit import F


def large_jitable(function: F) -> F:
    """Ordinary Python when called from Python, and compiled when called from a kernel."""
    # Left unsaid, `forceinline` would be inherited from the caller.
    return cast(F, register_jitable(forceinline=False, no_cfunc_wrapper=True)(function))
