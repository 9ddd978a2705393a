"""Checks each relation on the compiled twin, and checks that batching changes neither engine.

An engine that agrees with the reference on a flow and on the changed flow keeps the relation too.
So the only check that the engine needs is that its answers do not depend on the batches.
"""

import contextlib
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from twinbook.engines.compiled.records import picked
from twinbook.engines.driver import EngineFailure
from twinbook.engines.errors import EventFlood
from twinbook.engines.model.flow import Flow
from twinbook.engines.model.rules import Rules
from twinbook.engines.model.transcript import LAYOUTS, Transcript
from twinbook.engines.reference.compiled.driver import ReferenceDriver
from twinbook.oracle.compare.answer import answer_at
from twinbook.oracle.compare.authority import authoritative_answer
from twinbook.oracle.compare.comparison import Comparison, Divergence
from twinbook.oracle.compare.difference import first_difference
from twinbook.oracle.compare.failure import describe
from twinbook.oracle.compare.mismatches import mismatches
from twinbook.oracle.metamorphic.relations import RELATIONS, Relation

METAMORPHIC = "metamorphic"
SPLIT = "split"


class Breach(NamedTuple):
    """A relation that does not hold at a step."""

    step: int
    relation: str
    words: list[str]

    def divergence(self) -> Divergence:
        """The relation serves as the site, so that shrinking and triage tell relations apart."""
        cause = EngineFailure(METAMORPHIC, self.step, self.words[0], site=self.relation)
        return Divergence(self.step, METAMORPHIC, self.step, cause)


def check_relations(comparison: Comparison, flow: Flow, rules: Rules) -> Breach | None:
    """The first broken relation. Keep the flow short: every command is followed by a snapshot."""
    reference, breaches = ReferenceDriver(), []
    for name, relation in RELATIONS.items():
        steps = np.flatnonzero(relation.holds_for(flow.rows, rules))
        if len(steps):
            kept = flow.with_rows(picked(flow.rows, steps))
            # With some commands dropped, a replace may enlarge an iceberg into millions of trades.
            with contextlib.suppress(EventFlood):
                breach = _transformed(reference, name, relation, kept, rules)
                breaches.append(breach and breach._replace(step=int(steps[breach.step])))
    # Each of the many batches ends with a snapshot, so slow views are left out.
    with comparison.ignoring([*comparison.ignored, *comparison.slow_views]):
        breaches.append(_split(reference, flow, rules) or _split_engine(comparison, flow, rules))
    return min(filter(None, breaches), key=lambda breach: breach.step, default=None)


def _played(reference: ReferenceDriver, flow: Flow, rules: Rules) -> Transcript:
    """The flow's transcript from empty books, copied so that it stays valid after the next run."""
    reference.reset(rules)
    answers = reference.play(flow, np.ones(len(flow), np.bool_))
    return Transcript._make(rows.view(np.uint8).copy().view(rows.dtype) for rows in answers)


def _transformed(
    reference: ReferenceDriver, name: str, relation: Relation, flow: Flow, rules: Rules
) -> Breach | None:
    expected = relation.change_answer(_played(reference, flow, rules))
    changed = relation.change_flow(flow.with_rows(flow.rows.copy()), rules)
    actual = relation.relevant_part(_played(reference, *changed), flow)
    return _breach(name, relation.words, flow, expected, actual)


def _breach(
    name: str, how: str, flow: Flow, expected: Transcript, actual: Transcript
) -> Breach | None:
    difference = first_difference(expected, actual)
    if difference is None:
        return None
    answers = (answer_at(each, difference.step, flow.symbols) for each in (actual, expected))
    lines = [mismatch.worded("reference", "expected") for mismatch in mismatches(*answers)]
    title = f"relation {name}: {how}, the reference contradicts its own answer"
    return Breach(difference.step, name, [title, *lines])


def _splittings(length: int) -> Iterator[list[tuple[int, int]]]:
    """Batches of one command each, and then batches of 2, 3, 4 and so on."""
    yield list(pairwise(range(length + 1)))
    cuts = np.cumsum(np.arange(2, length + 2))
    yield list(pairwise([0, *cuts[cuts < length].tolist(), length]))


def _split(reference: ReferenceDriver, flow: Flow, rules: Rules) -> Breach | None:
    whole = _played(reference, flow, rules)
    for batches in _splittings(len(flow)):
        reference.reset(rules)
        pieces: list[list[bytes]] = []
        for start, end in batches:
            answers = reference.play(flow[start:end], np.ones(end - start, np.bool_))
            for table in LAYOUTS:
                getattr(answers, table)["step"] += start
            pieces.append([rows.tobytes() for rows in answers])
        joined = Transcript._make(
            np.frombuffer(bytearray().join(parts), rows.dtype)
            for rows, *parts in zip(whole, *pieces, strict=True)
        )
        if breach := _breach(SPLIT, "in several batches", flow, whole, joined):
            return breach
    return None


def _split_engine(comparison: Comparison, flow: Flow, rules: Rules) -> Breach | None:
    if comparison.subject.scope.replays:
        return None  # it is given each flow whole, however that is split
    for batches in _splittings(len(flow)):
        comparison.reset(rules)
        for start, end in batches:
            (played,) = comparison.rounds(flow[start:end])
            if not played.divergence:
                continue
            failing = flow[: start + played.divergence.step + 1]
            expected = authoritative_answer(failing, rules)
            lines = describe(comparison, played, failing, rules, expected).mismatches
            if comparison.check(failing, rules):
                return None  # it is wrong in one batch too, which is an ordinary finding
            title = (
                f"relation {SPLIT}: the engine is right in one batch, but not when a batch "
                f"begins at command {start + 1}"
            )
            return Breach(len(failing) - 1, SPLIT, [title, *lines])
    return None
