"""The end of a piece of advice: the exact flags, and the line that says the same in an adapter."""

import json
from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import NamedTuple

from twinbook.engines.loading import Subject
from twinbook.engines.model.scope import Limits, Scope
from twinbook.oracle.compare.interfaces import has_a_hello, is_python_adapter


class Remedy(NamedTuple):
    flags: str = ""
    python: Sequence[str] = ()  # lines of a Python adapter's class
    hello: str = ""  # a key of a stdio engine's hello
    drops_case: bool = False  # True if the saved case would then be skipped, or still fail

    @staticmethod
    def of_limits(limits: Limits) -> "Remedy":
        names = {key: sorted(getattr(limits, key)) for key in ("without", "ignore")}
        names = {key: values for key, values in names.items() if values}
        flags = [f"--limit {name}={value}" for name, value in limits.ranges().items()]
        flags += [f"--{key} {','.join(values)}" for key, values in names.items()]
        keys: Mapping[str, object] = {**limits.ranges(), **names}
        arguments = ", ".join(f"{key}={json.dumps(value)}" for key, value in keys.items())
        python = "from twinbook.engines import Limits", f"limits = Limits({arguments})"
        hello = f'"limits": {json.dumps(keys)}'
        return Remedy(" ".join(flags), python, hello, limits.restricts_commands)

    def words(self, condition: str, subject: Subject) -> str:
        """A sentence that starts with "If", and then the lines to copy."""
        place, lines = "", list[str]()
        if is_python_adapter(subject) and self.python:
            place, lines = "the adapter", list(self.python)
        elif has_a_hello(subject) and self.hello:
            place, lines = "the hello", [self.hello]
        ways = ["add this flag" if self.flags.count("--") == 1 else "add these flags"]
        if lines:
            ways = (
                [*ways, f"add what follows to {place}"] if self.flags else [f"add this to {place}"]
            )
        action = "delete this case and " * self.drops_case + ", or ".join(ways)
        return "\n  ".join([f"If {condition}, {action}:", *filter(None, [self.flags, *lines])])


def units_note(scope: Scope, names: Sequence[str]) -> str:
    """What the numbers of these limits or rules count, unless the engine counts the same."""
    sizes = {"price": ("ticks", scope.tick_size), "qty": ("lots", scope.lot_size)}
    units = [
        f"{unit} of {size}"
        for column, (unit, size) in sizes.items()
        if Fraction(size) != 1 and any(name.endswith(column) for name in names)
    ]
    return f" (counted here in {' and '.join(units)})" if units else ""
