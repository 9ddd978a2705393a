"""Says in one sentence what went wrong at a case's last command, and which rule that breaks.

Each module words one part of the answer, and says only what the two answers and the reference's
book show. The first part that differs gives the title, since the later ones follow from it.
"""

import contextlib

from twinbook.engines.errors import InputError
from twinbook.engines.model.events import Cause
from twinbook.oracle.cases.case import Case
from twinbook.oracle.explain import rulebook
from twinbook.oracle.explain.explanation import Explanation
from twinbook.oracle.explain.titles.cancels import wrong_cancel
from twinbook.oracle.explain.titles.failing_step import FailingStep
from twinbook.oracle.explain.titles.orders import wrong_order
from twinbook.oracle.explain.titles.outcomes import wrong_outcome
from twinbook.oracle.explain.titles.stops import wrong_firing
from twinbook.oracle.explain.titles.summaries import wrong_summary
from twinbook.oracle.explain.titles.trades import wrong_trade
from twinbook.oracle.explain.units import EngineUnits
from twinbook.oracle.explain.wording import VIEW_WORDS, counted

_PARTS = (wrong_outcome, wrong_firing, wrong_trade, wrong_cancel, wrong_order, wrong_summary)


def explain_difference(case: Case) -> Explanation:
    """For a case in which the engine answered, but not as the reference did."""
    command = EngineUnits.of(case).command(case.commands[-1])
    plain = f'the answer to "{command}" differs from the reference\'s'
    with contextlib.suppress(InputError):
        step = FailingStep(case)
        if step.actual != step.expected:
            if found := next(filter(None, (part(step) for part in _PARTS)), None):
                return found
            if step.actual["events"] != step.expected["events"]:
                plain = f"{step.after}, the trades and cancels came in the wrong order"
    return Explanation(plain, rulebook.EVENT_ORDER)


def explain_failure(case: Case, failed: str) -> Explanation:
    """For a case with no answer. `failed` says what the engine did, such as "crashed"."""
    try:
        step = FailingStep(case)
    except InputError:
        return Explanation(f"the engine {failed} on the last command", rulebook.ANSWERED)
    if view := VIEW_WORDS.get(case.failed_in):
        title = f"{step.after}, the engine {failed} when it was asked for {view}"
        return Explanation(title, rulebook.SUMMARIES)
    on = "on" if case.failed_in else "on or just after"
    effect = _effect(step)
    title = f"the engine {failed} {on} {step.subject}" + f", which should {effect}" * bool(effect)
    return Explanation(title, rulebook.ANSWERED)


def _effect(step: FailingStep) -> str:
    """What the reference does with the command, to follow "which should"."""
    order = step.order(step.id)
    if step.reason:
        ending = (
            None if order or step.id is None else step.history.ending(step.id, step.command.symbol)
        )
        return "be rejected" + (f" since that order is already {ending}" if ending else "")
    makers = {trade.maker for trade in step.trades}
    parts = []
    if makers and order:
        facing = sum(maker.remaining for maker in step.book.resting(order.side.opposite))
        whom = f"#{min(makers)}" if len(makers) == 1 else counted(len(makers), "order")
        parts += [f"trade with {whom}"]
        parts += [f"empty the {order.side.opposite} side"] * (step.traded(order.id) == facing)
    parts += [f"fire {counted(len(step.fired), 'stop')}"] * bool(step.fired)
    causes = {cancel.cause for cancel in step.cancels}
    is_left = step.history.aftermaths[len(step.case.commands) - 1].order is not None
    if Cause.SELF_TRADE in causes:
        parts += ["meet its owner's order"]
    elif Cause.UNFILLED in causes:
        parts += ["have the rest cancelled" if makers else "be cancelled unfilled"]
    elif Cause.EXPIRED in causes:
        parts += [f"expire {counted(len(step.cancels), 'order')}"]
    elif causes & {Cause.REDUCE, Cause.REPLACE} and not is_left:
        parts += ["remove all that is left of it"]
    elif makers and is_left:
        parts += ["then rest"]
    return " and ".join(filter(None, [", ".join(parts[:-1]), *parts[-1:]]))
