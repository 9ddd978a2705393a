"""Hands out stream numbers, and gives their results back in order."""

from twinbook.fuzz.campaign.search import Batch

_SHORTEST_RUN, _LONGEST_RUN = 4, 4096
_LONGEST_EPOCH = 4096


def epoch_end(origin: int, stream: int) -> int:
    """The avoidance plan can change only between epochs. They double in length from `origin`,
    which is the stream after the latest new bug."""
    age = stream - origin
    if age < _LONGEST_EPOCH:
        return origin + (1 << age.bit_length())
    return stream + _LONGEST_EPOCH - age % _LONGEST_EPOCH


class Scheduler:
    """Hands out ranges, lowest first. Each lies in one epoch, and takes about one batch to play."""

    def __init__(self, start: int, end: float, origin: int) -> None:
        self._next_assigned = self._next_expected = start
        self._end, self._origin, self._length = end, origin, _SHORTEST_RUN
        self._unplayed: list[range] = []
        self._done: dict[int, Batch] = {}

    def next_range(self) -> range | None:
        if self._unplayed:
            return self._unplayed.pop()
        start = self._next_assigned
        self._next_assigned = int(
            min(start + self._length, epoch_end(self._origin, start), self._end)
        )
        return range(start, self._next_assigned) if start < self._next_assigned else None

    def record(self, assigned: range, batch: Batch) -> None:
        self._done[assigned.start] = batch
        if rest := assigned[len(batch.streams) :]:
            self._unplayed = sorted([*self._unplayed, rest], key=lambda run: -run.start)
            self._length = max(_SHORTEST_RUN, len(batch.streams), self._length // 2)
        else:
            self._length = min(2 * self._length, _LONGEST_RUN)

    def next_in_order(self) -> Batch | None:
        batch = self._done.pop(self._next_expected, None)
        if batch:
            self._next_expected = batch.streams.stop
        return batch

    def out_of_order(self) -> list[Batch]:
        """The batches that are left waiting for an earlier stream, which never finished."""
        return [self._done.pop(start) for start in sorted(self._done)]
