"""Finds out whether an engine broke down in a command, or in a query of its book after it."""

from twinbook.engines.model.flow import Flow, snapshot_rows
from twinbook.engines.model.scope import fields_named
from twinbook.oracle.compare.comparison import Comparison, Divergence
from twinbook.oracle.compare.failure import Failure
from twinbook.oracle.compare.projection import VIEWS

COMMAND = "command"


def failed_call(comparison: Comparison, failure: Failure) -> str | None:
    """`COMMAND` or the name of a view. None if the runs do not show which it was."""
    flow, rules = failure.flow, failure.rules

    def is_same(found: Divergence | None) -> bool:
        return found is not None and found.symptom == (failure.kind, failure.site)

    def fails_asking(flow: Flow, *asked: str) -> bool:
        with comparison.ignoring([*comparison.ignored, *(v for v in VIEWS if v not in asked)]):
            return is_same(comparison.check(flow, rules))

    if comparison.check(flow[:-1], rules):
        return None
    if found := comparison.send(flow[-1:]):
        # An adapter is made as its first command is sent, and that may be what failed.
        is_at_start = len(flow) == 1 and fails_asking(flow.with_rows(snapshot_rows()))
        return COMMAND if is_same(found) and not is_at_start else None
    views = [view for view in VIEWS if fields_named(view) & comparison.projection.fields]
    # Over stdio one request asks for every view, whether or not it is compared.
    if len(views) > 1 and fails_asking(flow):
        return None
    return next((view for view in views if fails_asking(flow, view)), None)
