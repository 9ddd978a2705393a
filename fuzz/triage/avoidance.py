"""The ways round a bug, of which a search takes those that narrow it least."""

import functools
from collections import Counter

import numpy as np

from twinbook.engines.model.flow import Flow
from twinbook.engines.model.scope import fields_named
from twinbook.fuzz.triage import rewriting
from twinbook.fuzz.triage.bugs import Bug, Variant
from twinbook.fuzz.triage.steering import MOST_AVOIDED, Avoidance, BugAvoidance
from twinbook.fuzz.triage.triggers import ROUTINE, Features, holding_any, shared_with
from twinbook.oracle.cases.suspects import failure_of
from twinbook.oracle.compare.comparison import Comparison
from twinbook.oracle.compare.projection import VIEWS
from twinbook.oracle.compare.symptom import ignoring_only
from twinbook.oracle.coverage.features import Feature
from twinbook.oracle.explain.magnitudes import limits_of

SUMMARIES = {"level", "best", "side", "lookup"}
"""The views that an engine works out from its orders."""

_LEAST_AVOIDED, _MOST_AVOIDED_IF_EXPENSIVE = 0.5, 0.98
_MANY_COMMANDS, _MANY_TRADES = 0.5, 0.7
_MANY_ORDERS, _MANY_VARIANTS = 9, 12


def ignorable_fields(comparison: Comparison, variant: Variant) -> tuple[str, ...]:
    """The fields to leave uncompared in order to follow the engine past a failure. There are none
    if it leaves the book itself wrong, since all that came after would be its doing."""
    shrunk, groups = variant.shrunk, variant.shrunk.groups
    if not groups:
        return _view_that_breaks_down(comparison, variant)
    if variant.is_long or (len(groups) > 1 and not groups <= SUMMARIES):
        return ()
    with ignoring_only(comparison, (*shrunk.fields, *variant.ignored)):
        if not comparison.projection.fields:
            return ()
        # Where the book is shown order by order, and is right, that settles it.
        if not {"order.id", "order.qty"} <= comparison.projection.fields:
            for commands in rewriting.endings(list(shrunk.flow), shrunk.rules):
                flow = comparison.classifier.admitted(Flow.of(commands), shrunk.rules)
                if failure_of(comparison, flow, shrunk.rules, shrunk):
                    return ()
    return tuple(sorted(shrunk.fields))


def _view_that_breaks_down(comparison: Comparison, variant: Variant) -> tuple[str, ...]:
    """A view that is ignored is not asked for, so the case then passes."""
    shrunk = variant.shrunk
    for view in VIEWS if not variant.is_long else ():
        if fields_named(view) & comparison.subject.scope.compared:
            with ignoring_only(comparison, (view, *variant.ignored)):
                is_left = comparison.projection.fields
                if is_left and not failure_of(comparison, shrunk.flow, shrunk.rules, shrunk):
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
    """Whether streams would have little left if they kept out of its trigger."""
    own = bug.variants[0].trigger.alternatives
    return not all(features & ~ROUTINE for features in own) or usual.is_costly(own)


def _common_leads(bug: Bug) -> list[int]:
    """Features of an earlier command that every one of the bug's cases has."""
    first, *others = bug.variants
    leads = first.trigger.leads
    for variant in others:
        leads = [shared_with(variant.features, lead) for lead in leads]
    return [features for features in leads if features & ~ROUTINE]


def _by_features(bug: Bug, usual: UsualCommands) -> list[Avoidance]:
    """A bug is avoided at the command that fails, or else where its history is made."""
    first, *others = bug.variants
    # What comes of the bug's first trigger is avoided along with it.
    is_avoidable = all(features & ~ROUTINE for features in first.trigger.alternatives)
    others = [v for v in others if not (is_avoidable and first.is_met_in(v.features))]
    triggers = (features for v in (first, *others) for features in v.trigger.alternatives)
    at_the_end = [features for features in triggers if features & ~ROUTINE]
    lead = sorted(_common_leads(bug), key=lambda features: usual.cost([features]))[:1]
    options = [at_the_end]
    if lead and (not is_avoidable or usual.cost(lead) < usual.cost(at_the_end)):
        # Features that never pass are all there is to it, and need no more than to be left out.
        is_exact = first.trigger.is_sufficient and not usual.is_costly(at_the_end)
        options = [lead, at_the_end] if is_exact and not bug.escapes_often else [lead]
    elif lead and bug.escapes_often and not usual.is_costly(lead):
        options = [[*lead, *at_the_end]]
    if bug.is_slow:
        options = [[features for sets in options for features in sets]]
    return [Avoidance(avoided=tuple(sorted(set(sets)))) for sets in options if sets]


