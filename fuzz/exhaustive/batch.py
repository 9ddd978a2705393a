"""The result of checking one batch of sequences in an exhaustive search."""

from collections.abc import Sequence
from typing import NamedTuple

from twinbook.oracle.compare.comparison import Divergence
from twinbook.oracle.verdict.tally import Tally


class WalkBatch(NamedTuple):
    """Some sequences of one length. One that failed is never extended."""

    agreed: int
    tally: Tally  # what was actually run
    failed: Sequence[tuple[int, ...]] = ()
    divergence: Divergence | None = None  # of the one that failed, where the walk has it
