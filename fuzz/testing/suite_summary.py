"""The verdict on one engine, from the reports that its tests send to pytest's main process.

It loads no numba, which that process may otherwise never need.
"""

import functools
from collections import Counter
from collections.abc import Sequence
from typing import Any

from twinbook.oracle.explain.wording import (
    counted,
    engine_words,
    findings_words,
    headline,
    inconclusive_headline,
)
from twinbook.oracle.verdict import sufficiency
from twinbook.oracle.verdict.closing import Closing, ListedFinding, shortfall_words, untested_lines
from twinbook.oracle.verdict.omissions import Omissions, skipped_words, unreached_words
from twinbook.oracle.verdict.sufficiency import Shortfall
from twinbook.oracle.verdict.tally import Tally, coverage_words, still_unreached
from twinbook.oracle.verdict.wrapping import terminal_width

LATE, OUTSIDE_LIMITS = "late", "outside limits"
"""Why a test was skipped."""


class SuiteSummary:
    def __init__(self, reports: Sequence[dict[str, Any]]) -> None:
        self._reports, self.engine = reports, reports[0]["engine"]
        self._tally = Tally.sum_of(Tally(**report["tally"]) for report in reports)
        self._known = {path: mark for each in reports for path, mark in each["findings"].items()}
        self._fixed = {path for each in reports for path in each["fixed"]}
        self._remarks = list(dict.fromkeys(line for each in reports for line in each["remarks"]))
        self._seeds = ", ".join(sorted({str(each["seed"]) for each in reports}))
        self._situations = max(each["situations"] for each in reports)
        self._unreached = functools.reduce(still_unreached, (each["unreached"] for each in reports))
        self._omissions = Omissions()
        for each in reports:
            self._omissions.add(Omissions(**each["omissions"]))

    def shortfall(self) -> Shortfall | None:
        """Only the parts of the search that were selected are expected to have compared much."""
        reports = self._reports
        if self._fixed or not all(self._known.values()):
            return None
        if cut_off := next(filter(None, (each["cut_off"] for each in reports)), None):
            return Shortfall(*cut_off)
        if not (seconds := sum(each["seconds"] for each in reports)):
            return None
        startup = max(each["startup"] for each in reports)
        is_mixed = sum(each["share"] for each in reports) > 0.5
        seconds = round(seconds, 3)
        return sufficiency.of_search(self._tally, seconds, startup, is_mixed, "--twinbook-time")

    def _untested(self) -> list[str]:
        skipped = Counter(each["skipped"] for each in self._reports)
        late = f"Skipped {counted(skipped[LATE], 'test')}, because the time ran out."
        return [
            *self._omissions.untested(),
            *[late] * bool(skipped[LATE]),
            *skipped_words(skipped[OUTSIDE_LIMITS]),
            *unreached_words(self._unreached, self._situations),
        ]

    def short_lines(self) -> list[str]:
        reports, known, shortfall = self._reports, self._known, self.shortfall()
        listed = [ListedFinding(*row) for each in reports for row in each["listed"]]
        words = headline(len(known), sum(known.values()), len(self._fixed))
        if shortfall:
            words = inconclusive_headline(words)
        return Closing(
            headline=words or ("Engines agree" if self._tally.commands else findings_words(0, 0)),
            tally=self._tally,
            engine=self.engine,
            context=f"seed {self._seeds}",
            omissions=self._omissions,
            untested=self._untested(),
            notes=self._remarks,
            findings=list({finding.path: finding for finding in listed}.values()),
            fixed=sorted(self._fixed),
            shortfall=shortfall_words(shortfall, is_inconclusive=True),
            verbose_flag="-v",
        ).lines(terminal_width())

    def verbose_lines(self) -> list[str]:
        reports, known = self._reports, self._known
        lines = [*untested_lines(self._untested(), terminal_width()), *self._remarks]
        if self._situations:
            lines.append(coverage_words(self._unreached, self._situations))
        symptoms = {path: seen for each in reports for path, seen in each["symptoms"].items()}
        lines += [
            f"{path}: also seen as {each}" for path, seen in symptoms.items() for each in seen
        ]
        verdict = headline(len(known), sum(known.values()), len(self._fixed))
        verdict = verdict or findings_words(0, 0)
        verdict += "; inconclusive" * bool(self.shortfall())
        extent = f"{self._tally.words()}; {engine_words(self.engine)}; seed {self._seeds}"
        return [*lines, f"{extent}; {verdict}"]
