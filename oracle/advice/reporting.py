"""Advice for an adapter that declares more than its engine reports."""

from collections.abc import Iterator

import attrs
import numpy as np

from twinbook.engines.adapters.python.declaration import COMMANDS
from twinbook.engines.compiled.codes import UNSAID, EventKind, Op, ReasonCode
from twinbook.engines.compiled.records import Rows
from twinbook.engines.model.commands import Order
from twinbook.engines.model.flow import Flow
from twinbook.engines.model.scope import Limits
from twinbook.engines.model.transcript import Transcript
from twinbook.oracle.advice.nearby_flows import mirrored
from twinbook.oracle.advice.remedy import Remedy
from twinbook.oracle.advice.trials import Trials, spread
from twinbook.oracle.compare.comparison import Comparison, Round
from twinbook.oracle.compare.difference import first_difference
from twinbook.oracle.compare.projection import COLUMN_OF_FIELD, GROUP_OF_TABLE

_MOST_SAMPLES, _LONGEST_CASE = 6, 256
_TABLE_OF_GROUP = {group: table for table, group in GROUP_OF_TABLE.items()}
_KIND_OF_GROUP = {"trade": EventKind.TRADE, "cancelled": EventKind.CANCELLED}
_WITH_HIDDEN = {"order.qty", "level.total", "side.total", "lookup.qty"}


def reporting_advice(trials: Trials, fields: frozenset[str]) -> str:
    """`fields` are those that differ in the case."""
    if not fields or len(trials.flow) > _LONGEST_CASE:
        return ""
    if not trials.passes(trials.flow, ignoring=fields):
        return ""
    if fields == {"outcome"}:
        return _silence(trials)
    ignoring = Remedy.of_limits(Limits(ignore=fields))
    subject = trials.comparison.subject
    if _are_never_given(trials, fields):
        seen = (
            f"{f} was always the same" if "." in f else f"it reported no {f}"
            for f in sorted(fields)
        )
        return (
            f"In the flows that the engine was tried on, {' and '.join(seen)}. "
            f"{ignoring.words('it is not meant to report that', subject)}"
        )
    if fields <= _WITH_HIDDEN and _leaves_out_hidden(trials, fields):
        return (
            "The engine counts only what an iceberg displays, and twinbook expects the hidden "
            f"quantity too. {ignoring.words('that is intended', subject)}"
        )
    return _top_levels(trials) if fields == {"level"} else ""


def _answered(trials: Trials, flows: list[Flow], fields: frozenset[str]) -> Iterator[Round]:
    """The flows that pass but for these fields. Each round is valid until the next."""
    # They are not ignored as the flow is played, since a view that is ignored is not queried.
    projection = trials.comparison.projection_ignoring(trials.comparison.ignored | fields)
    for flow in flows:
        played = trials.play(flow)
        if played.actual and not first_difference(*projection.cut(played.expected, played.actual)):
            yield played


def _silence(trials: Trials) -> str:
    """For an engine that never says so when it rejects some commands, or any."""
    rejected: dict[int, list[Flow]] = {}
    for flow, _ in trials.samples:
        for op in np.unique(flow.rows["op"][trials.predicted(flow).reasons != 0]).tolist():
            rejected.setdefault(op, []).append(flow)
    flows = [flow for each in rejected.values() for flow in spread(each, _MOST_SAMPLES)]
    quiet, signalled = set[int](), set[int]()
    for played in _answered(trials, [trials.flow, *flows], frozenset({"outcome"})):
        assert played.actual is not None
        ops, theirs = played.flow.rows["op"], played.actual.reasons
        signalled.update(ops[(theirs != ReasonCode.ACCEPTED) & (theirs != UNSAID)].tolist())
        quiet.update(ops[played.expected.reasons != ReasonCode.ACCEPTED].tolist())
    if int(trials.flow.rows["op"][-1]) not in (silent := quiet - signalled):
        return ""
    remedy, what = Remedy.of_limits(Limits(ignore=["outcome"])), "command"
    if signalled:
        methods = [method for op, method in enumerate(COMMANDS) if op in silent]
        what = " or ".join(
            "new order" if op == Op.PLACE else Op(op).name.lower() for op in sorted(silent)
        )
        remedy = remedy._replace(python=[f'silent = "{" ".join(methods)}"'])
    condition = "it is meant to ignore a bad one silently"
    return (
        f"The engine never signalled that it rejected a {what}, though its book was right. "
        + remedy.words(condition, trials.comparison.subject)
    )


