"""Failures caused by a convention that has changed, or that was only a guess."""

import functools
from collections.abc import Iterator

import attrs

from twinbook.engines.errors import InputError
from twinbook.engines.model.rules import Rules
from twinbook.fuzz.campaign.harness import Harness
from twinbook.oracle.cases.making import Finding
from twinbook.oracle.cases.minimiser import Goal
from twinbook.oracle.cases.reproducer import Reproducer, traced


class ConventionCheck:
    def __init__(self, harness: Harness) -> None:
        self._harness, self._at_first = harness, harness.search_rules

    @property
    def rules(self) -> Rules | None:
        """The rules that the engine now follows, if the search began with others.

        A change is reported once. Streams then use the new value, or most of them would fail.
        """
        if (rules := self._harness.search_rules) is None:
            return None
        try:
            rules = rules.changed({c.name: c.observed for c in self._harness.changed_conventions})
        except InputError:  # one end of the price range has moved past the other
            return None
        return None if rules == self._at_first else rules

    def _passes(self, failure: Reproducer, rules: Rules) -> bool:
        comparison = self._harness.comparison
        is_sent = not comparison.classifier.first_outside(failure.flow, rules)
        return is_sent and comparison.check(failure.flow, rules) is None

    def explains(self, failure: Reproducer) -> bool:
        """Whether it failed only because it was played under the engine's former rules."""
        rules = self.rules
        if not rules or rules == failure.rules or failure.kind.is_slow or failure.is_flaky:
            return False
        return self._passes(failure, rules)

    def reconsider(self, shrunk: Reproducer) -> bool:
        """Whether another value of an unknown convention explains it. If so, it is adopted."""
        if shrunk.is_flaky or not shrunk.fields:
            return False
        saved = {c.name: c.saved for c in self._harness.changed_conventions}
        return self._harness.reconsider(shrunk.flow, shrunk.rules.changed(saved))

    def findings(self) -> Iterator[tuple[str, Finding]]:
        """The name and the finding of each convention that has changed."""
        maker, saved = self._harness.maker, self._harness.rules()
        for change in self._harness.changed_conventions:
            # Accept the other changes, so that the case shows only this one.
            now = self.rules or saved
            rules = now.changed({change.name: change.saved}) if self.rules else saved
            with maker.comparison.ignoring(change.ignored):
                if not (found := maker.comparison.check(change.flow, rules)):
                    rules, found = saved, maker.comparison.check(change.flow, saved)
                if not found:
                    continue
                failure = traced(maker.comparison, change.flow, rules, found)
                goal = Goal(accepts=functools.partial(self._passes, rules=now))
                shrunk = maker.minimiser.shrunk(failure, goal)
                finding = maker.keep(
                    failure, shrunk, None, {"convention": change.name}, change.advice
                )
            if finding:
                yield (
                    change.name,
                    attrs.evolve(finding, case=attrs.evolve(finding.case, advice=change.advice)),
                )
