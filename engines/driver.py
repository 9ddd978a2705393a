"""How the oracle runs any engine: flows go in and transcripts come out."""

from typing import Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray

from twinbook.engines.flow import Flow
from twinbook.engines.rules import Rules
from twinbook.engines.transcript import Transcript

Looks: TypeAlias = NDArray[np.bool_]
"""For each step of a flow, whether to record the whole book after it."""


class Breakdown(Exception):
    """The engine gave no usable answer at `step`. That is a finding, not an error of ours."""

    def __init__(self, kind: str, step: int, summary: str, detail: str = "") -> None:
        super().__init__(kind, step, summary, detail)
        self.kind, self.step, self.summary, self.detail = kind, step, summary, detail


class Driver(Protocol):
    def reset(self, rules: Rules) -> None:
        """Start again with empty books."""

    def play(self, flow: Flow, looks: Looks) -> Transcript:
        """Run more commands. The transcript counts steps from 0 and is valid until the next call.

        All flows between two resets number their symbols alike. Raises `Breakdown`.
        """
