"""Hands out stream numbers, and gives their results back in order."""

from twinbook.fuzz.campaign.search import Batch

_SHORTEST_RUN, _LONGEST_RUN = 4, 4096
_LONGEST_EPOCH = 4096


def epoch_end(origin: int, stream: int) -> int:
    """Steering is reviewed between epochs. They double in length from `origin`, the latest bug."""
    age = stream - origin
    if age < _LONGEST_EPOCH:
        return origin + (1 << age.bit_length())
    return stream + _LONGEST_EPOCH - age % _LONGEST_EPOCH


class Scheduler:
    """Lowest first, in runs about as long as a job gets through in a batch, each in one epoch."""

    def __init__(self, start: int, end: float, origin: int) -> None:
        self._next_dealt = self._next_due = start
        self._end, self._origin, self._length = end, origin, _SHORTEST_RUN
        self._returned: list[range] = []
        self._done: dict[int, Batch] = {}

    def deal(self) -> range | None:
        if self._returned:
            return self._returned.pop()
        start = self._next_dealt
        self._next_dealt = int(min(start + self._length, epoch_end(self._origin, start), self._end))
        return range(start, self._next_dealt) if start < self._next_dealt else None

    def take_back(self, dealt: range, batch: Batch) -> None:
        self._done[dealt.start] = batch
        if rest := dealt[len(batch.streams) :]:
            self._returned = sorted([*self._returned, rest], key=lambda run: -run.start)
            self._length = max(_SHORTEST_RUN, len(batch.streams), self._length // 2)
        else:
            self._length = min(2 * self._length, _LONGEST_RUN)

    def next_in_order(self) -> Batch | None:
        batch = self._done.pop(self._next_due, None)
        if batch:
            self._next_due = batch.streams.stop
        return batch

    def stragglers(self) -> list[Batch]:
        """Those that wait behind a stream which there was no time to finish."""
        return [self._done.pop(start) for start in sorted(self._done)]
