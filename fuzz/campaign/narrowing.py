"""Works out what an engine's scope leaves untested, and whose choice each part of that was."""

import os
from collections.abc import Iterator

from twinbook.engines.adapters.native import traits_cache
from twinbook.engines.adapters.native.traits import DEEP_BOOK, Numbering, Traits
from twinbook.engines.loading import Subject
from twinbook.engines.model.scope import Limits
from twinbook.fuzz.settings import Settings
from twinbook.fuzz.streams.profiles import PROFILES
from twinbook.oracle.compare.interfaces import is_library
from twinbook.oracle.verdict.omissions import Omissions
from twinbook.oracle.verdict.scope_words import field_words, input_words, is_implied, range_words

_RULE_NEEDS = {
    "self_trade": {"self_trades"},
    "replace_priority": {"replace", "move"},
    "replace_qty": {"replace"},
    "replace_to_zero": {"replace_to_zero"},
    "over_reduce": {"over_reduce"},
    "duplicate_id": {"duplicate_ids"},
    "iceberg_refill": {"iceberg"},
    **{f"stop_{name}": {"stop"} for name in ("check", "priority", "cascade", "on_entry")},
}
"""A rule makes no difference unless one of these is sent."""


def omissions_of(subject: Subject, settings: Settings) -> Omissions:
    """Call it as soon as the engine is loaded, while a library's traits can still be recalled."""
    scope, declared = subject.scope, subject.driver.scope.limits.without
    without, ranges = scope.limits.without, scope.limits.ranges()
    lacking = {name for name in without & declared if not is_implied(name, declared)}
    if not scope.takes_rules:  # its allocation is probed, whatever it declares
        lacking.discard("pro_rata")
    omissions = Omissions(narrowed=list(_asked_in_vain(settings, declared, without)))
    if is_library(subject) and (traits := traits_cache.recall(os.path.abspath(subject.name))):
        omissions.narrowed += _library_words(traits, settings.limits)
        omissions.details += scope.notes
        lacking.discard("unknown_ids")
        if traits.numbering != Numbering.AS_GIVEN:  # the library never sees the streams' ids
            ranges = {name: n for name, n in ranges.items() if name not in ("min_id", "max_id")}
    elif scope.top_levels:
        omissions.unreported.append(f"levels past the best {scope.top_levels}")
    idle = {"order.owner"} if "owner" in without else set()
    omissions.unreported[:0] = field_words(scope.missed - scope.reported - idle, scope.reported)
    omissions.unsupported, omissions.ranges = input_words(lacking), range_words(ranges)
    omissions.declined = [
        *input_words(without - declared),
        *field_words(scope.reported - scope.compared, scope.compared),
    ]
    if others := len(PROFILES.keys() - settings.profiles) * bool(settings.profiles):
        omissions.declined.append(f"{others} of the {len(PROFILES)} profiles")
    return omissions


def _asked_in_vain(
    settings: Settings, declared: frozenset[str], without: frozenset[str]
) -> Iterator[str]:
    if "budget" not in without and is_implied("budget", declared):
        yield "No budget was sent: only a market fill-or-kill order can have one."
    for name in settings.profiles:
        if name in PROFILES and (about := set(PROFILES[name].about)) and about <= without:
            needed = " or ".join(input_words(about))
            yield f"The profile {name} is for {needed}, which this engine is not sent."
    flags = (f.removeprefix("--rule=") for f in settings.given_flags if f.startswith("--rule="))
    for rule in dict.fromkeys(f.partition("=")[0].strip().replace("-", "_") for f in flags):
        about = _RULE_NEEDS.get(rule, set())
        if about and all(name in without or is_implied(name, without) for name in about):
            needed = " or ".join(input_words(about))
            yield f"The rule {rule} is for {needed}, which this engine is not sent."


def _library_words(traits: Traits, asked: Limits) -> Iterator[str]:
    """How twinbook narrowed the search by itself, after trying the library out."""
    if levels := traits.top_levels:
        yield f"Depth queries are slow, so fewer were made, and only of the best {levels} levels."
    if not traits.query_costs.affords_bests(DEEP_BOOK):
        yield "Best-price queries are slow, so fewer were made."
    if traits.numbering != Numbering.AS_GIVEN:
        once = ", each only once" * (traits.numbering == Numbering.PER_ORDER)
        yield f"The library went wrong on other ids, so it got only 1, 2, 3 and so on{once}."
    if not traits.takes_unknown_ids and "unknown_ids" not in asked.allow:
        yield "The library went wrong on a cancel or modify of an unknown id, so it got none."
    if traits.max_id and asked.max_id is None:
        yield f"The library went wrong on ids above {traits.max_id:,}, so it got none."
