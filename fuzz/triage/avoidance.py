"""Chooses how streams avoid a bug, preferring the ways that narrow the search least."""

import functools
from collections import Counter

import numpy as np

from twinbook.engines.model.flow import Flow
from twinbook.engines.model.scope import fields_named
from twinbook.fuzz.triage import rewriting
from twinbook.fuzz.triage.bugs import Bug, Variant
from twinbook.fuzz.triage.steering import MOST_AVOIDED, Avoidance, BugAvoidance
from twinbook.fuzz.triage.triggers import ROUTINE, Features, holding_any, shared_with
from twinbook.oracle.compare.comparison import Comparison
from twinbook.oracle.compare.projection import VIEWS
from twinbook.oracle.coverage.features import Feature
from twinbook.oracle.explain.magnitudes import limits_of
from twinbook.oracle.verdict.notes import Steering

SUMMARIES = {"level", "best", "side", "lookup"}
"""The views that an engine works out from its orders."""

_LEAST_AVOIDED, _MOST_AVOIDED_IF_EXPENSIVE = 0.5, 0.98
_MANY_COMMANDS, _MANY_TRADES = 0.5, 0.7
_MANY_ORDERS, _MANY_VARIANTS = 9, 12


def ignorable_fields(comparison: Comparison, variant: Variant) -> tuple[str, ...]:
    """The fields to leave uncompared so that a stream can go on past a failure. There are none
    if the failure leaves the book itself wrong, since later answers would then be wrong too."""
    shrunk, groups = variant.shrunk, variant.shrunk.groups
    if not groups:
        return _view_that_fails(comparison, variant)
    if variant.is_long or (len(groups) > 1 and not groups <= SUMMARIES):
        return ()
    with comparison.ignoring((*shrunk.fields, *variant.ignored)):
        if not comparison.projection.fields:
            return ()
        # If the engine does not list its orders, test its book by trading and cancelling them.
        if not {"order.id", "order.qty"} <= comparison.projection.fields:
            for commands in rewriting.endings(list(shrunk.flow), shrunk.rules):
                flow = comparison.classifier.admitted(Flow.of(commands), shrunk.rules)
                if shrunk.run(comparison, flow, shrunk.rules):
                    return ()
    return tuple(sorted(shrunk.fields))


def _view_that_fails(comparison: Comparison, variant: Variant) -> tuple[str, ...]:
    """The view whose query fails, if any. An ignored view is not queried, so the case passes."""
    shrunk = variant.shrunk
    for view in VIEWS if not variant.is_long else ():
        if fields_named(view) & comparison.subject.scope.compared:
            with comparison.ignoring((view, *variant.ignored)):
                if comparison.projection.fields and not shrunk.rerun(comparison):
                    return (view,)
    return ()


class UsualCommands:
    """A sample of ordinary streams, which tells what would be lost by avoiding some triggers."""

    def __init__(self, features: Features) -> None:
        counted = Counter(features)
        self._features = np.array(list(counted), object)
        self._commands = np.array(list(counted.values()), np.int64)
        self._takers = self._commands * holding_any(self._features, [Feature.CROSSES])
        self._shares_lost = functools.cache(self._count_shares_lost)

    def _count_shares_lost(self, *triggers: int) -> list[float]:
        lost = holding_any(self._features, triggers)
        return [each[lost].sum() / max(1, each.sum()) for each in (self._commands, self._takers)]

    def cost(self, triggers: list[int]) -> float:
        return sum(self._shares_lost(*triggers))

    def is_costly(self, triggers: list[int]) -> bool:
        commands, takers = self._shares_lost(*triggers)
        return bool(commands > _MANY_COMMANDS or takers > _MANY_TRADES)


def is_pervasive(bug: Bug, usual: UsualCommands) -> bool:
    """Whether avoiding the bug's trigger would leave little for streams to do."""
    own = bug.first.trigger.alternatives
    return not all(features & ~ROUTINE for features in own) or usual.is_costly(own)


def _common_precursors(bug: Bug) -> list[int]:
    """Features of an earlier command that every one of the bug's cases has."""
    first, *others = bug.variants
    precursors = first.trigger.precursors
    for variant in others:
        precursors = [shared_with(variant.features, each) for each in precursors]
    return [features for features in precursors if features & ~ROUTINE]


