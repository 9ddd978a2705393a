"""A case, one command at a time.

A case holds the books of its last command only. The earlier ones are played again on the reference.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from twinbook.engines.errors import InputError
from twinbook.engines.model.flow import Flow
from twinbook.engines.model.scope import fields_named
from twinbook.engines.reference.compiled.driver import ReferenceDriver
from twinbook.oracle.cases.case import Case
from twinbook.oracle.compare.answer import Answer, answer_at
from twinbook.oracle.explain.steps import Steps
from twinbook.oracle.explain.units import EngineUnits
from twinbook.oracle.report.ladders import Block, book_blocks, outcome_block

_FEWEST_STEPS, _MOST_STEPS = 10, 200
_ORDERS_READ = 300_000  # each step reads the whole book, which may hold an order for each command
_MOST_MARKUP = 6000  # lines and orders in one finding, which is about 600 kB
_FIELDS = fields_named("trade", "cancelled", "order", "level", "waiting")
_OUTCOME = ("outcome", "events")

_AGREED = (
    "No difference was seen here, in what the engine reports. Its own answer is not kept, "
    "so both sides show the reference's."
)
_RECORDED = "Both answers are as recorded in the case."
_CUT = "Both answers are as recorded, and the reference's is limited to what the engine reports."
_SILENT = "The case holds no answer from the engine to this command."
_DRIFTED = "The reference, shown here, no longer gives the answer stored in the case."
_EXCHANGE = (
    "An exchange is compared only after its last command. This is the plain reference, which has "
    "no balances, so it accepts orders that the exchange may reject as unfunded."
)


class Step(NamedTuple):
    number: int
    command: str
    result: str  # what the reference did
    blocks: Sequence[Block]
    note: str
    engine_pane: str  # recorded, assumed (to be the reference's) or blank

    @property
    def markup(self) -> int:
        cells = (line.reference for block in self.blocks for line in block.lines)
        return sum(2 + len(cell.labels if cell else ()) for cell in cells)


def steps_of(case: Case) -> list[Step]:
    """As many of the last steps as fit."""
    count = len(case.commands)
    wanted = min(max(_ORDERS_READ // count, _FEWEST_STEPS), _MOST_STEPS)
    words = Steps(case)
    last = _last_step(case, words)
    try:
        steps = [*_earlier_steps(case, words, max(0, count - wanted)), last]
    except InputError as error:
        return [last._replace(note=f"{last.note} The earlier steps cannot be played: {error}")]
    markup = sum(step.markup for step in steps)
    while markup > _MOST_MARKUP and len(steps) > _FEWEST_STEPS:
        markup -= steps.pop(0).markup
    return steps


def _earlier_steps(case: Case, words: Steps, start: int) -> Iterator[Step]:
    flow, driver = Flow.of(case.commands), ReferenceDriver()
    driver.reset(case.rules)
    if start:
        driver.play(flow[:start], np.zeros(start, np.bool_))
    for index in range(start, len(flow) - 1):
        transcript = driver.play(flow[index : index + 1], np.ones(1, np.bool_))
        answer = answer_at(transcript, 0, flow.symbols, _FIELDS)
        if any(answer[part] != case.expected["outcomes"][index][part] for part in _OUTCOME):
            note, pane = _DRIFTED, "blank"
        elif case.exchange:
            note, pane = _EXCHANGE, "blank"
        else:
            note, pane = _AGREED, "assumed"
        yield _step(case, words, index, answer, answer, note, pane)


def _last_step(case: Case, words: Steps) -> Step:
    index, whole = len(case.commands) - 1, case.last_answer
    if case.actual is None:
        return _step(
            case, words, index, whole, whole, _EXCHANGE if case.exchange else _SILENT, "blank"
        )
    note = _CUT if case.due else _RECORDED
    return _step(case, words, index, case.actual, dict(case.due or whole), note, "recorded")


def _step(
    case: Case,
    words: Steps,
    index: int,
    actual: Mapping[str, Any],
    expected: Answer,
    note: str,
    pane: str,
) -> Step:
    command = case.commands[index]
    ids = [event.get(key) for event in expected["events"] for key in ("id", "maker")]
    touched = {id for id in [getattr(command, "id", None), *ids] if isinstance(id, int)}
    ours, theirs = map(EngineUnits.of(case).answer, (actual, expected))
    blocks = [outcome_block(ours, theirs), *book_blocks(ours, theirs, command.symbol, touched)]
    return Step(index + 1, words.command(index), words.result(index), blocks, note, pane)
