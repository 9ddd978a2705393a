"""An order that is wrong in the book, although the command's events were right."""

from collections import Counter

from twinbook.engines.model.commands import Cancel, Clock, Move, Order, Reduce, Replace, Symbol
from twinbook.engines.model.events import Cause
from twinbook.oracle.compare.answer import Row
from twinbook.oracle.explain import rulebook
from twinbook.oracle.explain.explanation import Explanation, Rule
from twinbook.oracle.explain.titles.cancels import not_cancelled, wrongly_cancelled
from twinbook.oracle.explain.titles.failing_step import FailingStep
from twinbook.oracle.explain.wording import counted

_VIEWS = {"orders": "in the book", "waiting": "among the stops", "lookups": "found by a lookup"}


def wrong_order(step: FailingStep) -> Explanation | None:
    for table, view in _VIEWS.items():
        ours, theirs = step.rows(table)
        if ours != theirs:
            has_ids = all("id" in row for row in (*ours, *theirs))
            found = _difference(step, ours, theirs, view) if has_ids else None
            title = f"{step.after}, the orders {view} differ from the reference's"
            return found or Explanation(title, rulebook.CONSERVED)
    return None


def _key(row: Row) -> tuple[Symbol, int]:
    return row["symbol"], row["id"]


def _difference(
    step: FailingStep, ours: list[Row], theirs: list[Row], view: str
) -> Explanation | None:
    listed, due = ({_key(row): row for row in rows} for rows in (ours, theirs))
    if len(listed) < len(ours):
        (_, id), _ = Counter(map(_key, ours)).most_common(1)[0]
        return Explanation(f"{step.after}, #{id} is {view} twice", rulebook.RESTS_ONCE)
    if missing := [row for key, row in due.items() if key not in listed]:
        return _missing(step, missing, view)
    if extra := [row for key, row in listed.items() if key not in due]:
        return _extra(step, extra[0], view)
    if changed := next((key for key in due if listed[key] != due[key]), None):
        return _changed(step, listed[changed], due[changed])
    swapped = (pair for pair in zip(ours, theirs, strict=False) if pair[0] != pair[1])
    return next((_out_of_order(step, *pair) for pair in swapped), None)


def _missing(step: FailingStep, rows: list[Row], view: str) -> Explanation:
    symbol, id = _key(row := rows[0])
    command, order, name = step.command, step.order(id, symbol), step.name_of(id, symbol)
    is_here = symbol == command.symbol
    left = f"remaining {step.qty(row['qty'])}" if "qty" in row else "remainder"
    if isinstance(command, Clock) and not step.events("cancelled")[1] and order:
        return wrongly_cancelled(step, id, symbol, Cause.EXPIRED)
    if is_here and id in step.fired:
        title = f"{name} should have fired and come to rest, but is not {view}"
        return Explanation(title, rulebook.STOP_FIRES)
    if is_here and id == step.id and not step.traded(id):
        if not isinstance(command, Order):
            return Explanation(f"{step.after}, the order is no longer {view}", _rule_of(step))
        if command.min_qty and not step.events("cancelled")[1]:
            return Explanation(
                f"{name} reached no order, but is not {view}", rulebook.MIN_QTY_RESTS
            )
        rule = rulebook.STOP_FIRES if "stop" in row else rulebook.RESTS
        waits = "wait" if "stop" in row else f"rest at {step.price(command.price or 0)}"
        return Explanation(f"{name} should {waits}, but is not {view}", rule)
    if is_here and id == step.id:
        return Explanation(f"{step.after}, its own {left} is not {view}", rulebook.RESTS)
    if is_here and step.traded(id):
        return Explanation(f"{step.after}, the {left} of #{id} is not {view}", rulebook.KEEPS_PLACE)
    own = step.before(step.id) or step.order(step.id)
    is_alongside = is_here and own and order and (own.side, own.price) == (order.side, order.price)
    name += " at the same price" * bool(is_alongside)
    name += f" and {counted(len(rows) - 1, 'more order')} are" if len(rows) > 1 else " is"
    return Explanation(f"{step.after}, {name} no longer {view}", rulebook.CONSERVED)


def _extra(step: FailingStep, row: Row, view: str) -> Explanation:
    symbol, id = _key(row)
    size = f", with a quantity of {step.qty(row['qty'])}" if "qty" in row else ""
    for cancel in reversed(step.cancels):
        if cancel.id == id and symbol == (
            step.command.symbol if cancel.symbol is None else cancel.symbol
        ):
            if view != _VIEWS["lookups"]:
                return not_cancelled(step, cancel)
            title = f"{step.after}, the cancelled #{id} is still {view}"
            return Explanation(title, rulebook.of_cause(cancel.cause, step.rules))
    if symbol == step.command.symbol and step.traded(id):
        rule = rulebook.POSITIVE if row.get("qty", 1) <= 0 else rulebook.CONSERVED
        return Explanation(f"{step.after}, the finished #{id} is still {view}{size}", rule)
    if order := step.order(id, symbol):
        rule = rulebook.CONSERVED if order.stop is None else rulebook.STOP_FIRES
        return Explanation(f"{step.after}, {step.name(order)} is wrongly {view}", rule)
    if ending := step.history.ending(id, symbol):
        return Explanation(f"{step.after}, the {ending} #{id} is {view} again", rulebook.CONSERVED)
    title = f"{step.after}, #{id} is {view}, although no command placed it there"
    return Explanation(title, rulebook.CONSERVED)


