"""Picks the one piece of advice that a finding gets, from those that hold when they are tried."""

import contextlib
from collections.abc import Callable

from twinbook.engines.errors import EventFlood
from twinbook.oracle.advice.conventions import convention_advice, range_advice
from twinbook.oracle.advice.inputs import input_advice
from twinbook.oracle.advice.ranges import (
    band_advice,
    capacity_advice,
    size_advice,
    small_size_advice,
)
from twinbook.oracle.advice.reporting import reporting_advice
from twinbook.oracle.advice.slowness import slowness_advice
from twinbook.oracle.advice.trials import TooCostly, Trials
from twinbook.oracle.cases.reproducer import Reproducer
from twinbook.oracle.compare.comparison import Comparison
from twinbook.oracle.compare.failure import Failure
from twinbook.oracle.kinds.catalogue import kind_named
from twinbook.oracle.shrinking.attempts import max_qty_under
from twinbook.oracle.shrinking.overflows import limiting_range
from twinbook.oracle.verdict.budget import TimeBudget


def advice_for(
    comparison: Comparison, failure: Failure, shrunk: Reproducer, budget: TimeBudget, is_known: bool
) -> str:
    """`failure` is `shrunk`, confirmed. A known bug is not worth a long wait."""
    kind = kind_named(failure.kind)
    if not kind.shows_in_one_run:
        return ""
    trials, scope = Trials(comparison, failure, budget), comparison.subject.scope

    def first(*sources: Callable[[], str]) -> str:
        for source in sources:
            trials.renew_allowance()
            with contextlib.suppress(TooCostly, EventFlood):
                if advice := source():
                    return advice
        return ""

    def slowness() -> str:
        return slowness_advice(trials) if kind.may_be_slowness and not is_known else ""

    if advice := first(lambda: range_advice(trials)):
        return advice
    notes = []
    if shrunk.minimal and limiting_range(failure.flow, failure.rules, scope.limits):
        most = max_qty_under(failure.rules, scope.limits)
        notes.append(f"The case is this long because no order may be for over {most:,} lots.")
    if shrunk.magnitudes:
        notes.append(shrunk.magnitudes[0].words(scope))
        advice = first(
            lambda: size_advice(trials, shrunk.magnitudes), lambda: input_advice(trials), slowness
        )
        return " ".join([*notes, advice]).rstrip()
    is_dropped = not failure.actual or shrunk.symptom.how == "missing" or "outcome" in shrunk.fields
    advice = first(
        lambda: convention_advice(trials),
        lambda: reporting_advice(trials, shrunk.fields),
        lambda: input_advice(trials),
        slowness,
        lambda: small_size_advice(trials) if shrunk.minimal else "",
        lambda: band_advice(trials),
        lambda: capacity_advice(trials, is_dropped) if shrunk.minimal else "",
    )
    return " ".join([*notes, advice]).strip()
