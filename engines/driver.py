"""How the oracle runs any engine: flows go in and transcripts come out."""

from typing import Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray

from twinbook.engines.flow import Flow
from twinbook.engines.rules import Rules
from twinbook.engines.transcript import Transcript

Looks: TypeAlias = NDArray[np.bool_]
"""For each step of a flow, whether to record the whole book after it."""


class Driver(Protocol):
    def reset(self, rules: Rules) -> None:
        """Start again with empty books."""

    def play(self, flow: Flow, looks: Looks) -> Transcript:
        """Run more commands. The transcript counts steps from 0 and is valid until the next call.

        All flows between two resets number their symbols alike.
        """
