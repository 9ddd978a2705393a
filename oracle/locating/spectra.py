"""Plays a failing case and its neighbours on a traced engine, and notes what each command runs."""

import contextlib
import itertools
import time
from collections.abc import Iterator
from typing import NamedTuple

from twinbook.engines.adapters.tracing.trace import Line, Trace
from twinbook.engines.adapters.tracing.tracer import Tracer
from twinbook.engines.errors import InputError
from twinbook.engines.model.flow import Flow
from twinbook.engines.model.rules import Rules
from twinbook.oracle.cases.case import Case
from twinbook.oracle.compare.comparison import Comparison
from twinbook.oracle.compare.interfaces import is_library
from twinbook.oracle.compare.projection import VIEWS
from twinbook.oracle.kinds.catalogue import kind_named
from twinbook.oracle.kinds.kind import FLAKY_RUNS
from twinbook.oracle.locating.neighbours import neighbours_of

_NEIGHBOURS = 100
_NEIGHBOURS_OF_A_LIBRARY = 50  # each new trace costs a run of the compiler's tools
_MOST_COMMANDS = 5000  # in all the neighbours together
_TRACED_ALONE = 8  # the last commands of a flow. Those before them share one trace


class TracedRun(NamedTuple):
    """A flow as far as its first failure."""

    steps: list[Trace]
    symptom: tuple[str, str] | None  # the kind and the site of the failure at its last step
    failed_at: int = -1  # the command's number

    @property
    def lines(self) -> set[Line]:
        return {line for step in self.steps for line in step.lines}


class Spectra(NamedTuple):
    case: TracedRun
    neighbours: list[TracedRun]
    candidates: set[Line]  # the case's lines, less those of the queries that its failure can spare
    of_queries: frozenset[Line] = frozenset()  # those of them that run only to answer a query


class _TimeIsUp(Exception):
    pass


class SpectraRecorder:
    def __init__(self, tracer: Tracer) -> None:
        self._tracer, self._comparison = tracer, Comparison(tracer.subject)
        self._deadline, self._stepwise = 0.0, True

    def record(self, case: Case, seconds: float) -> Spectra | None:
        """None if the case does not fail here, or not within the time."""
        self._deadline, spectra = time.monotonic() + seconds, None
        flow = Flow.of(case.commands)
        with self._comparison.ignoring(case.ignored), contextlib.suppress(_TimeIsUp):
            if not (runs := self._until_failure(case, flow)):
                return None
            spectra = Spectra(runs[-1], runs[:-1], runs[-1].lines)
            spectra = self._without_spare_queries(spectra, flow, case.rules)
            for neighbour in self._neighbours(case, flow):
                spectra.neighbours.append(self._run(neighbour, case.rules))
        return spectra

    def _until_failure(self, case: Case, flow: Flow) -> list[TracedRun]:
        """Runs of the case, of which the last fails as it should. Empty if none does."""
        kind = kind_named(case.kind)
        # Some engines go wrong only when they are given many commands at once.
        for stepwise in (True, False):
            self._stepwise, runs = stepwise, []
            for _ in range(FLAKY_RUNS if kind.is_flaky else 1):
                runs.append(run := self._run(flow, case.rules))
                if not run.symptom or kind_named(run.symptom[0]).is_slow != kind.is_slow:
                    continue  # tracing is slow, which can look like a hang
                if run.failed_at == len(flow) - 1 or kind.is_flaky:
                    return runs
        return []

    def _without_spare_queries(self, spectra: Spectra, flow: Flow, rules: Rules) -> Spectra:
        """Query the book for no view, or else for one, and see if the failure still shows."""
        comparison, failed = self._comparison, spectra.case
        compared = [v for v in VIEWS if any(f.startswith(v) for f in comparison.projection.fields)]
        of_commands: set[Line] = set()
        for kept in (None, *compared):
            with comparison.ignoring([*comparison.ignored, *set(VIEWS) - {kept}]):
                run = self._run(flow, rules)
            of_commands = of_commands or run.lines
            if (run.symptom, run.failed_at) == (failed.symptom, failed.failed_at):
                needed = run.lines & failed.lines
                return Spectra(failed, spectra.neighbours, needed, frozenset(needed - of_commands))
        return spectra

    def _neighbours(self, case: Case, flow: Flow) -> Iterator[Flow]:
        most = _NEIGHBOURS_OF_A_LIBRARY if is_library(self._tracer.subject) else _NEIGHBOURS
        wanted = min(most, max(4, _MOST_COMMANDS // len(flow)))
        seen = {flow.rows.tobytes()}
        for commands in itertools.islice(neighbours_of(list(case.commands)), 4 * wanted):
            try:
                admitted = self._comparison.classifier.admitted(Flow.of(commands), case.rules)
            except InputError:
                continue
            if len(admitted) and admitted.rows.tobytes() not in seen and len(seen) <= wanted:
                seen.add(admitted.rows.tobytes())
                yield admitted

    def _run(self, flow: Flow, rules: Rules) -> TracedRun:
        first_end = max(1, len(flow) - _TRACED_ALONE) if self._stepwise else len(flow)
        steps = []
        self._comparison.reset(rules)
        for start, end in itertools.pairwise([0, *range(first_end, len(flow) + 1)]):
            for played in self._comparison.rounds(flow[start:end]):
                if played.divergence or time.monotonic() > self._deadline:
                    break
            steps.append(self._tracer.take())
            if found := played.divergence:
                return TracedRun(steps, found.symptom, start + found.step)
            if time.monotonic() > self._deadline:
                raise _TimeIsUp
        return TracedRun(steps, None)