def _by_features(bug: Bug, usual: UsualCommands) -> list[Avoidance]:
    """Avoid either the command that fails, or an earlier one that the failure depends on."""
    first, *others = bug.variants
    # Variants that contain the first trigger are avoided along with it.
    is_avoidable = all(features & ~ROUTINE for features in first.trigger.alternatives)
    others = [v for v in others if not (is_avoidable and first.is_met_in(v.features))]
    triggers = (features for v in (first, *others) for features in v.trigger.alternatives)
    at_the_end = [features for features in triggers if features & ~ROUTINE]
    earlier = sorted(_common_precursors(bug), key=lambda features: usual.cost([features]))[:1]
    options = [at_the_end]
    if earlier and (not is_avoidable or usual.cost(earlier) < usual.cost(at_the_end)):
        # If a command with these features always fails, it is enough to leave those out.
        is_exact = first.trigger.is_sufficient and not usual.is_costly(at_the_end)
        options = [earlier, at_the_end] if is_exact and not bug.escapes_often else [earlier]
    elif earlier and bug.escapes_often and not usual.is_costly(earlier):
        options = [[*earlier, *at_the_end]]
    if bug.is_slow:
        options = [[features for sets in options for features in sets]]
    return [Avoidance(avoided=tuple(sorted(set(sets)))) for sets in options if sets]


def _resting_orders(variant: Variant) -> int:
    """How many orders rest before the last command, or 0 if earlier commands do anything else."""
    earlier = variant.features[:-1]
    only_rests = not (earlier & ~(ROUTINE | Feature.JOINS_QUEUE)).any()
    return len(earlier) if variant.shrunk.minimal and only_rests else 0


def _ways_to_avoid(bug: Bug, usual: UsualCommands) -> list[Avoidance]:
    if bug.first.magnitudes:
        ranges = limits_of(each for variant in bug.variants for each in variant.magnitudes)
        return [Avoidance(ranges=tuple(ranges.items()))]
    by_features, fields = _by_features(bug, usual), bug.ignorable
    if (resting := _resting_orders(bug.first)) >= _MANY_ORDERS:
        return [Avoidance(ranges=(("max_resting", resting - 1),)), *by_features[:1]]
    # Stops fire on trade prices, so they must be avoided while those prices are wrong.
    ignoring = Avoidance((Feature.STOP,) * bool({"trade", "trade.price"} & set(fields)), fields)
    if by_features and not fields and bug.first.shrunk.is_flaky:
        # A stream may get past a flaky bug once or twice, and so reach the bugs behind it.
        return [by_features[0], Avoidance(rationed=by_features[0].avoided)]
    if by_features and not usual.is_costly(list(by_features[0].avoided)):
        # A wrong maker or size usually means a wrong book too, even if the first case hides that.
        groups = {field.partition(".")[0] for field in fields if field != "trade.price"}
        is_a_report = groups <= {"cancelled", *SUMMARIES} or "trade.taker" in fields
        is_worth_following = fields and is_a_report and len(bug.variants) < _MANY_VARIANTS
        return [ignoring, *by_features] if is_worth_following else by_features
    if fields:
        return [*[ignoring] * 7, *by_features[:1]]
    if bug.is_slow or bug.first.is_long or bug.first.shrunk.is_flaky:
        return by_features
    skipping = Avoidance(skipped=tuple(dict.fromkeys(v.shrunk.symptom for v in bug.variants)))
    return [skipping, *by_features[:1]]


def avoidance_for(bug: Bug, usual: UsualCommands) -> BugAvoidance:
    ways = () if bug.convention else tuple(_ways_to_avoid(bug, usual))
    if not ways:
        return BugAvoidance(0, ())
    # A rare bug costs little, and avoiding it would hide other bugs with the same trigger.
    factor, most = (50, _MOST_AVOIDED_IF_EXPENSIVE) if bug.is_expensive else (3, MOST_AVOIDED)
    share = float(f"{factor * bug.hit_rate:.1g}")  # rounded, so that plans seldom change
    allocation, *others = {each for variant in bug.variants for each in variant.allocations}
    is_confined = not others and all(way == Avoidance(way.avoided) for way in ways)
    share = min(most, max(_LEAST_AVOIDED, share))
    return BugAvoidance(share, ways, allocation if is_confined else "")


def avoidance_words(bug: Bug, bug_avoidance: BugAvoidance) -> str:
    """A line for the verdict, which must mention everything that narrowed the search."""
    parts = []
    for way in bug_avoidance.ways:
        if way.ranges:
            parts.append("kept within " + ", ".join(f"{name}={n}" for name, n in way.ranges))
        elif way.ignored:
            parts.append(f"left {', '.join(way.ignored)} uncompared")
        else:
            parts.append("left out the commands that set it off")
    ways, share = ", or ".join(dict.fromkeys(parts)), f"{bug_avoidance.share:.0%}"
    words = f"To get past {bug.finding.path.name}, about {share} of later streams {ways}"
    return Steering(words, bug_avoidance.share)
