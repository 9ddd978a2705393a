"""A command that was wrongly accepted or rejected."""

from twinbook.engines.model.commands import Cancel, Clock, Move, Order, Reduce, Replace
from twinbook.engines.model.events import Reason
from twinbook.engines.model.rules import LARGEST
from twinbook.engines.model.terms import TERMS, Unit
from twinbook.engines.reference.state import within
from twinbook.oracle.explain import rulebook
from twinbook.oracle.explain.explanation import Explanation, Rule
from twinbook.oracle.explain.titles.failing_step import FailingStep
from twinbook.oracle.explain.wording import reason_words


def wrong_outcome(step: FailingStep) -> Explanation | None:
    said, expected = step.actual["outcome"], step.expected["outcome"]
    if step.reason is None:
        return _wrongly_rejected(step, said) if said != expected else None
    subject, why, rule = _why_rejected(step)
    effect = _effect(step)
    if said == "accepted":
        title = f"{subject} was accepted" + f" and {effect}" * bool(effect)
        return Explanation(title + f", although {why}" * bool(why), rule)
    if said == "unsaid":
        title = f"{subject} {effect or 'changed the book'}, but should have been rejected"
        return Explanation(title + f": {why}" * bool(why), rule)
    if said != expected and said == Reason.UNKNOWN_ORDER and step.before(step.id):
        return _wrongly_rejected(step, said)
    if said != expected:
        title = f"{subject} was {reason_words(said)}, but should be {reason_words(expected)}"
        return Explanation(title, rulebook.REASON_ORDER)
    title = f"{step.subject} was rightly rejected, but it {effect or 'changed the book'}"
    return Explanation(title, rulebook.REJECTED)


def _effect(step: FailingStep) -> str:
    """What the engine did, where the reference did nothing."""
    if trades := step.events("trade")[0]:
        return "traded" + (f" with #{trades[0]['maker']}" if "maker" in trades[0] else "")
    for table in ("orders", "waiting", "lookups"):
        ours, theirs = ({row.get("id") for row in rows} for rows in step.rows(table))
        if gone := sorted(id for id in theirs - ours if id is not None):
            is_own = gone[0] == step.id and not isinstance(step.command, Order)
            return "removed the order" if is_own else f"removed #{gone[0]}"
    return ""


def _why_rejected(step: FailingStep) -> tuple[str, str, Rule]:
    """The command, a clause on why the reference rejects it, and the rule."""
    command, order = step.command, step.order(step.id)
    if step.reason == Reason.UNKNOWN_ORDER and step.id is not None:
        verb = type(command).__name__.lower()
        if order:
            why = f"the order belongs to owner {order.owner}"
            subject = f"a {verb} of #{order.id} by owner {getattr(command, 'owner', None)}"
            return subject, why, rulebook.OTHER_OWNER
        if ending := step.history.ending(step.id, command.symbol):
            ending = "already " * (ending == "cancelled") + ending
            return f"a {verb} of the {ending} order #{step.id}", "", rulebook.NOT_RESTING
        if any(book.find(step.id) for book in step.history.state.books.values()):
            return f"a {verb} of #{step.id}", "that order is in another symbol", rulebook.SYMBOLS
        return f"a {verb} of #{step.id}", "no order has had that id", rulebook.NOT_RESTING
    if step.reason == Reason.DUPLICATE_ID and (first := step.before(step.id)):
        why = f"the first was still {'resting' if first.stop is None else 'a waiting stop'}"
        rule = rulebook.convention("duplicate_id", step.rules)
        return f"a second order with the id #{step.id}", why, rule
    if step.reason == Reason.WOULD_CROSS:
        return step.subject, "it would cross the book", rulebook.POST_ONLY
    if step.reason == Reason.OVER_RESERVE and order and order.reserve is not None:
        why = f"that is above its reserve of {step.price(order.reserve)}"
        return step.subject, why, rulebook.RESERVE
    return step.subject, *_why_invalid(step)


