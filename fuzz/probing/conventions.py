"""The conventions that an engine is held to: those saved, or else inferred, or else guessed."""

import shlex
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path

from attrs import frozen

from twinbook.engines.errors import InputError
from twinbook.engines.model.flow import Flow
from twinbook.engines.model.rules import Rules
from twinbook.fuzz.probing.alternatives import AlternativeRules
from twinbook.fuzz.probing.convention_words import question
from twinbook.fuzz.probing.inferred import Status
from twinbook.fuzz.probing.probe import Probe
from twinbook.fuzz.probing.ranges import RANGE_RULES, orders_at_the_edge
from twinbook.fuzz.settings import Settings, project_defaults
from twinbook.oracle.cases.conventions_file import ConventionsFile, Values
from twinbook.oracle.compare.comparison import Comparison
from twinbook.oracle.explain.convention_words import clause, sentence
from twinbook.oracle.verdict.budget import TimeBudget
from twinbook.oracle.verdict.notes import Detail, assumed_conventions, unsaved_conventions

_ANY_VALUE = "Any one legal value is accepted, as long as the engine keeps to it."


@frozen
class ChangedConvention:
    """The engine no longer does what was saved, and what it does now is legal too."""

    name: str
    saved: str | int
    observed: str | int
    flow: Flow
    """Its last command goes wrong under the saved value, and is right under the observed one."""
    words: str
    advice: str
    """`words`, followed by the command that accepts the change."""
    ignored: frozenset[str] = frozenset()
    """Fields that some bug spoils on `flow` under either value."""


def conventions_file(settings: Settings, name: str) -> ConventionsFile:
    engine = settings.engine
    # Two classes of one name, in different modules, are two engines.
    spec = f"{engine.__module__}:{engine.__name__}" if isinstance(engine, type) else name
    return ConventionsFile(settings.cases, spec)


def accept_command(settings: Settings) -> str:
    flags = settings.replay_flags(with_cases=False)
    flags += [f"--without={name}" for name in sorted(settings.limits.without)]
    usual = Path(project_defaults(Path.cwd()).get("cases", "regressions"))
    if usual.resolve() != settings.cases.resolve():
        flags.append(f"--cases={settings.cases}")
    return shlex.join(["twinbook", "probe", "--accept", *flags])


