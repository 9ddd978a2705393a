"""Every fault by name. A class's name gives the fault's, and its docstring the description."""

import functools
import importlib
import re

from twinbook.engines.errors import InputError
from twinbook.engines.faults.textbook import TextbookBook
from twinbook.engines.model.rules import Rules


def _faults_in(*topics: str) -> dict[str, type[TextbookBook]]:
    """The public classes that these modules of this folder define."""
    modules = (importlib.import_module(f"twinbook.engines.faults.{topic}") for topic in topics)
    return {
        re.sub(r"\B(?=[A-Z])", "-", name).lower(): member
        for module in modules
        for name, member in vars(module).items()
        if isinstance(member, type) and member.__module__ == module.__name__ and name[0] != "_"
    }


FAULTS = _faults_in(
    "trade_price", "crossing", "time_priority", "quantity", "ids", "order_types"
) | _faults_in("book_state", "limits", "icebergs", "stops", "expiry", "pro_rata", "reports")
SLOW_FAULTS = _faults_in("slow")
CRASHING_FAULTS = _faults_in("crashes")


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