def _values(transcript: Transcript, field: str) -> Rows:
    """A field's column, or a whole group's steps."""
    group, _, name = field.partition(".")
    if group == "outcome":
        return np.setdiff1d(transcript.reasons, [ReasonCode.ACCEPTED, UNSAID])
    if group in _KIND_OF_GROUP:
        rows = transcript.events[transcript.events["kind"] == _KIND_OF_GROUP[group]]
    else:
        rows = getattr(transcript, _TABLE_OF_GROUP[group])
    return np.asarray(rows[COLUMN_OF_FIELD.get(name, name) or "step"])


def _due(expected: Transcript, field: str) -> Rows:
    return _values(expected._replace(lookups=expected.orders), field)


def _are_never_given(trials: Trials, fields: frozenset[str]) -> bool:
    """Whether each group is always empty, and each field always the same."""
    for field in sorted(fields):
        flows = [sample.flow for sample in trials.samples]
        flows.sort(key=lambda flow: -len(set(_due(trials.predicted(flow), field).tolist())))
        due, given, most = set[int](), set[int](), int("." in field)
        for played in _answered(trials, [trials.flow, *flows[:_MOST_SAMPLES]], fields):
            assert played.actual is not None
            due.update(_due(played.expected, field).tolist())
            given.update(_values(played.actual, field).tolist())
            if len(given) > most:
                return False
        if len(due) < 2:
            return False
    return True


def _leaves_out_hidden(trials: Trials, fields: frozenset[str]) -> bool:
    def hides(flow: Flow) -> bool:
        return bool(trials.predicted(flow).orders["hidden"].any())

    if not hides(trials.flow):
        return False
    flows = spread([sample.flow for sample in trials.samples if hides(sample.flow)], _MOST_SAMPLES)
    shown = [
        sum(_values(played.actual, field).tolist())
        == sum((played.expected.orders["qty"] - played.expected.orders["hidden"]).tolist())
        for played in _answered(trials, [trials.flow, *flows], fields)
        for field in fields
        if played.actual
    ]
    return len(shown) > len(fields) and all(shown)


def _top_levels(trials: Trials) -> str:
    """For a view that ends after the best few levels, on both sides and however deep the book."""
    subject, last, actual = trials.comparison.subject, trials.flow[-1], trials.failure.actual or {}
    if not isinstance(last, Order) or last.price is None:
        return ""
    count = sum(row["side"] == last.side for row in actual.get("levels", ()))
    if not 0 < count < len(trials.flow):
        return ""
    low, id = max(1, trials.limits.min_price or 1), max(1, trials.limits.min_id or 1)
    steps = [*range(0, count + 3, 2), *range(1, count + 3, 2)]
    ladder = Flow.of(
        Order(id=id + n, side=last.side, price=low + s, qty=1) for n, s in enumerate(steps)
    )
    cut = Comparison(attrs.evolve(subject, scope=attrs.evolve(subject.scope, top_levels=count)))
    with cut.ignoring(trials.comparison.ignored):
        flows = trials.flow, trials.admitted(ladder), trials.admitted(mirrored(ladder))
        if any(cut.check(flow, trials.rules) for flow in flows):
            return ""
    remedy = Remedy("--ignore level", [f"top_levels = {count}"], f'"top_levels": {count}')
    levels = f"{count:,} levels" if count > 1 else "level"
    return f"The engine shows only the best {levels} of a side. " + remedy.words(
        "that is intended", subject
    )
