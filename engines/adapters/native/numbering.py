"""Gives an engine the ids 1, 2, 3 and so on, in place of those that a stream has."""

import numpy as np

from twinbook.engines.adapters.native.abi import MessageKind
from twinbook.engines.compiled.records import Rows

_NEW, _NONE = MessageKind.NEW.value, MessageKind.NONE.value
_NO_IDS = np.zeros(0, np.int64)


class Renumberer:
    """For one stream. `used` numbers have gone to earlier streams of the same process."""

    def __init__(self, per_order: bool, used: int = 0) -> None:
        self._per_order, self._base = per_order, used
        self._numbers: dict[int, int] = {}
        self._ids = _NO_IDS  # by number, from the base

    @property
    def used(self) -> int:
        return self._base + len(self._ids)

    def renumbered(self, messages: Rows, targets: Rows) -> Rows:
        """An unknown id in a cancel or modify is sent as the next number, which is unknown too."""
        numbers, unused, new_ids, sent = self._numbers, self.used + 1, [], []
        columns = messages["kind"], messages["id"], targets["remaining"]
        for kind, id, is_resting in zip(*(column.tolist() for column in columns), strict=True):
            if kind == _NEW and (id not in numbers or (self._per_order and not is_resting)):
                numbers[id] = unused
                new_ids.append(id)
                unused += 1
            sent.append(numbers.get(id, unused))
        self._ids = np.append(self._ids, np.array(new_ids, np.int64))
        renumbered = messages.view(np.uint8).copy().view(messages.dtype)
        renumbered["id"] = sent
        return renumbered

    def restore(self, reports: Rows, messages: Rows, sent: Rows) -> None:
        """Put the stream's ids back into the reports of the `messages` that went as `sent`."""
        steps = np.flatnonzero(messages["kind"] != _NONE)
        if not len(steps):
            return
        answered = steps[np.clip(reports["seq"] - messages["seq"][steps[0]], 0, len(steps) - 1)]
        for column in ("id", "maker", "taker"):
            numbers = reports[column]
            # A wrong number must read alike in every process, and must not pass for a right id.
            places = numbers - self._base - 1
            is_given = (places >= 0) & (places < len(self._ids))
            ids = np.where(numbers == 0, 0, -np.abs(places + 1))
            ids[is_given] = self._ids[places[is_given]]
            reports[column] = np.where(
                numbers == sent["id"][answered], messages["id"][answered], ids
            )
