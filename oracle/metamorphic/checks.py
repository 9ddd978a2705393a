"""Holds the reference to each relation, and both engines to splitting a batch.

An engine that agrees with the reference on a flow and on its image inherits the result. Only how
it takes its commands, in one batch or in several, is its own affair.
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
from twinbook.oracle.compare.comparison import Comparison, Divergence, Round
from twinbook.oracle.compare.difference import first_difference
from twinbook.oracle.compare.mismatches import mismatches
from twinbook.oracle.metamorphic.relations import RELATIONS, Relation

METAMORPHIC = "metamorphic"
SPLIT = "split"


class Breach(NamedTuple):
    step: int
    relation: str
    words: list[str]

    def divergence(self) -> Divergence:
        """The relation is its site, so shrinking keeps to it and triage tells relations apart."""
        cause = EngineFailure(METAMORPHIC, self.step, self.words[0], site=self.relation)
        return Divergence(self.step, METAMORPHIC, self.step, cause)


def check_relations(comparison: Comparison, flow: Flow, rules: Rules) -> Breach | None:
    """The earliest breach. The book is looked at after every command, so keep the flow short."""
    reference, breaches = ReferenceDriver(), []
    for name, relation in RELATIONS.items():
        steps = np.flatnonzero(relation.holds_for(flow.rows, rules))
        if len(steps):
            kept = flow.with_rows(picked(flow.rows, steps))
            # With some commands dropped, a replace may blow up an iceberg not meant for it.
            with contextlib.suppress(EventFlood):
                breach = _transformed(reference, name, relation, kept, rules)
                breaches.append(breach and breach._replace(step=int(steps[breach.step])))
    # Each batch ends with a look, and there are many.
    with comparison.ignoring(comparison.slow_views):
        breaches.append(_split(reference, flow, rules) or _split_engine(comparison, flow, rules))
    return min(filter(None, breaches), key=lambda breach: breach.step, default=None)


def _played(reference: ReferenceDriver, flow: Flow) -> Transcript:
    """A copy, which outlasts the next play."""
    said = reference.play(flow, np.ones(len(flow), np.bool_))
    return Transcript._make(rows.view(np.uint8).copy().view(rows.dtype) for rows in said)


def _transformed(
    reference: ReferenceDriver, name: str, relation: Relation, flow: Flow, rules: Rules
) -> Breach | None:
    reference.reset(rules)
    due = relation.due(_played(reference, flow))
    image, image_rules = relation.image(flow.with_rows(flow.rows.copy()), rules)
    reference.reset(image_rules)
    heard = relation.heard(_played(reference, image), flow)
    return _breach(name, relation.words, flow, due, heard)


def _breach(name: str, how: str, flow: Flow, due: Transcript, heard: Transcript) -> Breach | None:
    difference = first_difference(due, heard)
    if difference is None:
        return None
    answers = (answer_at(said, difference.step, flow.symbols) for said in (heard, due))
    words = [mismatch.worded("reference", "due") for mismatch in mismatches(*answers)]
    title = f"relation {name}: {how}, the reference contradicts its own answer"
    return Breach(difference.step, name, [title, *words])


def _splittings(length: int) -> Iterator[list[tuple[int, int]]]:
    """A cut after every command, and then batches of 2, 3, 4 and so on."""
    yield list(pairwise(range(length + 1)))
    cuts = np.cumsum(np.arange(2, length + 2))
    yield list(pairwise([0, *cuts[cuts < length].tolist(), length]))


def _split(reference: ReferenceDriver, flow: Flow, rules: Rules) -> Breach | None:
    reference.reset(rules)
    whole = _played(reference, flow)
    for batches in _splittings(len(flow)):
        reference.reset(rules)
        pieces: list[list[bytes]] = []
        for start, end in batches:
            said = reference.play(flow[start:end], np.ones(end - start, np.bool_))
            for table in LAYOUTS:
                getattr(said, table)["step"] += start
            pieces.append([rows.tobytes() for rows in said])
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
            if found := played.divergence:
                step, words = start + found.step, _engine_words(comparison, played, found)
                if comparison.check(flow[: step + 1], rules):
                    return None  # it is wrong in one batch too, which is an ordinary finding
                title = (
                    f"relation {SPLIT}: the engine is right in one batch, but not when a batch "
                    f"begins at command {start + 1}"
                )
                return Breach(step, SPLIT, [title, *words])
    return None


def _engine_words(comparison: Comparison, played: Round, found: Divergence) -> list[str]:
    if played.actual is None:
        return [
            f"{found.kind}: {found.engine_failure.summary}" if found.engine_failure else found.kind
        ]
    due, heard = (
        answer_at(said, found.step, played.flow.symbols, comparison.projection.fields)
        for said in comparison.projection.cut(played.expected, played.actual)
    )
    return [mismatch.worded(comparison.subject.label) for mismatch in mismatches(heard, due)]
