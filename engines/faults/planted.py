"""Every fault by name. A class's name gives the fault's, and its docstring the description."""

import functools
import re

from twinbook.engines.errors import InputError
from twinbook.engines.faults import (
    book_state,
    crossing,
    expiry,
    icebergs,
    ids,
    limits,
    order_types,
    pro_rata,
    quantity,
    reports,
    stops,
    time_priority,
    trade_price,
)
from twinbook.engines.faults.crashes import CRASHING_FAULTS
from twinbook.engines.faults.slow import SLOW_FAULTS
from twinbook.engines.faults.textbook import TextbookBook
from twinbook.engines.model.rules import Rules

_TOPICS = (
    trade_price,
    crossing,
    time_priority,
    quantity,
    ids,
    order_types,
    book_state,
    limits,
    icebergs,
    stops,
    expiry,
    pro_rata,
    reports,
)

FAULTS: dict[str, type[TextbookBook]] = {
    re.sub(r"\B(?=[A-Z])", "-", name).lower(): member
    for topic in _TOPICS
    for name, member in vars(topic).items()
    if isinstance(member, type) and member.__module__ == topic.__name__ and name[0] != "_"
}


@functools.cache
def faulty_class(names: str) -> type[TextbookBook]:
    """The engine with one fault, or with several that are joined by `+`."""
    faults = FAULTS | SLOW_FAULTS | CRASHING_FAULTS
    for name in names.split("+"):
        if name not in faults:
            raise InputError(f"no fault named {name!r}; choose from {', '.join(faults)}")
    bases = tuple(faults[name] for name in dict.fromkeys(names.split("+")))
    may_hang = any(base.may_hang for base in bases)
    return bases[0] if len(bases) == 1 else type("Faults", bases, {"may_hang": may_hang})


def faulty_book(names: str, rules: Rules) -> TextbookBook:
    """A class that is made here does not pickle, so a child process is given this."""
    return faulty_class(names)(rules)
