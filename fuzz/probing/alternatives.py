"""Searches for other values of the unknown conventions that would explain a failing flow."""

import contextlib
from collections import deque
from collections.abc import Iterable, Iterator, Sequence

from twinbook.engines.errors import InputError
from twinbook.engines.model.flow import Flow
from twinbook.engines.model.rules import CONVENTIONS, Rules
from twinbook.fuzz.probing.ranges import edges_suggested_by
from twinbook.fuzz.probing.runner import Evidence, ProbeRunner
from twinbook.oracle.compare.comparison import Comparison

_MAX_CANDIDATES = 200
_RUNS = 4
"""An engine that answers at random may agree with some rules once by luck."""


class AlternativeRules:
    def __init__(
        self, runner: ProbeRunner, comparison: Comparison, evidence: Iterable[Evidence]
    ) -> None:
        self._runner, self._comparison = runner, comparison
        self._evidence = list(evidence)

    def explanation(self, flow: Flow, held: Rules, unknown: Sequence[str]) -> Rules | None:
        """Rules as near to `held` as can be, under which the engine is right on this flow and on
        all that it was right on before. The flow then joins the evidence."""
        comparison = self._comparison
        ignored = comparison.ignored
        has_failed = False
        for candidate in self._candidates(flow, held, unknown):
            has_failed = has_failed or comparison.check(flow, held) is not None
            if not has_failed:
                return None
            if self.explains(flow, candidate) and self._keeps_the_evidence(held, candidate):
                self._evidence.append(Evidence(flow, frozenset(ignored)))
                return candidate
        return None

    def explains(self, flow: Flow, rules: Rules) -> bool:
        if self._comparison.classifier.first_outside(flow, rules):
            return False
        return not any(self._comparison.check(flow, rules) for _ in range(_RUNS))

    def _candidates(self, flow: Flow, held: Rules, unknown: Sequence[str]) -> Iterator[Rules]:
        """Fewest changes first. Each change makes a difference to this flow."""
        usual = self._runner.predicted(flow, held)
        queue, seen = deque([(held, usual)]), {held}
        while queue and len(seen) < _MAX_CANDIDATES:
            rules, before = queue.popleft()
            for candidate in _neighbours(flow, rules, unknown):
                if candidate in seen:
                    continue
                if (after := self._runner.predicted(flow, candidate)) != before:
                    seen.add(candidate)
                    queue.append((candidate, after))
                    if after != usual:
                        yield candidate

    def _keeps_the_evidence(self, held: Rules, candidate: Rules) -> bool:
        runner = self._runner

        def agrees(evidence: Evidence, rules: Rules) -> bool:
            flow = runner.admitted(evidence.flow, rules, evidence.live_only)
            with self._comparison.ignoring(evidence.ignored or self._comparison.ignored):
                return self._comparison.check(flow, rules) is None

        return all(
            runner.predicted(each.flow, held) == runner.predicted(each.flow, candidate)
            or agrees(each, candidate)
            or not agrees(each, held)
            for each in self._evidence
        )


def _neighbours(flow: Flow, rules: Rules, unknown: Sequence[str]) -> Iterator[Rules]:
    for name in unknown:
        for value in CONVENTIONS.get(name) or edges_suggested_by(flow, name):
            with contextlib.suppress(InputError):
                yield rules.changed({name: value})
