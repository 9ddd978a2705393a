"""Whether the findings in an engine with two mutants are rightly linked as one bug, or not."""

import contextlib
import itertools
import math
import tempfile
from pathlib import Path
from typing import NamedTuple

from attrs import frozen

from twinbook.bench.power.locating.line_mutants import LineMutant
from twinbook.bench.power.locating.subjects import EngineFolder
from twinbook.bench.power.locating.trials import harness_for, search
from twinbook.engines.errors import InputError
from twinbook.engines.model.flow import Flow
from twinbook.engines.model.rules import Rules
from twinbook.fuzz.campaign.locating import with_suspects
from twinbook.oracle.cases.making import Finding

_SEARCH_SECONDS = 2


class LinkCount(NamedTuple):
    """Pairs of findings. One that either mutant would cause alone, or neither, is left out."""

    of_one_mutant: int = 0
    rightly_linked: int = 0
    of_two_mutants: int = 0
    wrongly_linked: int = 0


@frozen
class PairLinker:
    original: EngineFolder
    rules: Rules | None

    def __call__(self, pair: tuple[LineMutant, LineMutant]) -> LinkCount:
        with tempfile.TemporaryDirectory() as scratch, contextlib.suppress(InputError):
            if engine := self.original.build(Path(scratch, "both"), pair):
                with harness_for(engine, self.rules, Path(scratch), math.inf) as harness:
                    findings = search(harness, _SEARCH_SECONDS)
                if len(findings) > 1:
                    causes = [self._causes(m, findings, Path(scratch, str(id(m)))) for m in pair]
                    return _count(with_suspects(harness, findings)[0], *causes)
        return LinkCount()

    def _causes(self, mutant: LineMutant, findings: list[Finding], folder: Path) -> list[bool]:
        """Whether each case fails with this mutant alone."""
        engine = self.original.build(folder, [mutant]) or ""
        with harness_for(engine, self.rules, folder) as harness:
            causes, comparison = [], harness.comparison
            for case in (finding.case for finding in findings):
                with comparison.ignoring(case.ignored):
                    causes.append(comparison.check(Flow.of(case.commands), case.rules) is not None)
            return causes


def _count(findings: list[Finding], by_first: list[bool], by_second: list[bool]) -> LinkCount:
    group = {str(each.path): str(each.path) for each in findings}
    for finding in findings:
        group[str(finding.path)] = group[finding.case.same_bug_as or str(finding.path)]
    rows = zip(findings, by_first, by_second, strict=True)
    clear = [(first, group[str(each.path)]) for each, first, second in rows if first != second]
    pairs = [(a[0] == b[0], a[1] == b[1]) for a, b in itertools.combinations(clear, 2)]
    same = sum(is_same for is_same, _ in pairs)
    return LinkCount(same, pairs.count((True, True)), len(pairs) - same, pairs.count((False, True)))
