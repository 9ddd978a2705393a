"""Calls an adapter's methods with the parameters that they name."""

import inspect
from collections.abc import Callable
from inspect import Parameter
from operator import attrgetter
from typing import Any

from twinbook.engines.adapters.python.requests import NEEDS, PARAMETERS, SIDE_VIEWS
from twinbook.engines.errors import InputError

_VARIADIC = (Parameter.VAR_POSITIONAL, Parameter.VAR_KEYWORD)
_AS_ON_OUR_BOOKS: dict[str, tuple[tuple[str, ...], tuple[str, ...]]] = {
    "__init__": (("rules",), ()),
    "add_order": (("order",), ()),
    "cancel_order": (("id",), ("owner", "symbol")),
    "reduce_order": (("id", "qty"), ("owner", "symbol")),
    "replace_order": (("id", "price", "qty"), ("owner", "symbol")),
    "move_order": (("id", "price"), ("owner", "symbol")),
    "clear": ((), ("symbol",)),
    "set_clock": (("time",), ()),
    **dict.fromkeys(SIDE_VIEWS, (("side", "symbol"), ())),
}


class MethodCall:
    """How one method is called."""

    def __init__(self, positional: tuple[str, ...], keywords: tuple[str, ...]) -> None:
        self._positional, self._keywords = positional, keywords
        self.names = frozenset(positional + keywords)

    def of(self, method: Callable[..., Any]) -> Callable[[Any], Any]:
        """The method as a function of a request."""
        positional, keywords = self._positional, self._keywords
        if keywords or not positional:
            return lambda request: method(
                *[getattr(request, name) for name in positional],
                **{name: getattr(request, name) for name in keywords},
            )
        pick = attrgetter(*positional)
        if len(positional) == 1:
            return lambda request: method(pick(request))
        return lambda request: method(*pick(request))


def read_call(name: str, method: Callable[..., Any], wraps_our_book: bool) -> MethodCall:
    """A wrapper of our books may pass on `*args`, or call its parameters what it likes."""
    if inspect.iscoroutinefunction(method) or inspect.isasyncgenfunction(method):
        raise InputError(f"{name} is async; make it a plain method that runs the coroutine")
    try:
        signature = inspect.signature(method)
    except (TypeError, ValueError):
        if name == "__init__":
            return MethodCall((), ())
        raise InputError(f"cannot read the parameters of {name}; define it in Python") from None
    parameters, choices = signature.parameters.values(), PARAMETERS[name]
    unknown = [p for p in parameters if p.name not in choices and p.default is p.empty]
    if unknown and wraps_our_book and (usual := _usual_call(name, signature)):
        return usual
    for parameter in unknown:
        if parameter.kind not in _VARIADIC:
            raise InputError(
                f"{name} has a parameter named {parameter.name!r}; choose from {', '.join(choices)}"
            )
    call = _call_by_name(signature, choices)
    for group in NEEDS.get(name, []):
        if call.names.isdisjoint(group):
            raise InputError(f"{name} needs a parameter named {' or '.join(group)}")
    return call


def _usual_call(name: str, signature: inspect.Signature) -> MethodCall | None:
    if name not in _AS_ON_OUR_BOOKS:
        return None
    positional, keywords = _AS_ON_OUR_BOOKS[name]
    for offered in (keywords, tuple(each for each in keywords if each in signature.parameters)):
        try:
            signature.bind(*positional, **dict.fromkeys(offered))
        except TypeError:
            continue
        return MethodCall(positional, offered)
    return None


def _call_by_name(signature: inspect.Signature, choices: tuple[str, ...]) -> MethodCall:
    positional: list[str] = []
    keywords: list[str] = []
    for index, parameter in enumerate(signature.parameters.values()):
        if parameter.name in choices and parameter.kind not in _VARIADIC:
            in_line = index == len(positional) and parameter.kind != Parameter.KEYWORD_ONLY
            (positional if in_line else keywords).append(parameter.name)
    return MethodCall(tuple(positional), tuple(keywords))
