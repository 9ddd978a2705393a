"""One process's share of a campaign: generate, compare, and turn what differs into cases."""

import gc
import time
from collections import Counter
from collections.abc import Iterable

from attrs import Factory, define

from twinbook.engines.errors import InputError
from twinbook.engines.fast.driver import FastDriver
from twinbook.engines.loading import load_engine
from twinbook.engines.rules import Rules
from twinbook.fuzz.settings import Settings
from twinbook.fuzz.streams.profiles import PROFILES
from twinbook.fuzz.streams.schedule import Schedule
from twinbook.oracle.cases.folder import CaseFolder
from twinbook.oracle.cases.making import CaseMaker, Finding
from twinbook.oracle.comparison import Comparison
from twinbook.oracle.tally import Tally


@define
class Haul:
    streams: int = 0
    tally: Tally = Factory(Tally)
    findings: list[Finding] = Factory(list)


def case_maker(settings: Settings) -> CaseMaker:
    folder = CaseFolder(settings.cases)
    comparison = Comparison(load_engine(settings.engine))
    return CaseMaker(comparison, folder, settings.shrink_seconds, settings.rules is None)


def warm_up() -> None:
    """Load or compile the kernels, so that this is not charged to the time budget."""
    flow, rules, _ = Schedule(0, Rules(), ["mixed"]).stream(0)
    Comparison(load_engine("fast")).check(flow[:1], rules)
    FastDriver().reserve(orders=4096, symbols=1)
    # numba leaves many objects behind, which every full collection would walk again.
    gc.freeze()


class Searcher:
    def __init__(self, settings: Settings) -> None:
        for name in settings.profiles:
            if name not in PROFILES:
                raise InputError(f"no profile named {name!r}; choose from {', '.join(PROFILES)}")
        self._seed = settings.seed
        self._maker = case_maker(settings)
        self._maker.folder.check_writable()
        self._schedule = Schedule(
            settings.seed, settings.rules, settings.profiles or list(PROFILES)
        )
        self._seen: Counter[str] = Counter()

    def search(self, streams: Iterable[int], seconds: float) -> Haul:
        """Run streams until they or the time run out, or one gives a finding."""
        haul, deadline = Haul(), time.monotonic() + seconds
        for number in streams:
            haul.streams += 1
            flow, rules, profile = self._schedule.stream(number)
            found = self._maker.comparison.check(flow, rules, watch=haul.tally.count)
            if found:
                self._seen[found.kind] += 1
                # A shallow bug fails most streams, so repeats are shrunk ever more rarely.
                if self._seen[found.kind].bit_count() == 1:
                    origin = {"seed": self._seed, "profile": profile, "stream": number}
                    haul.findings.append(self._maker.make(flow, rules, found, origin))
            if haul.findings or time.monotonic() >= deadline:
                break
        return haul
