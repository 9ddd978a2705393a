"""How streams keep out of the way of known bugs.

One shallow bug ends nearly every stream early, and so hides the deeper ones. Most streams therefore
shun what each known bug needs. The rest shun nothing, in case a second bug lives there too.
"""

import random
from typing import NamedTuple, TypeAlias

from twinbook.fuzz.bugs import Bug

_PERVASIVE = 0.7


class Detour(NamedTuple):
    """The way round one bug."""

    share: float  # of the streams that take it
    one_of: tuple[int, ...]  # sets of facts, of which a stream shuns one
    all_of: tuple[int, ...]
    ignored: tuple[str, ...]


Plan: TypeAlias = tuple[Detour, ...]


class Course(NamedTuple):
    """How one stream avoids the known bugs."""

    shunned: tuple[int, ...] = ()
    ignored: tuple[str, ...] = ()
    exposed: tuple[int, ...] = ()  # the numbers of the bugs that it does not avoid


def detour_round(bug: Bug) -> Detour:
    # A rare bug costs little, and avoiding it would hide whatever lives beside it.
    factor, most = (50, 0.99) if bug.is_slow else (3, 0.9)
    share = min(most, float(f"{factor * bug.nuisance:.1g}"))  # rounded, so that plans seldom change
    ways = tuple(bug.ways_round)
    if not ways:
        ignored = bug.spoiled_views() if bug.nuisance > _PERVASIVE else []
        return Detour(share if ignored else 0, (), (), tuple(ignored))
    if bug.is_slow:
        return Detour(share, (), ways, ())
    return Detour(share, ways, (bug.last,) * (bug.last in ways), ())


def course_of(plan: Plan, stream: int) -> Course:
    if not plan:
        return Course()
    dice, shunned, ignored, exposed = random.Random(stream), list[int](), list[str](), []
    for number, detour in enumerate(plan):
        if dice.random() >= detour.share:
            exposed.append(number)
            continue
        shunned += [dice.choice(detour.one_of)] if detour.one_of else []
        shunned += detour.all_of
        ignored += detour.ignored
    return Course(tuple(shunned), tuple(ignored), tuple(exposed))
