"""For an engine that must be given all of a stream at once."""

import numpy as np

from twinbook.engines.adapters.isolation.driver import IsolatedDriver, Wrapping
from twinbook.engines.adapters.native.process_reuse import ReusingDriver
from twinbook.engines.compiled.records import Rows, picked
from twinbook.engines.driver import Driver, EngineFailure, Hints, SnapshotMask, Timed
from twinbook.engines.errors import InputError
from twinbook.engines.model.flow import Flow
from twinbook.engines.model.rules import Rules
from twinbook.engines.model.transcript import Transcript


def _shifted(rows: Rows, steps: int) -> Rows:
    rows = picked(rows, rows["step"] + steps >= 0)
    rows["step"] += steps
    return rows


def _joined(parts: list[Rows]) -> Rows:
    return np.concatenate(parts, dtype=parts[0].dtype)


class ReplayingDriver(Driver):
    """To go on with a stream, it starts the engine again and sends what came before as well."""

    def __init__(self, inner: IsolatedDriver | ReusingDriver) -> None:
        self._inner, self.scope = inner, inner.scope
        self._rules = Rules()
        self._rows: list[Rows] = []
        self._targets: list[Rows] = []

    def wrapped_copy(self, wrapping: Wrapping) -> "ReplayingDriver":
        return ReplayingDriver(self._inner.wrapped_copy(wrapping))

    def reset(self, rules: Rules) -> None:
        self._rules, self._rows, self._targets = rules, [], []
        self._inner.reset(rules)

    def start_afresh(self) -> None:
        self._inner.start_afresh()

    def close(self) -> None:
        self._inner.close()

    def memory(self) -> tuple[int | None, int | None]:
        return self._inner.memory()

    def play(self, flow: Flow, snapshots: SnapshotMask, hints: Hints) -> Transcript:
        return self._play(flow, snapshots, hints, None)[0]

    def timed(self, flow: Flow, hints: Hints, interval: float | None) -> Timed:
        if not self.scope.is_compiled:
            raise InputError(
                "cannot time this library: it embeds Python, and it must be restarted and sent "
                "the whole stream again for each batch of commands"
            )
        # Stamp each command, so that the time of the replayed ones can be left out.
        transcript, stamps = self._play(flow, np.zeros(len(flow), np.bool_), hints, interval or 0.0)
        stamps = stamps[-len(flow) - 1 :]
        return transcript, stamps[[0, -1]] if interval is None else stamps

    def _play(
        self, flow: Flow, snapshots: SnapshotMask, hints: Hints, interval: float | None
    ) -> Timed:
        earlier = sum(map(len, self._rows))
        self._rows.append(flow.rows.copy())
        self._targets.append(hints.targets.copy())
        if len(self._rows) > 1:
            self._inner.reset(self._rules)
            flow, snapshots = flow.with_rows(_joined(self._rows)), np.pad(snapshots, (earlier, 0))
            hints = hints._replace(
                targets=_joined(self._targets),
                levels=_shifted(hints.levels, earlier),
                queries=None if hints.queries is None else _shifted(hints.queries, earlier),
            )
        try:
            if interval is None:
                transcript, stamps = self._inner.play(flow, snapshots, hints), np.zeros(0, np.int64)
            else:
                transcript, stamps = self._inner.timed(flow, hints, interval)
        except EngineFailure as error:
            step = max(0, error.step - earlier)
            raise EngineFailure(error.kind, step, error.summary, error.detail, error.site) from None
        if earlier:
            tables = (_shifted(rows, -earlier) for rows in transcript[1:])
            transcript = Transcript(transcript.reasons[earlier:], *tables)
        return transcript, stamps
