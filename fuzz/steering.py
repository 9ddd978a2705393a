"""How streams keep out of the way of the bugs that have been found.

One shallow bug ends nearly every stream early, and so hides the deeper ones. Most streams therefore
avoid every bug. Each of the rest is open to one, in case a second bug lives beside it.
"""

import random
from typing import NamedTuple

from twinbook.engines.rules import Rules
from twinbook.engines.scope import Limits
from twinbook.oracle.symptom import Symptom

MOST_AVOIDED = 0.85
"""The greatest share of streams that avoid every bug."""


class Avoidance(NamedTuple):
    """One way round one bug."""

    shunned: tuple[int, ...] = ()  # sets of facts that no command may have
    ignored: tuple[str, ...] = ()  # fields that are left uncompared
    ranges: tuple[tuple[str, int], ...] = ()  # limits, by their names
    skipped: tuple[Symptom, ...] = ()  # a command that fails so is taken out, and the rest played
    rationed: tuple[int, ...] = ()  # sets of facts that only a few commands in a row may have


class Detour(NamedTuple):
    share: float  # of the streams that avoid the bug, if it is the only one
    ways: tuple[Avoidance, ...]  # a stream takes one
    allocation: str = ""  # if the bug strikes under only one, other streams need shun nothing


class Plan(NamedTuple):
    detours: tuple[Detour, ...] = ()  # one for each bug
    rules: Rules | None = None  # if the engine has turned out to follow others than it began with

    def __bool__(self) -> bool:
        return bool(self.detours or self.rules)


class Course(NamedTuple):
    """How one stream avoids the bugs."""

    shunned: tuple[int, ...] = ()
    ignored: tuple[str, ...] = ()
    exposed: tuple[int, ...] = ()  # the numbers of the bugs that it does not avoid
    within: Limits | None = None
    skipped: tuple[Symptom, ...] = ()
    rationed: tuple[int, ...] = ()
    shunned_under: tuple[tuple[str, int], ...] = ()  # each with its allocation
    rules: Rules | None = None


def course_of(plan: Plan, stream: int) -> Course:
    if not plan.detours:
        return Course(rules=plan.rules)
    rng = random.Random(stream)
    # One draw serves all, since a long stream gets through only if it avoids them all.
    draw, chosen = rng.random(), rng.randrange(len(plan.detours))
    exposed, ways, under = [], [], list[tuple[str, int]]()
    for number, detour in enumerate(plan.detours):
        if draw >= detour.share and (detour.share < MOST_AVOIDED or number == chosen):
            exposed.append(number)
        elif detour.allocation:
            under += [(detour.allocation, facts) for facts in rng.choice(detour.ways).shunned]
        else:
            ways.append(rng.choice(detour.ways))
    ranges = dict(sorted((pair for way in ways for pair in way.ranges), reverse=True))
    return Course(
        tuple(facts for way in ways for facts in way.shunned),
        tuple(sorted({field for way in ways for field in way.ignored})),
        tuple(exposed),
        Limits(**ranges) if ranges else None,  # type: ignore[arg-type]
        tuple(symptom for way in ways for symptom in way.skipped),
        tuple(facts for way in ways for facts in way.rationed),
        tuple(under),
        plan.rules,
    )
