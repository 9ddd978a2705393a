"""Decides, for each stream, how it avoids the bugs that have been found.

One shallow bug ends nearly every stream early, and so hides the deeper ones. Most streams therefore
avoid every bug. Each of the rest may trigger one, in case a second bug has the same trigger.
"""

import random
from typing import NamedTuple

from twinbook.engines.model.rules import Rules
from twinbook.engines.model.scope import Limits
from twinbook.oracle.compare.symptom import Symptom

MOST_AVOIDED = 0.85
"""The greatest share of streams that avoid every bug."""


class Avoidance(NamedTuple):
    """One way to avoid one bug."""

    avoided: tuple[int, ...] = ()  # sets of features that no command may have
    ignored: tuple[str, ...] = ()  # fields that are left uncompared
    ranges: tuple[tuple[str, int], ...] = ()  # limits, by their names
    skipped: tuple[Symptom, ...] = ()  # a command that fails in one of these ways is removed
    rationed: tuple[int, ...] = ()  # sets of features that only a few commands in a row may have


class BugAvoidance(NamedTuple):
    share: float  # of the streams that avoid the bug, if it is the only one
    ways: tuple[Avoidance, ...]  # a stream takes one
    allocation: str = ""  # set if the bug shows under only this one, which alone must avoid it


class AvoidancePlan(NamedTuple):
    bugs: tuple[BugAvoidance, ...] = ()  # one for each bug
    rules: Rules | None = None  # set if the engine turned out to follow other rules than at first

    def __bool__(self) -> bool:
        return bool(self.bugs or self.rules)


class StreamAvoidance(NamedTuple):
    """How one stream avoids the bugs."""

    avoided: tuple[int, ...] = ()
    ignored: tuple[str, ...] = ()
    exposed: tuple[int, ...] = ()  # the numbers of the bugs that it does not avoid
    within: Limits | None = None
    skipped: tuple[Symptom, ...] = ()
    rationed: tuple[int, ...] = ()
    avoided_under: tuple[tuple[str, int], ...] = ()  # each with its allocation
    rules: Rules | None = None


def avoidance_of(plan: AvoidancePlan, stream: int) -> StreamAvoidance:
    if not plan.bugs:
        return StreamAvoidance(rules=plan.rules)
    rng = random.Random(stream)
    # All bugs share one random draw, since a long stream survives only if it avoids them all.
    draw, chosen = rng.random(), rng.randrange(len(plan.bugs))
    exposed, ways, under = [], [], list[tuple[str, int]]()
    for number, bug in enumerate(plan.bugs):
        if draw >= bug.share and (bug.share < MOST_AVOIDED or number == chosen):
            exposed.append(number)
        elif bug.allocation:
            under += [(bug.allocation, features) for features in rng.choice(bug.ways).avoided]
        else:
            ways.append(rng.choice(bug.ways))
    ranges = dict(sorted((pair for way in ways for pair in way.ranges), reverse=True))
    return StreamAvoidance(
        tuple(features for way in ways for features in way.avoided),
        tuple(sorted({field for way in ways for field in way.ignored})),
        tuple(exposed),
        Limits(**ranges) if ranges else None,  # type: ignore[arg-type]
        tuple(symptom for way in ways for symptom in way.skipped),
        tuple(features for way in ways for features in way.rationed),
        tuple(under),
        plan.rules,
    )
