"""An engine, loaded and set up as the settings say."""

from typing import Self

from twinbook.engines.exchange.model import EXCHANGE_FAULT_NAMES
from twinbook.engines.loading import load_engine
from twinbook.engines.model.flow import Flow
from twinbook.engines.model.rules import Rules
from twinbook.fuzz.probing.conventions import ChangedConvention, Conventions
from twinbook.fuzz.settings import Settings
from twinbook.oracle.cases.folder import CaseFolder
from twinbook.oracle.cases.making import CaseMaker
from twinbook.oracle.compare.comparison import Comparison
from twinbook.oracle.verdict.budget import TimeBudget


class Harness:
    def __init__(
        self, settings: Settings, probing: bool = True, budget: TimeBudget | None = None
    ) -> None:
        self.budget = budget or TimeBudget()
        # An exchange fault is in the balances or the threads. Its book is the fast book.
        is_exchange = str(settings.engine).removeprefix("fault:") in EXCHANGE_FAULT_NAMES
        self.subject = load_engine(
            "fast" if is_exchange else settings.engine, settings.limits, settings.resource_limits
        )
        if settings.line_meter:
            self.subject = settings.line_meter.measuring(self.subject)
        self.settings, self.comparison = settings, Comparison(self.subject)
        self._conventions: Conventions | None = None
        takes_rules = self.subject.scope.takes_rules
        if probing and not takes_rules and (settings.rule_changes or not settings.rules):
            try:
                self._conventions = Conventions(self.comparison, settings, self.budget)
            except BaseException:
                self.subject.driver.close()
                raise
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
        """Saves the newly observed conventions before a search. Returns notices for the user."""
        self.maker.folder.check_writable()
        return self._conventions.record() if self._conventions else []

    def convention_notes(self) -> list[str]:
        """What the verdict says about the conventions that the engine was checked against."""
        return self._conventions.notes() if self._conventions else []

    @property
    def changed_conventions(self) -> list[ChangedConvention]:
        """Where the engine departs from its saved conventions, which still apply."""
        return self._conventions.changed if self._conventions else []

    def reconsider(self, flow: Flow, rules: Rules) -> bool:
        """Whether a flow failed only through a wrong guess at an unknown convention. If so, the
        value that explains it is in `search_rules` from now on."""
        return self._conventions is not None and self._conventions.reconsider(flow, rules)

    def rules(self, implied: Rules | None = None) -> Rules:
        """The rules named, or else saved or inferred, or else a file's; then each `--rule`."""
        if self._conventions:
            return self._conventions.rules()
        return self.settings.rules_over(implied or Rules())

    @property
    def search_rules(self) -> Rules | None:
        """None if each stream is to have its own."""
        return None if self._varies_rules else self.rules()
