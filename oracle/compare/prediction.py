"""What a correct engine does with a flow, worked out without asking the engine under test."""

import numpy as np

from twinbook.engines.fast.driver import FastDriver
from twinbook.engines.model.flow import Flow
from twinbook.engines.model.rules import Rules
from twinbook.engines.model.transcript import Transcript

_MAX_SNAPSHOT_STEPS = 200


def predict(book: FastDriver, flow: Flow, rules: Rules) -> Transcript:
    snapshots = np.full(len(flow), len(flow) <= _MAX_SNAPSHOT_STEPS)
    snapshots[-1:] = True
    book.reset(rules)
    return book.play(flow, snapshots)


def as_bytes(transcript: Transcript) -> bytes:
    return b"|".join(table.tobytes() for table in transcript)
