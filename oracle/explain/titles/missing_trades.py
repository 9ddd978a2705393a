"""A trade that the reference made, and the engine did not."""

from twinbook.engines.model.commands import Order, Side, TimeInForce
from twinbook.engines.model.events import Cancelled, Cause, Trade
from twinbook.engines.reference.state import LiveOrder
from twinbook.oracle.explain import rulebook
from twinbook.oracle.explain.explanation import Explanation
from twinbook.oracle.explain.titles.failing_step import FailingStep
from twinbook.oracle.explain.wording import counted


def missing_trade(step: FailingStep, index: int) -> Explanation | None:
    """`index` is its place among the reference's trades."""
    trade = step.trades[index]
    if not (taker := step.order(trade.taker)):
        return None
    subject = step.subject if taker.id == step.id else f"the fired {step.name(taker)}"
    if step.book_agrees:
        title = f"the book is as if {subject} had traded with #{trade.maker}, but "
        title += f"only {index:,} of {len(step.trades):,} trades were" if index else "no trade was"
        return Explanation(f"{title} reported", rulebook.REPORTED)
    maker = f"{taker.side.opposite} #{trade.maker}"
    at = f"{maker} at {step.price(trade.price)}"
    if earlier := [each for each in step.trades[:index] if each.taker == taker.id]:
        where = "the same" if earlier[-1].price == trade.price else "the next"
        title = (
            f"{subject} stopped after {counted(len(earlier), 'trade')}, although it had quantity "
            f"left and could trade with {at}, {where} price"
        )
    elif conditional := _all_or_nothing(step, taker, subject):
        return conditional
    elif own := _own_order_met(step, trade):
        title = f"{subject} stopped after meeting its owner's order #{own.id}"
        title += f", although it could trade with {at}"
    elif taker.id != step.id:
        title = f"{step.name(taker)} should have fired and traded with {at}, but did not trade"
        return Explanation(title, rulebook.STOP_FIRES)
    elif not isinstance(step.command, Order):
        return Explanation(f"{subject} did not trade with {at}{_crossed(step)}", rulebook.REPLACE)
    elif taker.price == trade.price:
        title = (
            f"{subject} did not trade with {maker}, although both are at {step.price(trade.price)}"
        )
    else:
        limit = "" if taker.price is None else f", inside its limit of {step.price(taker.price)}"
        title = f"{subject} did not trade with {at}{limit}"
    return Explanation(title + _crossed(step), rulebook.MATCHES)


def _own_order_met(step: FailingStep, trade: Trade) -> Cancelled | None:
    """A maker that the engine rightly cancelled as a self-trade, just before this trade."""
    before = step.all_events[: step.all_events.index(trade)][-1:]
    met = next(
        (e for e in before if isinstance(e, Cancelled) and e.cause is Cause.SELF_TRADE), None
    )
    is_seen = met and any(row.get("id") == met.id for row in step.events("cancelled")[0])
    return met if met and is_seen and met.id != trade.taker == step.id else None


def _all_or_nothing(step: FailingStep, taker: LiveOrder, subject: str) -> Explanation | None:
    trades = [trade for trade in step.trades if trade.taker == taker.id]
    if taker.tif is TimeInForce.FOK:
        needed, words, rule = taker.remaining, "its whole quantity", rulebook.FOK
    elif taker.min_qty is not None:
        needed, words, rule = taker.min_qty, "its minimum", rulebook.MIN_QTY
    else:
        return None
    title = f"{subject} did not trade, although {words} of {step.qty(needed)} was available"
    if _shown_to(step, trades) < needed:
        rule = rulebook.ICEBERG_FOK if rule is rulebook.FOK else rule
        return Explanation(f"{title}, counting hidden quantity", rule)
    if sum(trade.qty for trade in trades if trade.price == trades[0].price) < needed:
        return Explanation(f"{title}, counting more than the best price", rule)
    return Explanation(title, rule)


def _shown_to(step: FailingStep, trades: list[Trade]) -> int:
    """How much the makers of these trades showed. One that has just come to rest counts whole."""
    shown = {order.id: order.shown for order in step.book.orders if order.stop is None}
    sizes = {trade.maker: shown.get(trade.maker) for trade in trades}
    return sum(step.traded(id) if size is None else size for id, size in sizes.items())


def _crossed(step: FailingStep) -> str:
    rows = (row for table in ("orders", "levels", "bests") for row in step.rows(table)[0])
    prices: dict[str, list[int]] = {side: [] for side in Side}
    for row in rows:
        if "price" in row and row["symbol"] == step.command.symbol:
            prices[row["side"]].append(row["price"])
    bids, asks = prices[Side.BUY], prices[Side.SELL]
    if not (bids and asks) or max(bids) < min(asks):
        return ""
    return f", which left the book {'locked' if max(bids) == min(asks) else 'crossed'}"
