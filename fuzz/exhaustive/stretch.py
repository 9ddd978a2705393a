"""What a walk reports, a little at a time."""

from collections.abc import Sequence
from typing import NamedTuple

from twinbook.oracle.comparison import Divergence
from twinbook.oracle.tally import Tally


class Stretch(NamedTuple):
    """Some sequences of one length. One that failed is never extended."""

    agreed: int
    tally: Tally  # what was actually run
    failed: Sequence[tuple[int, ...]] = ()
    divergence: Divergence | None = None  # of the one that failed, where the walk has it
