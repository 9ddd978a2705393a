"""Times the whole exchange, from commands in memory to its files. Its audit verifies the run."""

import tempfile
from collections.abc import Callable
from pathlib import Path

from attrs import Factory, define

from twinbook.bench.speed.measuring import Figures
from twinbook.engines.compiled.tiering import TIERING
from twinbook.engines.exchange.model import Rounding
from twinbook.fuzz.workloads.datasets import Dataset
from twinbook.fuzz.workloads.funding import dataset_session
from twinbook.oracle.exchange.folder import MODES, disagreements, run_into

_ROUNDS = 3


@define
class ExchangeFigures(Figures):
    stage_seconds: dict[str, float] = Factory(dict)  # of the last round


def time_exchange(
    dataset: Dataset, rounds: int | None, say: Callable[[str], None]
) -> list[ExchangeFigures]:
    TIERING.prefer_compiled()
    session = dataset_session(dataset, Rounding.EXACT)
    figures = {mode: ExchangeFigures(mode, len(session.flow)) for mode in MODES}
    for number in range(1, (rounds or _ROUNDS) + 1):
        with tempfile.TemporaryDirectory(prefix="twinbook-") as scratch:
            runs = {}
            for mode, each in figures.items():
                say(f"{mode}: round {number}")
                runs[mode] = run = run_into(Path(scratch, mode), session, mode)
                each.rounds.append(len(session.flow) / run.seconds)
                each.stage_seconds = run.closing.stage_seconds
                each.failure = each.failure or next(iter(run.audit.faults), None)
            differing = next(iter(disagreements(runs["threaded"], runs["serial"])), None)
            figures["threaded"].failure = figures["threaded"].failure or differing
    return list(figures.values())
