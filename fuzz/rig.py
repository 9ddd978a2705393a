"""An engine, loaded and set up as the settings say."""

from typing import Self

import attrs

from twinbook.engines.exchange.terms import EXCHANGE_FAULT_NAMES
from twinbook.engines.loading import load_engine
from twinbook.engines.rules import Rules
from twinbook.engines.scope import Limits
from twinbook.fuzz.probing import Probed, probe
from twinbook.fuzz.settings import Settings
from twinbook.oracle.budget import TimeBudget
from twinbook.oracle.cases.folder import CaseFolder
from twinbook.oracle.cases.making import CaseMaker
from twinbook.oracle.comparison import Comparison


class Rig:
    def __init__(
        self, settings: Settings, probing: bool = True, budget: TimeBudget | None = None
    ) -> None:
        self.budget = budget or TimeBudget()
        # A fault of the exchange is in its money or its threads, and its book is ours.
        is_exchange = str(settings.engine).removeprefix("fault:") in EXCHANGE_FAULT_NAMES
        self.subject = load_engine(
            "fast" if is_exchange else settings.engine, settings.limits, settings.allowance
        )
        self.probed: Probed | None = None
        """What was inferred, if no rules were named for an engine that keeps to its own."""
        takes_rules = self.subject.scope.takes_rules
        if probing and not takes_rules and (settings.rule_changes or not settings.rules):
            self.probed = probe(Comparison(self.subject))
            # To guess at a convention would be to cry wolf, so what it decides is not sent.
            settled = [change.partition("=")[0].strip() for change in settings.rule_changes]
            unsafe = Limits(without=self.probed.unsafe_inputs(settled))
            settings = attrs.evolve(settings, limits=settings.limits.then(unsafe))
            self.subject = attrs.evolve(self.subject, scope=self.subject.scope.limited(unsafe))
        self.settings, self.comparison = settings, Comparison(self.subject)
        self._varies_rules = takes_rules and settings.rules is None
        folder = CaseFolder(settings.cases)
        self.maker = CaseMaker(
            self.comparison, folder, settings.shrink_seconds, self._varies_rules, self.budget
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.subject.driver.close()

    def record_conventions(self) -> list[str]:
        """A search is about to begin. Gives what to tell the user of the engine's conventions."""
        return [self.probed.words()] if self.probed else []

    def convention_notes(self) -> list[str]:
        """What a verdict says of the conventions that the engine was held to."""
        return [self.probed.words()] if self.probed else []

    def rules(self, implied: Rules | None = None) -> Rules:
        """The rules named, or else inferred, or else implied by a file; then each `--rule`."""
        return self.settings.rules_over(self.probed.rules if self.probed else implied or Rules())

    @property
    def search_rules(self) -> Rules | None:
        """None if each stream is to have its own."""
        return None if self._varies_rules else self.rules()