def _why_invalid(step: FailingStep) -> tuple[str, Rule]:
    command, rules, clock = step.command, step.rules, step.history.state.clock
    if isinstance(command, Clock):
        return f"the time was already {clock}", rulebook.CLOCK
    for term in TERMS:
        value = getattr(command, term.name, None)
        if value is not None and term.unit in (Unit.ID, Unit.TICKS, Unit.LOTS, Unit.TIME):
            low, high = term.range(rules)
            low -= term.name == "qty" and isinstance(command, Replace)
            if not low <= value <= high:
                side, bound = ("below", low) if value < low else ("above", high)
                shown, bound = (step.units.term(term, each) for each in (value, bound))
                label = "quantity" if term.name == "qty" else term.label
                return f"its {label} of {shown} is {side} {bound}", rulebook.RANGES
    order, before = step.order(step.id), step.before(step.id)
    if not order:
        return "it is invalid", rulebook.VALID
    if isinstance(command, Reduce):
        why = f"only {step.qty(order.remaining)} remained"
        return why, rulebook.convention("over_reduce", rules)
    if isinstance(command, Replace | Move) and order.stop is not None:
        return "the stop was still waiting", rulebook.STOP_AMENDED
    if order.remaining <= 0:
        return "it leaves nothing", rulebook.convention("replace_to_zero", rules)
    freed = before.remaining if before and not isinstance(command, Order) else 0
    if order.stop is None and step.book.total(order.side) - freed + order.remaining > LARGEST:
        return "it takes its side's total past 2^63-1 lots", rulebook.NO_WRAPPING
    if order.expires is not None and order.expires <= clock:
        return f"it expires at {order.expires}, and the time was already {clock}", rulebook.CLOCK
    last = step.book.last_trade
    if rules.stop_on_entry == "reject" and order.stop is not None and last is not None:
        why = f"the last trade, at {step.price(last)}, had already reached its stop price"
        if within(order.side, order.stop, last):
            return why, rulebook.convention("stop_on_entry", rules)
    return "its terms do not go together", rulebook.TERMS


def _wrongly_rejected(step: FailingStep, said: str) -> Explanation:
    why, rule = _why_accepted(step, said)
    return Explanation(f"{step.subject} was {reason_words(said)}, although {why}", rule)


def _why_accepted(step: FailingStep, said: str) -> tuple[str, Rule]:
    command, before, order = step.command, step.before(step.id), step.order(step.id)

    def may_be(reason: Reason) -> bool:
        return said in (reason, "rejected")

    if isinstance(command, Order) and may_be(Reason.DUPLICATE_ID):
        if before:
            return "a duplicate id may trade", rulebook.convention("duplicate_id", step.rules)
        if ending := step.history.ending(command.id, command.symbol):
            was = "had expired" if ending == "expired" else f"had been {ending}"
            return f"its id was free again: the earlier #{command.id} {was}", rulebook.FREE_ID
        if said == Reason.DUPLICATE_ID:
            return "no order has had that id", rulebook.FREE_ID
    if order and order.post_only and said == Reason.WOULD_CROSS:
        return "it would not have crossed the book", rulebook.POST_ONLY
    if isinstance(command, Order) or not (before and order):
        return "it is valid", rulebook.VALID
    if isinstance(command, Reduce) and command.qty > before.remaining and may_be(Reason.INVALID):
        return "it should remove the order", rulebook.convention("over_reduce", step.rules)
    if order.remaining <= 0 and may_be(Reason.INVALID):
        return "it should cancel the order", rulebook.convention("replace_to_zero", step.rules)
    if not may_be(Reason.UNKNOWN_ORDER):
        return "it is valid", rulebook.VALID
    state = "resting" if before.stop is None else "waiting"
    rule = rulebook.CANCEL if isinstance(command, Cancel) else rulebook.VALID
    return f"the order was {state} {step.place_in_queue}".rstrip(), rule
