"""Failures that come of a convention: one that has changed, or one that was only a guess."""

import functools
from collections.abc import Iterator

import attrs

from twinbook.engines.errors import InputError
from twinbook.engines.model.rules import Rules
from twinbook.fuzz.campaign.harness import Harness
from twinbook.oracle.cases.goal import Goal
from twinbook.oracle.cases.making import Finding
from twinbook.oracle.cases.suspects import Suspect
from twinbook.oracle.compare.failure import SLOW_TO_SHOW
from twinbook.oracle.compare.symptom import ignoring_only


class ConventionCheck:
    def __init__(self, harness: Harness) -> None:
        self._harness, self._at_first = harness, harness.search_rules

    @property
    def rules(self) -> Rules | None:
        """Those that the engine now follows, if the search began with others.

        A change is one finding. Under the old value it would also end stream after stream.
        """
        if (rules := self._harness.search_rules) is None:
            return None
        try:
            rules = rules.changed({c.name: c.observed for c in self._harness.changed_conventions})
        except InputError:  # one end of the price range has moved past the other
            return None
        return None if rules == self._at_first else rules

    def _passes(self, suspect: Suspect, rules: Rules) -> bool:
        comparison = self._harness.comparison
        is_sent = not comparison.classifier.first_outside(suspect.flow, rules)
        return is_sent and comparison.check(suspect.flow, rules) is None

    def explains(self, suspect: Suspect) -> bool:
        """Whether it failed only for being played under rules that the engine has left."""
        rules = self.rules
        if not rules or rules == suspect.rules or suspect.symptom.kind in SLOW_TO_SHOW:
            return False
        return suspect.is_steady and self._passes(suspect, rules)

    def reconsider(self, shrunk: Suspect) -> bool:
        """Whether another value of an unknown convention explains it. That is then held to."""
        is_an_answer = shrunk.is_steady and bool(shrunk.fields)
        rules = shrunk.rules
        if is_an_answer and self._harness.changed_conventions:
            rules = rules.changed({c.name: c.saved for c in self._harness.changed_conventions})
        return is_an_answer and self._harness.reconsider(shrunk.flow, rules)

    def findings(self) -> Iterator[tuple[str, Finding]]:
        """One for each convention that has changed, with its name."""
        maker, held = self._harness.maker, self._harness.rules()
        for change in self._harness.changed_conventions:
            # With the other changes taken as made, this one alone is on show.
            now = self.rules or held
            rules = now.changed({change.name: change.saved}) if self.rules else held
            with ignoring_only(maker.comparison, change.ignored):
                if not (found := maker.comparison.check(change.flow, rules)):
                    rules, found = held, maker.comparison.check(change.flow, held)
                if not found:
                    continue
                suspect = maker.suspect(change.flow, rules, found)
                shrunk = maker.shrunk(
                    suspect, Goal(accepts=functools.partial(self._passes, rules=now))
                )
                finding = maker.keep(suspect, shrunk, None, {"convention": change.name})
            if finding:
                yield change.name, attrs.evolve(finding, advice=change.advice)
