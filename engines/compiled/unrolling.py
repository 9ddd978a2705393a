"""A loop over order terms for compiled code, where each column must be named in the source."""

from collections.abc import Callable, Iterable
from typing import Any

from twinbook.engines.compiled.jit import inlined
from twinbook.engines.model.terms import Term


def for_each(
    terms: Iterable[Term], parameters: str, line: str, **names: Any
) -> Callable[..., bool]:
    """A compiled function that runs `line` once for each term, with `{term.flag}` and the like
    filled in. It returns `found`, which starts as False. `names` are the globals of the line."""
    body = "".join(f"    {line.format(term=term)}\n" for term in terms)
    exec(f"def unrolled({parameters}):\n    found = False\n{body}    return found", names)
    function: Callable[..., bool] = inlined(names["unrolled"])
    return function
