"""Order of placement, which no queue keeps. Slots are gathered in `scratch` and sorted there."""

from twinbook.engines.compiled.jit import inlined, subroutine
from twinbook.engines.compiled.records import Table


@inlined
def _sift_down(heap: Table[int], placed: Table[int], start: int, position: int, count: int) -> None:
    """Restore a heap that begins at `start` and has the latest placed on top."""
    while 2 * position + 1 < count:
        parent, child = start + position, start + 2 * position + 1
        if 2 * position + 2 < count and placed[heap[child + 1]] > placed[heap[child]]:
            child += 1
        if placed[heap[parent]] > placed[heap[child]]:
            return
        heap[parent], heap[child] = heap[child], heap[parent]
        position = child - start


@subroutine
def sort_by_placement(slots: Table[int], placed: Table[int], start: int, end: int) -> None:
    for position in range((end - start) // 2 - 1, -1, -1):
        _sift_down(slots, placed, start, position, end - start)
    for last in range(end - 1, start, -1):
        slots[start], slots[last] = slots[last], slots[start]
        _sift_down(slots, placed, start, 0, last - start)
