"""Works out an engine's conventions by experiment.

Only what some correct engine does can be inferred, so a bug is never taken for a convention.
"""

import contextlib
import itertools
import math
from collections.abc import Mapping
from types import MappingProxyType
from typing import NamedTuple

import attrs

from twinbook.engines.driver import Driver, Hints, SnapshotMask
from twinbook.engines.loading import Subject
from twinbook.engines.model.flow import Flow
from twinbook.engines.model.rules import Allocation, Rules
from twinbook.engines.model.transcript import Transcript
from twinbook.fuzz.probing.experiments import EXPERIMENTS
from twinbook.fuzz.probing.inference import Experiment, ExperimentState
from twinbook.fuzz.probing.inferred import Inferred, Status
from twinbook.fuzz.probing.ranges import RANGE_RULES, infer_ranges
from twinbook.fuzz.probing.runner import ProbeRunner, ProbeTimeout
from twinbook.oracle.compare.comparison import Comparison
from twinbook.oracle.compare.empty_start import require_empty_start
from twinbook.oracle.verdict.budget import TimeBudget

_SHARE_OF_THE_RUN = 1 / 3
_LEAST_SECONDS = 2
"""Many times what an ordinary engine needs, so that its probe finishes even in the shortest run."""

_NOT_APPLICABLE = "the engine lacks the feature"
_UNOBSERVABLE = "not observable, so the default is assumed"
_NOTES = {
    Status.NOT_APPLICABLE: _NOT_APPLICABLE,
    Status.UNOBSERVABLE: _UNOBSERVABLE,
    Status.HIDDEN: "a bug hides it, so the default is assumed",
    Status.INCONSISTENT: "no value fits every experiment, so this value may be wrong",
    Status.OUT_OF_TIME: "there was no time to probe it",
}


class Probed(NamedTuple):
    rules: Rules
    notes: dict[str, str]
    """For each rule that was not plainly observed, what happened instead."""


class Probe:
    """Runs every experiment that there is time for. `saved` is what an earlier probe observed."""

    def __init__(
        self,
        comparison: Comparison,
        budget: TimeBudget | None = None,
        saved: Mapping[str, str | int] = MappingProxyType({}),
    ) -> None:
        budget = budget or TimeBudget()
        with budget.paused():
            self.runner = ProbeRunner(comparison)
            self.runner.warm_up()
        if budget.left() > 0:  # orders that are left over would spoil every experiment
            require_empty_start(comparison, Rules())
        self.runner.driver.allow(_SHARE_OF_THE_RUN / 2 * budget.left(), _LEAST_SECONDS / 2)
        self.found: dict[str, Inferred] = infer_ranges(self.runner, Rules().changed(saved))
        self.runner.driver.allow(_SHARE_OF_THE_RUN * budget.left(), _LEAST_SECONDS)
        state, experiments = ExperimentState(self.runner), {}
        # What is not saved goes first, so that each run of a slow engine learns more.
        for name in sorted(EXPERIMENTS, key=saved.__contains__):
            experiments[name] = Experiment(state, self._rules_before(name, saved), name)
            self.found[name] = experiments[name].run()
        for name, experiment in experiments.items():
            if self.found[name].status in (Status.HIDDEN, Status.INCONSISTENT):
                with contextlib.suppress(ProbeTimeout):
                    self.found[name].bug = experiment.bug_words(str(self.found[name].value))
        self.runner.driver.allow(math.inf, 0)
        self.found = {name: self.found[name] for name in (*EXPERIMENTS, *RANGE_RULES)}

    def _rules_before(self, name: str, saved: Mapping[str, str | int]) -> Rules:
        values = {each: self.found[each].value for each in RANGE_RULES}
        for each in itertools.takewhile(lambda each: each != name, EXPERIMENTS):
            inferred = self.found.get(each)
            if inferred and (inferred.status is Status.OBSERVED or each not in saved):
                values[each] = inferred.value
            elif each in saved:
                values[each] = saved[each]
        return Rules().changed(values)

    @property
    def rules(self) -> Rules:
        return Rules().changed({name: inferred.value for name, inferred in self.found.items()})

    def lacks(self, name: str) -> bool:
        """Whether a rule is about something that the engine does not have."""
        inferred = self.found[name]
        # Every engine allocates somehow, so that experiment runs even without `pro_rata` support.
        is_plain = name == "allocation" and inferred.value == Allocation.FIFO
        return inferred.status is Status.NOT_APPLICABLE or (
            is_plain and not self.runner.scope.limits.has_allocation("pro_rata")
        )

    def summary(self) -> Probed:
        notes = {
            name: _NOT_APPLICABLE if self.lacks(name) else _NOTES.get(inferred.status, "")
            for name, inferred in self.found.items()
        }
        for name in self.rules.departures():
            if self.found[name].status is Status.HIDDEN:
                notes[name] = "a bug hides it, so this value may be wrong"
        if self.lacks("self_trade"):
            # The engine may have a policy, but it is sent no owners.
            notes["self_trade"] = _UNOBSERVABLE
        return Probed(self.rules, {name: note for name, note in notes.items() if note})


class _FixedRulesDriver(Driver):
    def __init__(self, driver: Driver, rules: Rules) -> None:
        self._driver, self._rules = driver, rules

    def reset(self, rules: Rules) -> None:
        self._driver.reset(self._rules)

    def play(self, flow: Flow, snapshots: SnapshotMask, hints: Hints) -> Transcript:
        return self._driver.play(flow, snapshots, hints)


def held_to(subject: Subject, rules: Rules) -> Comparison:
    """A comparison in which the engine keeps to `rules`, whichever the reference is given."""
    return Comparison(attrs.evolve(subject, driver=_FixedRulesDriver(subject.driver, rules)))


def probe(comparison: Comparison) -> Probed:
    return Probe(comparison).summary()
