from collections import Counter

import pytest

from twinbook.engines import Cause, Order, OrderBook, Reason, Rules
from twinbook.fuzz.streams.profiles import PROFILES
from twinbook.fuzz.streams.schedule import Schedule


def test_a_stream_depends_only_on_its_seed_and_number():
    one, other, third = (Schedule(seed, None, list(PROFILES)) for seed in (1, 1, 2))
    for number in range(30):
        other.stream(number)
    assert list(one.stream(9).flow) == list(other.stream(9).flow)
    assert list(one.stream(9).flow) != list(third.stream(9).flow)
    assert list(one.stream(9).flow) != list(one.stream(10).flow)


def census(profile, rules=None, streams=60):
    seen, schedule = Counter(), Schedule(3, rules, [profile])
    for flow, rules, *_ in map(schedule.stream, range(streams)):
        for command, outcome in zip(flow, OrderBook(rules).run(flow), strict=True):
            seen.update([type(command).__name__, outcome.reason, ("symbol", command.symbol)])
            seen.update(getattr(event, "cause", "trade") for event in outcome.events)
            seen["huge"] += isinstance(command, Order) and command.qty > 2**53
            seen["budget met"] += bool(getattr(command, "budget", None) and outcome.trades)
    return seen


def test_mixed_streams_reach_every_reason_and_plain_cause_and_are_mostly_accepted():
    seen = census("mixed")
    assert [word for word in (*Reason, *Cause, "trade", "budget met") if not seen[word]] == [
        Cause.EXPIRED
    ]
    assert seen[None] > 0.8 * 60 * 200


@pytest.mark.parametrize(
    ("profile", "trait"),
    [
        ("cancel-storm", "Cancel"),
        ("replace-storm", "Replace"),
        ("self-trades", Cause.SELF_TRADE),
        ("extreme-values", "huge"),
        ("expiry", Cause.EXPIRED),
        ("many-symbols", ("symbol", 1)),
    ],
)
def test_a_profile_has_more_of_what_it_is_named_for(profile, trait):
    rules = Rules(self_trade="decrement")
    assert census(profile, rules)[trait] > 1.3 * census("mixed", rules)[trait]