class Conventions:
    """With `afresh`, the experiments do not assume any saved value."""

    def __init__(
        self, comparison: Comparison, settings: Settings, budget: TimeBudget, afresh: bool = False
    ) -> None:
        self._settings, self.limits = settings, comparison.subject.scope.limits
        self.file = conventions_file(settings, comparison.subject.name)
        self.saved = self.file.read()
        names = {
            c.partition("=")[0].strip().lower().replace("-", "_") for c in settings.rule_changes
        }
        self.named = {n: v for n, v in settings.rules_over(Rules()).as_dict().items() if n in names}
        self.probe = Probe(comparison, budget, self.named if afresh else self.saved | self.named)
        self._guessed = self.probe.rules
        self._announced: list[str] | None = None
        evidence = (each for name in self.unknown() for each in self.probe.found[name].evidence)
        self._alternatives = AlternativeRules(self.probe.runner, comparison, evidence)
        self.changed = [change for name in self.saved if (change := self._change_of(name))]

    def rules(self) -> Rules:
        try:
            held = self._guessed.changed(self.saved)
        except InputError:  # the price range has moved past its saved end
            usual = {name: getattr(Rules(), name) for name in RANGE_RULES}
            held = self._guessed.changed(usual | self.saved)
        return self._settings.rules_over(held)

    def observed(self) -> Values:
        """The values that were observed clearly enough to be saved."""
        # Values that act alike on all that is sent today may not once a `--without` is dropped.
        return {
            name: inferred.value
            for name, inferred in self.probe.found.items()
            if inferred.status is Status.OBSERVED
            and (len(inferred.fitting) == 1 or not self._settings.limits.without)
            and self.named.get(name, inferred.value) == inferred.value
        }

    def unknown(self) -> list[str]:
        """The rules whose value is only a guess."""
        return [
            name
            for name, inferred in self.probe.found.items()
            if name not in self.saved and name not in self.named
            if inferred.status is Status.OUT_OF_TIME
            or not (
                inferred.status is Status.OBSERVED or name in RANGE_RULES or self.probe.lacks(name)
            )
        ]

    def reconsider(self, flow: Flow, rules: Rules) -> bool:
        if not (unknown := self.unknown()) or not len(flow):
            return False
        held = self.rules()
        guesses = {name: getattr(held, name) for name in unknown}
        if rules != held:
            # A stream may have begun before the last value was adopted.
            if rules.as_dict() | guesses != held.as_dict():
                return False
            if self._alternatives.explains(flow, held):
                return True
        if candidate := self._alternatives.explanation(flow, held, unknown):
            guesses = {name: getattr(candidate, name) for name in unknown}
            self._guessed = self._guessed.changed(guesses)
        return candidate is not None

    def _change_of(self, name: str) -> ChangedConvention | None:
        inferred, saved = self.probe.found[name], self.saved[name]
        if name in self.named or not inferred.fitting or saved in inferred.fitting:
            return None
        if not (shown := self._flow_that_shows(name)):
            return None
        now, before = (clause(name, value, self.limits) for value in (inferred.value, saved))
        words = f"A convention has changed: now {now}, but {self.file.path} says that {before}."
        advice = f"{words} If that is intended, run: {accept_command(self._settings)}"
        return ChangedConvention(name, saved, inferred.value, shown[0], words, advice, shown[1])

    def _flow_that_shows(self, name: str) -> tuple[Flow, frozenset[str]] | None:
        """A flow that shows the change, and if possible involves no bug and no other change."""
        runner, inferred, held = self.probe.runner, self.probe.found[name], self.rules()
        now = self._settings.rules_over(self.probe.rules)
        pairs = []
        for base in (held, now):
            try:
                pairs.append([base.changed({name: v}) for v in (self.saved[name], inferred.value)])
            except InputError:
                pairs.append([held, now])
        scenarios = inferred.evidence
        if name in RANGE_RULES:
            edges = orders_at_the_edge(name, int(self.saved[name]), scenarios[0].flow)
            scenarios = edges + scenarios
        for is_plain in (True, False):
            for before, after in pairs:
                for each in scenarios:
                    ignored = frozenset() if is_plain else each.ignored
                    flow = runner.admitted(each.flow, before, each.live_only)
                    if runner.predicted(flow, before) == runner.predicted(flow, after):
                        continue
                    if found := runner.check(flow, before, ignored):
                        flow = flow[: found.step + 1]
                        is_sent = len(runner.admitted(flow, after)) == len(flow)
                        if is_sent and not runner.check(flow, after, ignored):
                            return flow, ignored
        return None

    def save(self, values: Values) -> None:
        self.file.write(values, {n: f"{sentence(n, v, self.limits)}." for n, v in values.items()})
        self.saved = values

    def record(self) -> list[str]:
        """Save what is observed and not yet saved, and say so."""
        if self._announced is None:
            # Each of pytest's workers says what was new when it began, whichever of them saves it.
            is_first = not self.saved
            new = {name: value for name, value in self.observed().items() if name not in self.saved}
            if new:
                with self.file.lock():
                    self.saved = self.file.read()
                    if new.keys() - self.saved.keys():
                        self.save(new | self.saved)
                self.changed = [c for name in self.saved if (c := self._change_of(name))]
            opening = (
                "This is what the engine was seen to do. Check that each is what you intend:"
                if is_first
                else "More of the engine's conventions can now be seen. Check that you intend them:"
            )
            closing = f"Saved in {self.file.path}. Commit it: later runs hold the engine to it."
            told = [opening, *self.listed(new), closing] if new else []
            self._announced = told if is_first else self._held_to() + told
        return [*self._announced, *map(Detail, self.doubts())]

    def listed(self, values: Values) -> list[str]:
        return [f"  {sentence(n, v, self.limits)} ({n}={v})." for n, v in values.items()]

    def _held_to(self) -> list[str]:
        flags = ", and to --rule" if self.named else ""
        return [Detail(f"Held to the conventions in {self.file.path}{flags}.")] * bool(self.saved)

    def notes(self) -> list[str]:
        held = self.rules().as_dict()

        def settings(names: Iterable[str]) -> str:
            return ", ".join(f"{name}={held[name]}" for name in names)

        known = self.saved.keys() | self.named.keys()
        inferred = [n for n in self.observed() if n not in known and not self.probe.lacks(n)]
        unknown = [name for name in self.unknown() if not self.probe.lacks(name)]
        return [
            *self._held_to(),
            *[unsaved_conventions(settings(inferred))] * bool(inferred),
            *assumed_conventions(settings(unknown), [question(n, self.limits) for n in unknown]),
            # A search reports these as findings.
            *(change.advice for change in self.changed if self._announced is None),
        ]

    def doubts(self) -> list[str]:
        """What is unknown, and why. One bug is named once, with all that it hides."""
        causes = defaultdict(list)
        for name in self.unknown():
            inferred = self.probe.found[name]
            if not self.probe.lacks(name):
                causes[inferred.status, inferred.bug].append(question(name, self.limits))
        lines = []
        for (status, bug), questions in causes.items():
            what, shown = "; ".join(questions), f" The bug: {bug}." if bug else ""
            lines.append(
                {
                    Status.HIDDEN: f"A bug hides {what}.{shown}",
                    Status.INCONSISTENT: f"No one convention explains {what}.{shown}",
                    Status.UNOBSERVABLE: f"The engine reports too few fields to show {what}.",
                    Status.OUT_OF_TIME: f"A longer --time is needed to probe {what}.",
                }[status]
            )
        return [*lines, f"What is unknown is not saved. {_ANY_VALUE}"] if lines else []
