"""Type checks for the model's fields, chosen by their annotations."""

import operator
from collections.abc import Callable, Iterable
from enum import StrEnum
from typing import Any

from attrs import Attribute


def as_tuple(items: Iterable[Any]) -> tuple[Any, ...]:
    return tuple(items)


def _converter(name: str, annotation: Any) -> Callable[[Any], Any]:
    is_enum = isinstance(annotation, type) and issubclass(annotation, StrEnum)

    def member(value: Any) -> Any:
        try:
            return value if type(value) is annotation else annotation(value)
        except ValueError:
            choices = ", ".join(annotation)
            raise ValueError(f"{name} must be one of {choices}, not {value!r}") from None

    def flag(value: Any) -> Any:
        if not isinstance(value, bool):
            raise TypeError(f"{name} must be true or false, not {value!r}")
        return value

    def number(value: Any) -> Any:
        if type(value) is int or (isinstance(value, annotation) and not isinstance(value, int)):
            return value
        if isinstance(value, bool) or not hasattr(value, "__index__"):
            or_text = " or text" if isinstance("", annotation) else ""
            raise TypeError(f"{name} must be a whole number{or_text}, not {value!r}")
        return operator.index(value)

    return member if is_enum else flag if annotation is bool else number


def checked(cls: type, fields: "list[Attribute[Any]]") -> "list[Attribute[Any]]":
    """An attrs field transformer. Enums also take their text, and integers any integer type."""
    return [field.evolve(converter=_converter(field.name, field.type)) for field in fields]
