"""A projection for flows of one command, where numpy's overhead would take most of the time."""

import numpy as np
from numpy.typing import NDArray

from twinbook.engines.compiled.codes import REJECTED, UNSAID, ReasonCode
from twinbook.engines.compiled.jit import allocating_kernel, jitable, types_fixed
from twinbook.engines.model.scope import Scope
from twinbook.engines.model.transcript import Transcript
from twinbook.oracle.compare.projection import Projection

Words = NDArray[np.int64]

# The kernel takes one mask for each, in this order. An empty mask means that nothing is compared.
_GROUPS = ("trade", "cancelled", "order", "level", "best", "side", "waiting")


@jitable
def _same(ours: Words, theirs: Words, mask: Words) -> bool:
    if len(mask) == 0 or len(ours) != len(theirs):
        return len(mask) == 0
    differing = 0
    for start in range(0, len(ours), len(mask)):
        for word in range(len(mask)):
            differing |= (ours[start + word] ^ theirs[start + word]) & mask[word]
    return differing == 0


@jitable
def _same_events(ours: Transcript, theirs: Transcript, masks: tuple[Words, ...]) -> bool:
    our_words, their_words = ours.events.view(np.int64), theirs.events.view(np.int64)
    other = 0
    for index in range(len(ours.events) + 1):
        if index < len(ours.events) and len(masks[ours.events[index].kind]) == 0:
            continue
        while other < len(theirs.events) and len(masks[theirs.events[other].kind]) == 0:
            other += 1
        if index == len(ours.events) or other == len(theirs.events):
            return index == len(ours.events) and other == len(theirs.events)
        mask = masks[ours.events[index].kind]
        our_row, their_row = our_words[index * len(mask) :], their_words[other * len(mask) :]
        if not _same(our_row[: len(mask)], their_row[: len(mask)], mask):
            return False
        other += 1
    return False


@types_fixed
@allocating_kernel
def _plainly_agree(ours: Transcript, theirs: Transcript, masks: tuple[Words, ...]) -> bool:
    if len(ours.reasons) != len(theirs.reasons):
        return False
    for step in range(len(ours.reasons)):
        expected, actual = ours.reasons[step], theirs.reasons[step]
        is_vaguer = actual == UNSAID or (actual == REJECTED and expected != ReasonCode.ACCEPTED)
        if actual != expected and not is_vaguer:
            return False
    return (
        _same_events(ours, theirs, masks)
        and _same(ours.orders.view(np.int64), theirs.orders.view(np.int64), masks[2])
        and _same(ours.levels.view(np.int64), theirs.levels.view(np.int64), masks[3])
        and _same(ours.bests.view(np.int64), theirs.bests.view(np.int64), masks[4])
        and _same(ours.totals.view(np.int64), theirs.totals.view(np.int64), masks[5])
        and _same(ours.waiting.view(np.int64), theirs.waiting.view(np.int64), masks[6])
    )


class QuickProjection(Projection):
    """Skips the cut if every compared field is equal, row for row, and otherwise cuts as usual."""

    def __init__(self, scope: Scope) -> None:
        super().__init__(scope)
        self._quick_masks = tuple(
            self._masks[g][: None if g in self._shown else 0] for g in _GROUPS
        )
        self._is_quick = not (self.is_whole or "lookup" in self._shown or scope.query_costs)

    def cut(self, expected: Transcript, actual: Transcript) -> tuple[Transcript, Transcript]:
        if self._is_quick and _plainly_agree(expected, actual, self._quick_masks):
            return expected, expected
        return super().cut(expected, actual)