def _crowd(variant: Variant) -> int:
    """How many orders its case puts in the book before the last command, if it does no more."""
    earlier = variant.features[:-1]
    only_rests = not (earlier & ~(ROUTINE | Feature.JOINS_QUEUE)).any()
    return len(earlier) if variant.shrunk.minimal and only_rests else 0


def _ways_round(bug: Bug, usual: UsualCommands) -> list[Avoidance]:
    if bug.variants[0].magnitudes:
        ranges = limits_of(each for variant in bug.variants for each in variant.magnitudes)
        return [Avoidance(ranges=tuple(ranges.items()))]
    by_features, fields = _by_features(bug, usual), bug.ignorable
    if (crowd := _crowd(bug.variants[0])) >= _MANY_ORDERS:
        return [Avoidance(ranges=(("max_resting", crowd - 1),)), *by_features[:1]]
    # Stops fire by the price of a trade, so a wrong one would show in them.
    ignoring = Avoidance((Feature.STOP,) * bool({"trade", "trade.price"} & set(fields)), fields)
    if by_features and not fields and not bug.variants[0].shrunk.is_steady:
        # A stream may get past a flake once or twice, and so to what lies behind it.
        return [by_features[0], Avoidance(rationed=by_features[0].avoided)]
    if by_features and not usual.is_costly(list(by_features[0].avoided)):
        # A wrong maker or size is seldom only a wrong report, however harmless its first case.
        groups = {field.partition(".")[0] for field in fields if field != "trade.price"}
        is_a_report = groups <= {"cancelled", *SUMMARIES} or "trade.taker" in fields
        is_worth_following = fields and is_a_report and len(bug.variants) < _MANY_VARIANTS
        return [ignoring, *by_features] if is_worth_following else by_features
    if fields:
        return [*[ignoring] * 7, *by_features[:1]]
    if bug.is_slow or bug.variants[0].is_long or not bug.variants[0].shrunk.is_steady:
        return by_features
    skipping = Avoidance(skipped=tuple(dict.fromkeys(v.shrunk.symptom for v in bug.variants)))
    return [skipping, *by_features[:1]]


def avoidance_for(bug: Bug, usual: UsualCommands) -> BugAvoidance:
    ways = () if bug.convention else tuple(_ways_round(bug, usual))
    if not ways:
        return BugAvoidance(0, ())
    # A rare bug costs little, and avoiding it would hide whatever lives beside it.
    factor, most = (50, _MOST_AVOIDED_IF_EXPENSIVE) if bug.is_expensive else (3, MOST_AVOIDED)
    share = float(f"{factor * bug.nuisance:.1g}")  # rounded, so that plans seldom change
    allocation, *others = {each for variant in bug.variants for each in variant.allocations}
    is_confined = not others and all(way == Avoidance(way.avoided) for way in ways)
    return BugAvoidance(
        min(most, max(_LEAST_AVOIDED, share)), ways, allocation if is_confined else ""
    )


def avoidance_words(bug: Bug, bug_avoidance: BugAvoidance) -> str:
    """For a verdict, which must say whatever narrowed the search."""
    parts = []
    for way in bug_avoidance.ways:
        if way.ranges:
            parts.append(
                "kept within " + ", ".join(f"{name}={value}" for name, value in way.ranges)
            )
        elif way.ignored:
            parts.append(f"left {', '.join(way.ignored)} uncompared")
        else:
            parts.append("left out the commands that set it off")
    ways = ", or ".join(dict.fromkeys(parts))
    share = f"{bug_avoidance.share:.0%}"
    return f"To get past {bug.finding.path.name}, about {share} of later streams {ways}"
