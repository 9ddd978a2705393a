"""Plays a probe's flows on an engine, each only once, for as long as there is time."""

import contextlib
import math
import time
from collections.abc import Collection, Iterable, Iterator
from typing import NamedTuple

import attrs
import numpy as np

from twinbook.engines.driver import Driver, EngineFailure, Hints, SnapshotMask
from twinbook.engines.fast.driver import FastDriver
from twinbook.engines.model.commands import Clear, Command
from twinbook.engines.model.flow import Flow
from twinbook.engines.model.rules import Rules
from twinbook.engines.model.scope import Limits
from twinbook.engines.model.transcript import Transcript
from twinbook.oracle.compare.comparison import Comparison, Divergence
from twinbook.oracle.compare.failure import examine
from twinbook.oracle.compare.prediction import as_bytes, predict
from twinbook.oracle.coverage.classifier import Classifier
from twinbook.oracle.explain.wording import command_words


class ProbeTimeout(Exception):
    """The engine has had all the time that there is for probing."""


class Evidence(NamedTuple):
    """A flow that the engine was seen to play as some rules say."""

    flow: Flow
    ignored: frozenset[str] = frozenset()  # the fields that a bug spoils
    live_only: bool = False  # if amendments of orders that no longer rest are left out


class _CachingDriver(Driver):
    """Each flow must start from a reset. The rules are in the key, since an adapter may be given
    a command in terms that depend on them."""

    def __init__(self, driver: Driver) -> None:
        self._driver, self.scope = driver, driver.scope
        self.answers: dict[tuple[object, ...], Transcript | EngineFailure] = {}
        self.allow(math.inf, 0)

    def allow(self, seconds: float, at_least: float) -> None:
        """Stop after `seconds`, but not before the engine itself has been busy for `at_least`."""
        self._deadline, self._min_seconds_left = time.monotonic() + seconds, at_least

    def reset(self, rules: Rules) -> None:
        self._rules = rules

    def play(self, flow: Flow, snapshots: SnapshotMask, hints: Hints) -> Transcript:
        queries = None if hints.queries is None else hints.queries.tobytes()
        key = self._rules, flow.rows.tobytes(), snapshots.tobytes(), queries, hints.uncompared
        if key not in self.answers:
            if self._min_seconds_left <= 0 and time.monotonic() >= self._deadline:
                raise ProbeTimeout
            started = time.monotonic()
            try:
                self._driver.reset(self._rules)
                transcript = self._driver.play(flow, snapshots, hints)
                self.answers[key] = Transcript(*(table.copy() for table in transcript))
            except EngineFailure as engine_failure:
                self.answers[key] = engine_failure
            self._min_seconds_left -= time.monotonic() - started
        if isinstance(answer := self.answers[key], EngineFailure):
            raise answer
        return answer


class ProbeRunner:
    def __init__(self, comparison: Comparison) -> None:
        subject = comparison.subject
        self.scope, self.compared = subject.scope, subject.scope.compared
        self.driver = _CachingDriver(subject.driver)
        self._comparison = Comparison(attrs.evolve(subject, name="engine", driver=self.driver))
        self._classifiers = {
            False: comparison.classifier,
            True: Classifier(self.scope.limits.then(Limits(without=["dead_ids"]))),
        }
        self._book = FastDriver()
        self._admitted: dict[tuple[object, ...], Flow] = {}
        self._checked: dict[tuple[object, ...], Divergence | None] = {}

    def warm_up(self) -> None:
        """Load or compile our own kernels. The engine is sent nothing."""
        flow = Flow.of([Clear()])
        self._classifiers[True].classify(flow, Rules())
        self.predicted(flow, Rules())
        ours = attrs.evolve(self._comparison.subject, driver=self._book)
        Comparison(ours).check(flow, Rules())

    def admitted(self, commands: Iterable[Command], rules: Rules, live_only: bool = False) -> Flow:
        flow = Flow.of(commands)
        key = flow.rows.tobytes(), tuple(flow.oversized), rules, live_only
        if key not in self._admitted:
            self._admitted[key] = self._classifiers[live_only].admitted(flow, rules)
        return self._admitted[key]

    def check(self, flow: Flow, rules: Rules, ignored: Collection[str] = ()) -> Divergence | None:
        key = flow.rows.tobytes(), tuple(flow.oversized), rules, frozenset(ignored)
        if key not in self._checked:
            with self._comparison.ignoring(ignored):
                self._checked[key] = self._comparison.check(flow, rules)
        return self._checked[key]

    def agrees(self, evidence: Evidence, rules: Rules) -> bool:
        flow = self.admitted(evidence.flow, rules, evidence.live_only)
        return self.check(flow, rules, evidence.ignored) is None

    @contextlib.contextmanager
    def asking_again(self) -> Iterator[None]:
        earlier = self.driver.answers, self._checked
        self.driver.answers, self._checked = {}, {}
        try:
            yield
        finally:
            self.driver.answers, self._checked = earlier

    def shortened(self, flow: Flow, candidates: list[Rules], ignored: Collection[str]) -> Flow:
        """Fewer commands that fail in the same way under the first rules, and under all others."""
        rules, *others = candidates
        found = self.check(flow, rules, ignored)

        def fails(shorter: Flow) -> bool:
            again = self.check(shorter, rules, ignored)
            is_alike = again and found and again.kind == found.kind
            return bool(is_alike) and all(self.check(shorter, each, ignored) for each in others)

        with contextlib.suppress(ProbeTimeout):
            if found and fails(flow[: found.step + 1]):
                flow = flow[: found.step + 1]
            for step in reversed(range(len(flow))):
                shorter = flow.with_rows(np.delete(flow.rows, step))
                if len(self.admitted(shorter, rules)) == len(shorter) and fails(shorter):
                    flow = shorter
        return flow

    def predicted(self, flow: Flow, rules: Rules, ignored: frozenset[str] | None = None) -> bytes:
        """All that a correct engine does or, given `ignored`, as much as this engine shows."""
        transcript = predict(self._book, flow, rules)
        if ignored is not None and len(flow):
            transcript, _ = self._comparison.projection_ignoring(ignored).cut(
                transcript, transcript
            )
        return as_bytes(transcript)

    def bug_words(self, flow: Flow, rules: Rules, ignored: Collection[str] = ()) -> str:
        """A flow that has failed, and the first thing that differs at its end."""
        with self._comparison.ignoring(ignored):
            failure = examine(self._comparison, flow, rules)
        if failure is None:
            return f"{_flow_words(flow)} does not always get the same answers"
        difference = next(iter(failure.mismatches), failure.kind)
        return f"{_flow_words(failure.flow)} goes wrong at its last command ({difference})"


def _flow_words(flow: Flow) -> str:
    return f"[{'; '.join(map(command_words, flow))}]"
