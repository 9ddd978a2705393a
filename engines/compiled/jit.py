"""The decorators for compiled code.

A `kernel` is called from Python and cached on disk. The others are called from kernels, and are
ordinary functions when Python calls them. None of them may allocate.
"""

import functools
import os
import time
from collections.abc import Callable
from typing import Any, TypeVar, cast

from twinbook.engines.compiled import cache
from twinbook.engines.compiled.tiering import TIERING

F = TypeVar("F", bound=Callable[..., Any])

HELPERS: dict[Callable[..., Any], bool] = {}
"""Each function that kernels may call, and whether it is folded into its callers."""

_CHECKS_TYPES = os.environ.get("NUMBA_BOUNDSCHECK", "0") != "0"
_NEVER_COMPILES = os.environ.get("NUMBA_DISABLE_JIT", "0") != "0"


class Kernel:
    def __init__(self, function: Callable[..., Any]) -> None:
        functools.update_wrapper(self, function)
        self.function = function
        self.has_fixed_types = False
        self.commands_in: Callable[[tuple[Any, ...]], int] | None = None
        """How much work a call is. It is None once the kernel may not be interpreted."""
        self._run: Callable[[tuple[Any, ...]], Any] = self._run_unloaded

    def __call__(self, *arguments: Any) -> Any:
        return self._run(arguments)

    @functools.cached_property
    def dispatcher(self) -> Any:
        from twinbook.engines.compiled.compiler.dispatchers import dispatcher_of

        return dispatcher_of(self.function)

    @functools.cached_property
    def _seal(self) -> str:
        return str(cache.seal_of(self.function))

    def is_cached(self) -> bool:
        return _NEVER_COMPILES or os.access(self._seal, os.F_OK)

    def _run_unloaded(self, arguments: tuple[Any, ...]) -> Any:
        if _NEVER_COMPILES or (
            self.commands_in and TIERING.interprets(self.commands_in(arguments), self.is_cached)
        ):
            from twinbook.engines.compiled.interpreter import interpreted

            started = time.monotonic()
            try:
                return interpreted(self.function)(*arguments)
            finally:
                TIERING.seconds += time.monotonic() - started
        if not self.has_fixed_types:
            self._run = self.dispatcher
            return self._run(arguments)
        entry = self.dispatcher.compile((self.dispatcher.typeof_pyval(arguments),))
        self.commands_in, self._run = None, self._run_checking_types if _CHECKS_TYPES else entry
        return self._run(arguments)

    def _run_checking_types(self, arguments: tuple[Any, ...]) -> Any:
        result = self.dispatcher(arguments)
        if len(self.dispatcher.overloads) > 1:
            raise TypeError(f"{self.function.__name__} was called with other types than before")
        return result


def kernel(function: F) -> F:
    """An entry point. Its named tuples can be read only by the names of their fields."""
    return cast(F, Kernel(function))


def types_fixed(compiled: F) -> F:
    """Makes a kernel ten times cheaper to call, by taking the types of its first call on trust.

    Every array must be contiguous. With bounds checking on, the types are checked as well.
    """
    cast(Kernel, compiled).has_fixed_types = True
    return compiled


def interpretable(commands: str = "") -> Callable[[F], F]:
    """Lets a kernel run as Python while that is quicker than to load or compile it.

    `commands` names the parameter that has a row for each command, if the work depends on that.
    """

    def decorate(compiled: F) -> F:
        marked = cast(Kernel, compiled)
        position = marked.function.__code__.co_varnames.index(commands) if commands else None
        marked.commands_in = lambda arguments: 0 if position is None else len(arguments[position])
        return compiled

    return decorate


def inlined(function: F) -> F:
    """A small helper, which is folded into its callers."""
    HELPERS[function] = True
    return function


def subroutine(function: F) -> F:
    """A helper that is too large or too rare to fold into its callers."""
    HELPERS[function] = False
    return function
