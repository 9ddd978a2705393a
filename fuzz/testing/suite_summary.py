"""The verdict on one engine, from the reports that its tests send to pytest's main process.

It loads no numba, which that process may otherwise never need.
"""

import functools
from collections.abc import Sequence
from typing import Any

from twinbook.oracle.explain.wording import engine_words, findings_words, headline
from twinbook.oracle.verdict import sufficiency
from twinbook.oracle.verdict.sufficiency import Shortfall
from twinbook.oracle.verdict.tally import Tally, coverage_words, still_unreached


class SuiteSummary:
    def __init__(self, reports: Sequence[dict[str, Any]]) -> None:
        self._reports, self.engine = reports, reports[0]["engine"]
        self._tally = Tally.sum_of(Tally(**report["tally"]) for report in reports)
        self._known = {path: mark for each in reports for path, mark in each["findings"].items()}
        self._fixed = {path for each in reports for path in each["fixed"]}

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

    def lines(self) -> list[str]:
        reports, known = self._reports, self._known
        lines = list(dict.fromkeys(line for each in reports for line in each["remarks"]))
        if situations := max(each["situations"] for each in reports):
            unreached = functools.reduce(still_unreached, (each["unreached"] for each in reports))
            lines.append(coverage_words(unreached, situations))
        symptoms = {path: seen for each in reports for path, seen in each["symptoms"].items()}
        lines += [
            f"{path}: also seen as {each}" for path, seen in symptoms.items() for each in seen
        ]
        seeds = ", ".join(sorted({str(each["seed"]) for each in reports}))
        verdict = headline(len(known), sum(known.values()), len(self._fixed))
        verdict = verdict or findings_words(0, 0)
        verdict += "; inconclusive" * bool(self.shortfall())
        extent = f"{self._tally.words()}; {engine_words(self.engine)}; seed {seeds}"
        return [*lines, f"{extent}; {verdict}"]
