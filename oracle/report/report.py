"""What a report says, whichever form it is written in."""

import functools
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import msgspec
from attrs import Factory, frozen

from twinbook.engines.formats.words import shortened
from twinbook.oracle.cases.case import Case
from twinbook.oracle.cases.making import Finding
from twinbook.oracle.explain.display import finding_text
from twinbook.oracle.explain.wording import (
    counted,
    engine_words,
    fixed_words,
    headline,
    inconclusive_headline,
    left_out_lines,
    printable,
)
from twinbook.oracle.verdict.campaign_file import CampaignFile
from twinbook.oracle.verdict.tally import Tally, still_unreached

_LONGEST_LINE = 500


class Caveat(NamedTuple):
    """What the verdict does not show. The words are ours, and the names come from files."""

    words: str
    names: Sequence[str] = ()


def inert(text: object) -> str:
    """One line of bounded length, with nothing that XML forbids or that reorders or hides text."""
    return printable(shortened(str(text), _LONGEST_LINE))


def engine_of(case: Case) -> str:
    return str(case.origin.get("engine", "engine"))


def fixed_line(finding: Finding) -> str:
    return fixed_words(finding.path) if finding.case.known else f"Fixed: {finding.path} now passes"


@frozen
class Report:
    campaigns: Sequence[CampaignFile]
    findings: Sequence[Finding]
    lost: Mapping[Path, str]
    """Findings of a campaign whose case files cannot be read, and why not. They still count."""
    remarks: Sequence[Caveat]
    """Caveats about the files that were read."""
    fixed: Sequence[Finding] = ()
    """Saved cases that their engine now passes."""
    flags: Mapping[str, Sequence[str]] = Factory(dict)
    """The replay flags of the campaign that found each case, by the case's file name."""
    rechecked_on: str | None = None

    def replay_flags(self, case: Case) -> list[str]:
        engine = engine_of(case).replace("compiled reference", "reference")
        own = [f"--engine={engine}"] if "engine" in case.origin else []
        return list(self.flags.get(case.file_name) or own)

    def finding_lines(self, finding: Finding) -> list[str]:
        return list(map(inert, finding_text(finding, self.replay_flags(finding.case)).split("\n")))

    @property
    def fixed_lines(self) -> list[str]:
        return [fixed_line(finding) for finding in self.fixed]

    @property
    def still_marked(self) -> int:
        return sum(finding.case.known for finding in self.fixed)

    @property
    def engines(self) -> list[str]:
        saved = (engine_of(finding.case) for finding in (*self.findings, *self.fixed))
        return sorted({campaign.engine for campaign in self.campaigns} or set(saved))

    @property
    def engine_lines(self) -> list[str]:
        title = "Tested" if self.campaigns else "Found in"
        return [f"{title} {engine_words(engine)}" for engine in self.engines]

    @property
    def tally(self) -> Tally:
        return Tally.sum_of(campaign.tally for campaign in self.campaigns)

    @property
    def known(self) -> int:
        return sum(finding.case.known for finding in self.findings)

    @property
    def status(self) -> str:
        if len(self.findings) + len(self.lost) > self.known or self.still_marked:
            return "failed"
        is_whole = all(
            c.finished and c.tally.commands and not c.inconclusive for c in self.campaigns
        )
        return "passed" if self.campaigns and is_whole else "inconclusive"

    @property
    def verdict(self) -> str:
        words = headline(len(self.findings) + len(self.lost), self.known, self.still_marked)
        if self.status != "failed" and any(campaign.inconclusive for campaign in self.campaigns):
            return inconclusive_headline(words)
        if words:
            return words
        if self.fixed and not self.campaigns:
            return counted(len(self.fixed), "fixed case")
        if not self.tally.commands:
            return "Nothing was compared"
        return "Engines agree" if self.status == "passed" else "No finding so far"

    @property
    def extent(self) -> str:
        """How much was compared to reach the verdict."""
        if not self.campaigns:
            return "from saved cases, with no campaign"
        seconds = sum(campaign.seconds for campaign in self.campaigns)
        return f"{self.tally.words()}; {seconds:,.1f} s in {counted(len(self.campaigns), 'run')}"

    @property
    def situations(self) -> int:
        return max((campaign.situations for campaign in self.campaigns), default=0)

    @property
    def never_reached(self) -> list[str] | None:
        """None if no campaign finished a stream."""
        return functools.reduce(still_unreached, (c.never_reached for c in self.campaigns), None)

    @property
    def coverage(self) -> str:
        if self.never_reached is None:
            return "Not known: no stream was finished"
        if self.never_reached:
            return f"Never reached {len(self.never_reached):,} of {self.situations:,} situations"
        return f"Reached all {self.situations:,} situations"

    @property
    def left_out(self) -> list[str]:
        """A line that does not hold for every campaign names those for which it does."""
        holders = defaultdict(list)
        for campaign in self.campaigns:
            for line in (*left_out_lines(msgspec.to_builtins(campaign.left_out)), *campaign.notes):
                holders[line].append(campaign.name)
        return [
            line + f" (in {'; '.join(names)})" * (len(names) < len(self.campaigns))
            for line, names in holders.items()
        ]

    @property
    def caveats(self) -> list[Caveat]:
        if not self.campaigns and self.rechecked_on:
            words = "No search was run. The cases were only run again, on:"
            return [Caveat(words, [self.rechecked_on]), *self.remarks]
        if not self.campaigns:
            words = (
                "Each case is shown as it was saved, and no engine was run. That does not show "
                "whether it still fails, how much was compared, or what was never reached. "
                "Give --engine to see which are fixed."
            )
            return [Caveat(words), *self.remarks]
        return [caveat for caveat in self._campaign_caveats() if caveat.names] + list(self.remarks)

    def _campaign_caveats(self) -> Iterator[Caveat]:
        yield Caveat(
            "Inconclusive, because too little was checked for a pass:",
            [f"{c.name}: {c.inconclusive}" for c in self.campaigns if c.inconclusive],
        )
        yield Caveat(
            "Stopped early or still running, so the rest of the search may hold more findings:",
            [c.name for c in self.campaigns if not c.finished],
        )
        yield Caveat(
            "Compared nothing:",
            [c.name for c in self.campaigns if not c.tally.commands],
        )
        shards = defaultdict(set)
        for index, count in (campaign.shard for campaign in self.campaigns):
            shards[count].add(index)
        partial = [(count, seen) for count, seen in shards.items() if len(seen) < count]
        names = [f"{index}/{count}" for count, seen in partial for index in sorted(seen)]
        yield Caveat("The other shards are not in this report. It has only:", names)
        engines = sorted({campaign.engine for campaign in self.campaigns})
        yield Caveat(
            "The totals, and what was reached, are those of several engines together:",
            engines * (len(engines) > 1),
        )
        yield Caveat(
            "Counted as findings, but their case files cannot be read:", list(self.lost.values())
        )
