"""A projection for flows of one command, where numpy's overhead would take most of the time."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from twinbook.engines.compiled.codes import REJECTED, UNSAID, ReasonCode
from twinbook.engines.compiled.intrinsics import word_at
from twinbook.engines.compiled.jit import inlined, interpretable, kernel, types_fixed
from twinbook.engines.model.scope import Scope
from twinbook.engines.model.transcript import Transcript
from twinbook.oracle.compare.projection import Projection

Words = NDArray[np.int64]

# The kernel takes one mask for each, in this order. An empty mask means that nothing is compared.
_GROUPS = ("trade", "cancelled", "order", "level", "best", "side", "waiting")


@inlined
def _same_row(ours: Any, our_row: int, theirs: Any, their_row: int, mask: Words) -> bool:
    differing = 0
    for word in range(len(mask)):
        our_word = word_at(ours, our_row * len(mask) + word)
        differing |= (our_word ^ word_at(theirs, their_row * len(mask) + word)) & mask[word]
    return differing == 0


@inlined
def _same(ours: Any, theirs: Any, mask: Words) -> bool:
    if len(mask) == 0 or len(ours) != len(theirs):
        return len(mask) == 0
    row = 0
    while row < len(ours) and _same_row(ours, row, theirs, row, mask):
        row += 1
    return row == len(ours)


@inlined
def _same_events(ours: Any, theirs: Any, masks: tuple[Words, ...]) -> bool:
    other = 0
    for index in range(len(ours) + 1):
        if index < len(ours) and len(masks[ours[index].kind]) == 0:
            continue
        while other < len(theirs) and len(masks[theirs[other].kind]) == 0:
            other += 1
        if index == len(ours) or other == len(theirs):
            return index == len(ours) and other == len(theirs)
        if not _same_row(ours, index, theirs, other, masks[ours[index].kind]):
            return False
        other += 1
    return False


@interpretable()
@types_fixed
@kernel
def _plainly_agree(ours: Transcript, theirs: Transcript, masks: tuple[Words, ...]) -> bool:
    if len(ours.reasons) != len(theirs.reasons):
        return False
    for step in range(len(ours.reasons)):
        expected, actual = ours.reasons[step], theirs.reasons[step]
        is_vaguer = actual == UNSAID or (actual == REJECTED and expected != ReasonCode.ACCEPTED)
        if actual != expected and not is_vaguer:
            return False
    return (
        _same_events(ours.events, theirs.events, masks)
        and _same(ours.orders, theirs.orders, masks[2])
        and _same(ours.levels, theirs.levels, masks[3])
        and _same(ours.bests, theirs.bests, masks[4])
        and _same(ours.totals, theirs.totals, masks[5])
        and _same(ours.waiting, theirs.waiting, masks[6])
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
