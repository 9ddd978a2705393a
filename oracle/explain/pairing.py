"""Lines up two sequences, and cuts a long one down to the part worth seeing."""

from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from typing import Any, TypeVar

T = TypeVar("T")
Key = tuple[Any, int]


def keyed(items: Iterable[T], name: Callable[[T], Hashable]) -> dict[Key, T]:
    """A faulty engine may list one id or price twice, so a key also counts the repeats."""
    seen: Counter[Hashable] = Counter()
    result = {}
    for item in items:
        result[name(item), seen[name(item)]] = item
        seen[name(item)] += 1
    return result


def paired(
    ours: Mapping[Key, T], theirs: Mapping[Key, T], rank: Callable[[Key], Any] = lambda key: 0
) -> Iterator[tuple[T | None, T | None]]:
    """Each side keeps its own order, and what only one has is paired with None."""
    left, right = list(ours)[::-1], list(theirs)[::-1]
    while left or right:
        only_ours = bool(left) and left[-1] not in theirs
        only_theirs = bool(right) and right[-1] not in ours
        if only_ours and not (only_theirs and rank(right[-1]) < rank(left[-1])):
            yield ours[left.pop()], None
        elif only_theirs:
            yield None, theirs[right.pop()]
        else:
            yield ours[left.pop()], theirs[right.pop()]


def excerpt(count: int, focus: int, width: int) -> Sequence[int | range]:
    """The first `width` indexes and as many around `focus`. A range stands for a gap."""
    start = max(0, min(focus - width // 2, count - width))
    kept = sorted({*range(min(width, count)), *range(start, min(start + width, count))})
    parts: list[int | range] = []
    for before, index in zip([-1, *kept], [*kept, count], strict=True):
        gap = range(before + 1, index)
        parts += [gap] if len(gap) > 1 else gap
        parts += [index] * (index < count)
    return parts
