"""A quantity that should have left the book untraded and did not, or the reverse."""

from twinbook.engines.model.commands import Order, Symbol, TimeInForce
from twinbook.engines.model.events import Cancelled, Cause
from twinbook.oracle.compare.answer import Row
from twinbook.oracle.explain import rulebook
from twinbook.oracle.explain.explanation import Explanation
from twinbook.oracle.explain.titles.failing_step import FailingStep, first_unequal


def wrong_cancel(step: FailingStep) -> Explanation | None:
    ours, theirs = step.events("cancelled")
    if (index := first_unequal(ours, theirs)) is None:
        return None
    got, wanted = (rows[index] if index < len(rows) else None for rows in (ours, theirs))
    due = step.cancels[index] if wanted and len(theirs) == len(step.cancels) else None
    ids = [[(row.get("id"), row.get("symbol")) for row in rows[index:]] for rows in (ours, theirs)]
    if got and due and ids[0][0] == ids[1][0]:
        return _wrong_details(step, got, due)
    if due and ids[1][0] not in ids[0]:
        if not step.book_agrees:
            return not_cancelled(step, due)
        title = f"{step.after}, the book is right, but the cancel of #{due.id} was not reported"
        return Explanation(title, rulebook.CANCELS)
    if got and "id" in got and ids[0][0] not in ids[1]:
        if step.book_agrees:
            title = (
                f"{step.after}, the book is right, but an extra cancel of #{got['id']} was reported"
            )
            return Explanation(title, rulebook.CANCELS)
        return wrongly_cancelled(step, got["id"], got.get("symbol"), got.get("cause"))
    if got and due and "id" in got:
        verb = "expired" if due.cause is Cause.EXPIRED else "was cancelled"
        title = f"{step.after}, #{got['id']} {verb} before #{due.id}"
        if due.cause in (Cause.EXPIRED, Cause.CLEAR):
            rule = rulebook.EXPIRY_ORDER if due.cause is Cause.EXPIRED else rulebook.CANCELS
            return Explanation(f"{title}, which was placed earlier", rule)
        return Explanation(f"{title}, and not after it", rulebook.CANCELS)
    return Explanation(f"{step.after}, the cancels differ from the reference's", rulebook.CANCELS)


def _wrong_details(step: FailingStep, got: Row, due: Cancelled) -> Explanation:
    name, order = step.name_of(due.id, due.symbol), step.order(due.id, due.symbol)
    if got.get("qty", due.qty) == due.qty:
        title = f"the cancel of {name} has the cause {got.get('cause')}, instead of {due.cause}"
        return Explanation(title, rulebook.CANCELS)
    size, should = step.qty(got["qty"]), step.qty(due.qty)
    if due.cause is Cause.SELF_TRADE:
        title = f"self-trade prevention cancelled {size} of {name}, where it should cancel {should}"
        is_iceberg = order is not None and order.display is not None
        rule = (
            rulebook.ICEBERG_SELF_TRADE if is_iceberg else rulebook.of_cause(due.cause, step.rules)
        )
        return Explanation(title, rule)
    title = f"{step.after}, {size} of #{due.id} was reported as cancelled, instead of {should}"
    return Explanation(title, rulebook.CANCELS)


def not_cancelled(step: FailingStep, due: Cancelled) -> Explanation:
    name, order = step.name_of(due.id, due.symbol), step.order(due.id, due.symbol)
    rule, row = rulebook.of_cause(due.cause, step.rules), step.engine_row(due.id, due.symbol)
    if due.cause is Cause.EXPIRED and order:
        time = getattr(step.command, "time", None)
        when = "reached exactly" if time == order.expires else "passed"
        name += ", which had been amended," * step.was_amended(due.id, due.symbol)
        name = "the waiting " * (order.stop is not None) + name
        title = f"{name} did not expire when the clock {when} its expiry time of {order.expires}"
    elif due.cause is Cause.UNFILLED and order:
        fate = "stays in the book" if row else "was not cancelled"
        title = f"the unfilled {step.qty(due.qty)} of {name} {fate}"
        if isinstance(step.command, Order) and due.id == step.id and step.before(due.id):
            title = (
                f"a second order with the id #{due.id} was not cancelled, but came to rest"
                if row
                else title
            )
            rule = rulebook.convention("duplicate_id", step.rules)
        elif order.tif is TimeInForce.FOK:
            rule = rulebook.FOK
        elif order.tif is TimeInForce.GTC:
            rule = rulebook.MIN_QTY if order.min_qty else rulebook.NO_WRAPPING
    elif due.cause is Cause.SELF_TRADE:
        title = f"{name} should have been cancelled to prevent a self-trade, but was not"
    else:
        title = f"{step.after}, #{due.id} " + (
            "is still in the book" if row else "was not cancelled"
        )
    return Explanation(title, rule)


def wrongly_cancelled(
    step: FailingStep, id: int, symbol: Symbol | None, cause: str | None
) -> Explanation:
    name, order = step.name_of(id, symbol), step.order(id, symbol)
    if order and cause == Cause.EXPIRED:
        why = "it has no expiry" if order.expires is None else f"it expires at {order.expires}"
        places = step.history.accepted(id, step.command.symbol if symbol is None else symbol)
        earlier = [each for each in places if isinstance(each, Order)][:-1]
        if any(each.expires is not None for each in earlier):
            why += "; an earlier order with its id had one"
        return Explanation(f"{name} expired, although {why}", rulebook.EXPIRES)
    if order and cause == Cause.SELF_TRADE:
        title = f"self-trade prevention cancelled {name}, which it should have left alone"
        return Explanation(title, rulebook.convention("self_trade", step.rules))
    if order and id == step.id and order.min_qty and not step.trades:
        title = f"{name}, with a minimum quantity, was cancelled although it reached no order"
        return Explanation(title, rulebook.MIN_QTY_RESTS)
    if order and id == step.id and isinstance(step.command, Order):
        ending = None if step.before(id) else step.history.ending(id, step.command.symbol)
        if ending and step.rules.duplicate_id == "match_only":
            title = f"{name} was cancelled instead of resting, although its id was free again"
            return Explanation(f"{title}: the earlier #{id} was {ending}", rulebook.FREE_ID)
        return Explanation(
            f"what was left of {name} was cancelled instead of resting", rulebook.RESTS
        )
    return Explanation(f"{step.after}, {name} was wrongly cancelled", rulebook.CONSERVED)