def _rule_of(step: FailingStep) -> Rule:
    """The rule for what the command does to its own order."""
    if isinstance(step.command, Replace) and (order := step.before(step.id)) and order.traded:
        return rulebook.convention("replace_qty", step.rules)
    if isinstance(step.command, Replace | Move):
        return rulebook.REPLACE
    rules = {Reduce: rulebook.REDUCE, Cancel: rulebook.CANCEL, Order: rulebook.RESTS}
    return rules.get(type(step.command), rulebook.CONSERVED)


def _changed(step: FailingStep, got: Row, due: Row) -> Explanation | None:
    symbol, id = _key(due)
    is_own = (symbol, id) == (step.command.symbol, step.id)
    name, before = "it" if is_own else f"#{id}", step.before(id, symbol)
    rule = _rule_of(step) if is_own else rulebook.CONSERVED
    if not (column := next((c for c in (*due, *got) if got.get(c) != due.get(c)), None)):
        return None
    ours, theirs = (step.units.column(column, row.get(column)) for row in (got, due))
    if column == "qty":
        is_unchanged = before is not None and got.get("qty") == before.remaining
        title = f"{step.after}, {name} {'still ' * is_unchanged}has {ours} left instead of {theirs}"
        return Explanation(title, rulebook.KEEPS_PLACE if step.traded(id) and not is_own else rule)
    if column == "price" and before and before.stop is not None:
        at = f"its stop price of {ours}" if got.get("price") == before.stop else ours
        title = f"the fired {step.name(before)} rests at {at}, instead of its limit of {theirs}"
        return Explanation(title, rulebook.RESTS)
    if column == "price":
        return Explanation(f"{step.after}, {name} rests at {ours} instead of {theirs}", rule)
    if column == "hidden" and "qty" in due:
        ours, theirs = (step.qty(due["qty"] - row.get("hidden", 0)) for row in (got, due))
        rules = {Reduce: rulebook.ICEBERG_REDUCE, Replace: rulebook.ICEBERG_REPLACE}
        rule = rules.get(type(step.command), rulebook.ICEBERG_SHOWS)
        title = f"{step.after}, {name} shows {ours} instead of {theirs}"
        return Explanation(title, rule if is_own else rulebook.ICEBERG_SHOWS)
    ours, theirs = ("none" if value is None else value for value in (ours, theirs))
    label = "stop price" if column == "stop" else column
    title = f"{step.after}, the {label} of #{id} is {ours} instead of {theirs}"
    return Explanation(title, rulebook.KEEPS_TERMS)


def _out_of_order(step: FailingStep, got: Row, due: Row) -> Explanation | None:
    first, second = (step.order(row["id"], row["symbol"]) for row in (got, due))
    if not (first and second) or (got["symbol"], got["side"]) != (due["symbol"], due["side"]):
        return None
    is_new = first.id == step.id and isinstance(step.command, Order)
    opening = f"the new {step.name(first)}" if is_new else f"{step.after}, #{first.id}"
    if "stop" in due:
        title = f"{opening} is listed before #{second.id}, which is nearer to firing or earlier"
        return Explanation(title, rulebook.STOP_FIRES)
    if first.limit != second.limit:
        title = (
            f"{opening} at {step.price(first.limit)} stands ahead of #{second.id} at the better "
            f"price of {step.price(second.limit)}"
        )
        return Explanation(title, rulebook.PRICE_PRIORITY)
    title, ids = f"{opening} stands ahead of #{second.id} in the queue", (first.id, second.id)
    if step.id in ids and isinstance(step.command, Replace | Move):
        return Explanation(title, rulebook.convention("replace_priority", step.rules))
    if step.id in ids and isinstance(step.command, Reduce):
        return Explanation(title, rulebook.REDUCE)
    if any(each.display is not None and step.traded(each.id) for each in (first, second)):
        return Explanation(title, rulebook.convention("iceberg_refill", step.rules))
    if second.id != step.id and step.traded(second.id):
        title = f"{step.after}, #{second.id} lost its place in the queue to #{first.id}"
        return Explanation(title, rulebook.KEEPS_PLACE)
    if second.placement < first.placement:
        title += f", although #{second.id} was earlier at the same price"
    return Explanation(title, rulebook.TIME_PRIORITY)
