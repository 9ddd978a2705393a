"""Makes compiled functions that read whichever columns the table of order terms names.

numba needs each column's name as a constant, so a function for several is a chain of small ones.
"""

from collections.abc import Callable, Mapping
from typing import Any

from twinbook.engines.compiled.jit import inlined


def bits_for(bit_by_flag: Mapping[str, int]) -> Callable[[Any], int]:
    """Gives the bits of the flags that a command has set."""
    if not bit_by_flag:
        return inlined(lambda command: 0)
    (flag, bit), *others = bit_by_flag.items()
    of_others = bits_for(dict(others))
    return inlined(lambda command: bit * command[flag] | of_others(command))
