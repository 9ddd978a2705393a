"""A wrong level, best price or side total."""

from twinbook.engines.model.commands import Side, Symbol
from twinbook.oracle.compare.answer import Row
from twinbook.oracle.explain import rulebook
from twinbook.oracle.explain.explanation import Explanation
from twinbook.oracle.explain.titles.failing_step import FailingStep, first_unequal
from twinbook.oracle.explain.wording import counted

_BEST = {Side.BUY: "best bid", Side.SELL: "best ask"}


def wrong_summary(step: FailingStep) -> Explanation | None:
    for table, difference in (("levels", _level), ("bests", _best), ("totals", _total)):
        ours, theirs = step.rows(table)
        for symbol, side in dict.fromkeys((row["symbol"], row["side"]) for row in (*theirs, *ours)):
            got, due = (_lane(rows, symbol, side) for rows in (ours, theirs))
            if got != due:
                words = difference(step, side, got, due)
                words += f" in symbol {symbol}" * (symbol != step.command.symbol)
                words += ", although the orders are right" * ("orders" in step.actual)
                return Explanation(f"{step.after}, {words}", rulebook.SUMMARIES)
    return None


def _lane(rows: list[Row], symbol: Symbol, side: str) -> list[Row]:
    return [row for row in rows if (row["symbol"], row["side"]) == (symbol, side)]


def _sizes(step: FailingStep, got: Row, due: Row) -> str:
    if got.get("total") != due.get("total"):
        return f"is {step.qty(got.get('total', 0))} instead of {step.qty(due.get('total', 0))}"
    return f"counts {counted(got.get('count', 0), 'order')} instead of {due.get('count', 0):,}"


def _level(step: FailingStep, side: str, ours: list[Row], theirs: list[Row]) -> str:
    if not all("price" in row for row in (*ours, *theirs)):
        return f"the {side} depth differs from the reference's"
    listed, due = ({row["price"]: row for row in rows} for rows in (ours, theirs))
    missing = [step.price(price) for price in due if price not in listed]
    extra = [price for price in listed if price not in due]
    if missing and extra:
        return f"the {side} depth has a level at {step.price(extra[0])}, and none at {missing[0]}"
    if missing:
        lost = sum(row.get("total", 0) for price, row in due.items() if price not in listed)
        for price, row in listed.items():
            if len(missing) == 1 and 0 < lost == row.get("total", 0) - due[price].get("total", 0):
                where = f"in the level at {step.price(price)}"
                return f"the {side} depth counts the orders at {missing[0]} {where}"
        return f"the {side} depth has no level at {missing[0]}"
    if extra:
        is_old = any(order.price == extra[0] for order in step.book.resting(Side(side)))
        level = "an empty level" if listed[extra[0]].get("total") == 0 else "a level"
        where = f"at {step.price(extra[0])}, where nothing rests"
        return f"the {side} depth {'still ' * is_old}has {level} {where}"
    for price, row in due.items():
        if listed[price] != row:
            return f"the {side} depth at {step.price(price)} {_sizes(step, listed[price], row)}"
    if len(ours) != len(theirs):
        return f"the {side} depth lists one price twice"
    index = first_unequal(ours, theirs) or 0
    first, second = (step.price(rows[index]["price"]) for rows in (ours, theirs))
    return f"the {side} depth lists {first} before the better price of {second}"


def _best(step: FailingStep, side: str, ours: list[Row], theirs: list[Row]) -> str:
    got, due = (rows[0].get("price") if rows else None for rows in (ours, theirs))
    name = _BEST[Side(side)]
    if got is None:
        return f"there is no {name}" + (
            "" if due is None else f", where it should be {step.price(due)}"
        )
    prices = [order.limit for order in step.book.resting(Side(side))]
    is_stale = got == (max if side == Side.BUY else min)(prices, default=None)
    should = "but that side is empty" if due is None else f"instead of {step.price(due)}"
    return f"the {name} is {'still ' * is_stale}{step.price(got)}{',' * (due is None)} {should}"


def _total(step: FailingStep, side: str, ours: list[Row], theirs: list[Row]) -> str:
    got, due = (rows[0] if rows else {} for rows in (ours, theirs))
    return f"the total of the {side} side {_sizes(step, got, due)}"
