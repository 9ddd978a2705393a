"""How an engine is reached, which decides what its author can be told to change."""

from twinbook.engines.adapters.engine_names import COMMAND_SCHEMES, is_built_in
from twinbook.engines.adapters.own_book import BookDriver
from twinbook.engines.loading import Subject


def is_python_adapter(subject: Subject) -> bool:
    is_command = subject.name.partition(":")[0] in COMMAND_SCHEMES
    is_ours = is_built_in(subject.name) or isinstance(subject.driver, BookDriver)
    return not (is_command or is_ours or is_library(subject))


def is_library(subject: Subject) -> bool:
    return subject.scope.query_costs is not None


def has_a_hello(subject: Subject) -> bool:
    if not subject.name.startswith("exec:"):
        return False
    # A command may turn out to speak tracebook's protocol. Its driver is loaded by now either way.
    from twinbook.engines.adapters.stdio.client import StdioDriver

    return isinstance(subject.driver, StdioDriver)
