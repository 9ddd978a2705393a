"""A loop over order terms for compiled code, where each column must be named in the source."""

import linecache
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
    source = f"def unrolled({parameters}):\n    found = False\n{body}    return found\n"
    # The interpreter reads a function's source, and so does a traceback.
    file = f"<for each term: {line} #{hash(source):x}>"
    linecache.cache[file] = len(source), None, source.splitlines(keepends=True), file
    exec(compile(source, file, "exec"), names)
    function: Callable[..., bool] = inlined(names["unrolled"])
    return function
