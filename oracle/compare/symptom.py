"""How a failure looks, without its numbers and sides. Shrinking keeps this the same."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from twinbook.engines.compiled.codes import EventKind
from twinbook.engines.compiled.records import Rows
from twinbook.engines.model.flow import Flow
from twinbook.engines.model.rules import Rules
from twinbook.engines.model.scope import FIELDS
from twinbook.engines.model.transcript import Transcript, rows_at
from twinbook.oracle.compare.answer import TABLES
from twinbook.oracle.compare.comparison import Comparison, Round
from twinbook.oracle.compare.projection import COLUMN_OF_FIELD, GROUP_OF_TABLE

_KEYS = {"order": "id", "waiting": "id", "lookup": "id", "level": "price"}
_SHORT_FLOW = 300


class Symptom(NamedTuple):
    kind: str
    site: str = ""  # where an engine failed, such as an exception's type and line
    how: str = ""  # what differs first: a column, a row that is missing, and so on
    whose: str = ""  # which order is wrong: the command's own, one that it traded with, or another

    def is_like(self, other: "Symptom") -> bool:
        """Whether they are equal, apart from a `how` or `whose` that one of them lacks."""
        parts = zip(self[2:], other[2:], strict=True)
        return self[:2] == other[:2] and all(a == b or not (a and b) for a, b in parts)


class Observation(NamedTuple):
    """Where and how a flow first fails."""

    step: int
    symptom: Symptom
    fields: frozenset[str] = frozenset()  # those that differ at that step, named as in `--ignore`


class _Difference(NamedTuple):
    how: str
    fields: list[str]
    id: int | None = None


def observe(comparison: Comparison, flow: Flow, rules: Rules) -> Observation | None:
    rounds: list[Round] = []
    found = comparison.check(flow, rules, watch=rounds.append)
    if found is None:
        return None
    played, symptom = rounds[-1], Symptom(*found.symptom)
    if played.actual is None:
        # An engine failure leaves no transcript, so an earlier wrong answer would go unseen.
        is_cheap = 0 < found.step <= _SHORT_FLOW
        earlier = observe(comparison, flow[: found.step], rules) if is_cheap else None
        return earlier or Observation(found.step, symptom)
    step = found.step - played.start
    expected, actual = comparison.projection.cut(played.expected, played.actual)
    differences = list(_differences(expected, actual, step))
    if not differences:
        return Observation(found.step, symptom)
    fields = frozenset(field for each in differences for field in each.fields)
    # If a stop fired when it should not have, or the reverse, that explains the other differences.
    first, whose = differences[0], ""
    stop = next((each for each in differences if each.fields == ["waiting"]), None)
    if stop and expected.reasons[step] == actual.reasons[step] and first.how != "price":
        return Observation(found.step, Symptom("stops", how=stop.how), fields)
    if first.id is not None and found.suspect_from == found.step:
        events = rows_at(played.expected.events, step)
        is_met = first.id in events["id"] or first.id in events["maker"]
        whose = "own" if first.id == played.flow.rows["id"][step] else "met" if is_met else "other"
    return Observation(found.step, symptom._replace(how=first.how, whose=whose), fields)


def _differences(expected: Transcript, actual: Transcript, step: int) -> Iterator[_Difference]:
    ours, theirs = expected.reasons[step], actual.reasons[step]
    if ours != theirs:
        field = "outcome.reason" if ours and theirs else "outcome"
        yield _Difference(f"{theirs} for {ours}", [field])
    events = [rows_at(transcript.events, step) for transcript in (expected, actual)]
    for kind, group in ((EventKind.TRADE, "trade"), (EventKind.CANCELLED, "cancelled")):
        wanted, given = (rows[rows["kind"] == kind] for rows in events)
        if wanted.tobytes() != given.tobytes():
            yield _of_events(group, wanted, given)
    for table in TABLES:
        wanted, given = (
            rows_at(getattr(transcript, table), step) for transcript in (expected, actual)
        )
        if wanted.tobytes() != given.tobytes():
            yield _of_view(GROUP_OF_TABLE[table], wanted, given)


def _unequal(group: str, wanted: Any, given: Any) -> list[str]:
    """The columns in which two rows, or two tables of one length, differ."""
    columns = ((name, COLUMN_OF_FIELD.get(name, name)) for name in FIELDS[group])
    return [name for name, column in columns if (wanted[column] != given[column]).any()]


def _of_events(group: str, wanted: Rows, given: Rows) -> _Difference:
    shared = min(len(wanted), len(given))
    columns = _unequal(group, wanted[:shared], given[:shared])
    fields = [f"{group}.{name}" for name in columns] if len(wanted) == len(given) else []
    if not columns:
        how = "extra" if len(given) > len(wanted) else "missing" if len(given) else "none"
        return _Difference(how, fields or [group])
    row = int((wanted[:shared] != given[:shared]).argmax())
    first = _unequal(group, wanted[row], given[row]) or columns
    return _Difference(first[0], fields or [group])


def _of_view(group: str, wanted: Rows, given: Rows) -> _Difference:
    key = _KEYS.get(group, "lane")
    ours, theirs = (
        list(zip(rows["lane"].tolist(), rows[key].tolist(), strict=True))
        for rows in (wanted, given)
    )

    def id_of(place: tuple[int, int]) -> int | None:
        return place[1] if key == "id" else None

    if ours == theirs:
        row = int((wanted != given).argmax())
        fields = [f"{group}.{name}" for name in _unequal(group, wanted, given)]
        return _Difference(_unequal(group, wanted[row], given[row])[0], fields, id_of(ours[row]))
    for how, places, others in (("missing", ours, set(theirs)), ("extra", theirs, set(ours))):
        if place := next((place for place in places if place not in others), None):
            return _Difference(how, [group], id_of(place))
    return _Difference("sequence" if len(ours) == len(theirs) else "repeated", [group])
