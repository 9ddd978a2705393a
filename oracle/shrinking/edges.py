"""Finds where a range of numbers ends, trying round numbers first."""

from collections.abc import Callable, Iterator

from twinbook.engines.model.rules import LARGEST, Rules

WIDEST = Rules(min_price=-LARGEST, max_price=LARGEST, max_qty=LARGEST)
_ROUND = {0, *(2**power for power in range(63)), *(10**power for power in range(19))}
_LIKELY_EDGES = sorted({sign * n + step for n in _ROUND for sign in (1, -1) for step in (-1, 0, 1)})


def narrowing(holds: Callable[[int], bool], inside: int, outside: int, guess: int) -> Iterator[int]:
    """Bisect from `inside` towards `outside`, and yield each value at which `holds` is true."""
    step = 1 if outside > inside else -1
    first, outside = [outside, guess, guess + step], outside + step
    while abs(outside - inside) > 1:
        low, high = sorted((inside, outside))
        likely = [value for value in _LIKELY_EDGES if low < value < high] or [(low + high) // 2]
        value = next((v for v in first if low < v < high), likely[len(likely) // 2])
        if holds(value):
            yield (inside := value)
        else:
            outside = value
