"""The first trade that differs from the reference's."""

import itertools

from twinbook.engines.model.commands import Side, TimeInForce
from twinbook.engines.model.events import Cause, Trade
from twinbook.engines.reference.book import priority
from twinbook.engines.reference.state import LiveOrder, within
from twinbook.oracle.compare.answer import Row
from twinbook.oracle.explain import rulebook
from twinbook.oracle.explain.explanation import Explanation
from twinbook.oracle.explain.titles.failing_step import FailingStep, first_unequal
from twinbook.oracle.explain.titles.missing_trades import missing_trade


def wrong_trade(step: FailingStep) -> Explanation | None:
    ours, theirs = step.events("trade")
    if (index := first_unequal(ours, theirs)) is None:
        return None
    place = _place_in_full(step, theirs, index)
    if index == len(ours):
        found = None if place is None else missing_trade(step, place)
        return found or Explanation(f"{step.after}, a trade is missing", rulebook.MATCHES)
    got, due = ours[index], None if place is None else step.trades[place]
    # Without stops, only the command's own order can be the taker.
    has_stops = any(order.stop is not None for order in step.book.orders)
    taker = step.order(got.get("taker", step.id if index == 0 or not has_stops else None))
    found = _wrong_parties(step, got, due)
    if taker and not found:
        found = _forbidden(step, taker, ours[: index + 1], due)
        found = found or (_unlike(step, taker, got, theirs[index], due) if due else None)
    words = "differs from the reference's" if due else "should not have happened"
    return found or Explanation(f"trade {index + 1} of {step.subject} {words}", rulebook.MATCHES)


def _place_in_full(step: FailingStep, reported: list[Row], index: int) -> int | None:
    """Where a reported trade begins among the reference's. If an engine names no makers, the
    trades at one price count as one."""
    if index >= len(reported):
        return None
    if len(reported) == len(step.trades):
        return index
    before = sum(trade.get("qty", 0) for trade in reported[:index])
    starts = list(itertools.accumulate((trade.qty for trade in step.trades), initial=0))[:-1]
    return starts.index(before) if before in starts and (before or not index) else None


def _wrong_parties(step: FailingStep, got: Row, due: Trade | None) -> Explanation | None:
    taker, maker = got.get("taker"), got.get("maker")
    if due and due.taker != due.maker and (taker, maker) == (due.maker, due.taker):
        title = f"the trade names the resting #{taker} as its taker, and #{maker} as its maker"
        return Explanation(title, rulebook.REPORTED)
    if due and taker is None and maker == due.taker != due.maker:
        title = f"the trade names the incoming #{maker} as its maker, instead of #{due.maker}"
        return Explanation(title, rulebook.REPORTED)
    if got.get("qty", 1) <= 0:
        title = f"{step.subject} made a trade for a quantity of {step.qty(got['qty'])}"
        return Explanation(title + f" with #{maker}" * (maker is not None), rulebook.POSITIVE)
    if maker is not None and not step.order(maker):
        ending = step.history.ending(maker, step.command.symbol)
        whom = f"the {ending} order #{maker}" if ending else f"#{maker}, which was never placed"
        return Explanation(f"{step.subject} traded with {whom}", rulebook.CONSERVED)
    if due and taker is not None and taker != due.taker:
        if {taker, due.taker} <= set(step.fired) - {step.id}:
            title = f"{step.name_of(taker)} ran before {step.name_of(due.taker)}"
            name = "stop_priority" if _fire_together(step, taker, due.taker) else "stop_cascade"
            return Explanation(title, rulebook.convention(name, step.rules))
        title = f"a trade names #{taker} as its taker, where it should be #{due.taker}"
        return Explanation(title, rulebook.REPORTED)
    return None


def _fire_together(step: FailingStep, *ids: int) -> bool:
    """Whether the command's own trades reach all of these stops."""
    prices = [trade.price for trade in step.trades if trade.taker == step.id]
    return all(
        stop and stop.stop is not None and any(within(stop.side, stop.stop, p) for p in prices)
        for stop in map(step.order, ids)
    )


def _forbidden(
    step: FailingStep, taker: LiveOrder, trades: list[Row], due: Trade | None
) -> Explanation | None:
    """The last of `trades` breaks a rule, whatever the reference traded in its place."""
    got, name = trades[-1], step.name(taker)
    maker, price = step.before(got.get("maker")), got.get("price")
    is_guarded = taker.owner is not None and step.rules.self_trade != "allow"
    if maker and is_guarded and maker.owner == taker.owner:
        title = f"{name} traded with #{maker.id}, although both belong to owner {taker.owner}"
        if any(c.cause is Cause.SELF_TRADE and c.id != maker.id for c in step.cancels[:1]):
            is_seen = step.events("cancelled")[0][:1] == step.events("cancelled")[1][:1] != []
            title += f", after a self-trade with #{step.cancels[0].id} was prevented" * is_seen
        return Explanation(title, rulebook.convention("self_trade", step.rules))
    if maker and maker.side is taker.side:
        return Explanation(
            f"{name} traded with another {maker.side}, #{maker.id}", rulebook.MATCHES
        )
    if price is not None and not within(taker.side, price, taker.limit):
        beyond = "above" if taker.side is Side.BUY else "below"
        title = (
            f"{name} traded at {step.price(price)}, {beyond} its limit of {step.price(taker.limit)}"
        )
        return Explanation(title, rulebook.WITHIN_LIMIT)
    if not step.traded(taker.id) and (killed := _not_killed(step, taker)):
        return killed
    total = sum(trade.get("qty", 0) for trade in trades if trade.get("taker", taker.id) == taker.id)
    if total > taker.remaining and ("taker" in got or not step.fired):
        title = (
            f"{name} traded {step.qty(total)} in all, but was for only {step.qty(taker.remaining)}"
        )
        return Explanation(title, rulebook.TRADE_SIZE)
    if maker and got.get("qty", 0) > maker.remaining:
        title = f"{name} traded {step.qty(got['qty'])} with #{maker.id}"
        return Explanation(
            f"{title}, which had only {step.qty(maker.remaining)} left", rulebook.TRADE_SIZE
        )
    ending = itertools.takewhile(lambda event: not isinstance(event, Trade), step.all_events[::-1])
    if not due and any(getattr(event, "cause", None) is Cause.SELF_TRADE for event in ending):
        title = f"{name} went on trading where it should have met its owner's order"
        return Explanation(title, rulebook.convention("self_trade", step.rules))
    return None


def _not_killed(step: FailingStep, taker: LiveOrder) -> Explanation | None:
    if taker.tif is not TimeInForce.FOK and taker.min_qty is None:
        return None
    needed = taker.min_qty or taker.remaining
    words, rule = ("its minimum", rulebook.MIN_QTY) if taker.min_qty else ("its", rulebook.FOK)
    title = f"{step.name(taker)} traded, but should have been killed"
    makers = step.book.makers(taker.side, taker.limit)
    available = sum(maker.remaining for maker in makers)
    if taker.id != step.id:
        return Explanation(title, rule)  # other orders have run since, so the book has changed
    if available < needed:
        why = f"only {step.qty(available)} of {words} {step.qty(needed)} was available"
        return Explanation(f"{title}: {why}", rule)
    is_guarded = taker.owner is not None and step.rules.self_trade != "allow"
    own = [maker for maker in makers if is_guarded and maker.owner == taker.owner]
    if own and taker.budget is None:
        why = f"it meets its owner's order #{own[0].id} before it has traded enough"
        hides = any(maker.shown < maker.remaining for maker in makers)
        is_iceberg = hides and rule is rulebook.FOK
        return Explanation(f"{title}: {why}", rulebook.ICEBERG_FOK if is_iceberg else rule)
    if taker.budget is not None and not own:
        return Explanation(f"{title}: its cost is outside its budget", rulebook.BUDGET)
    return Explanation(title, rule)


def _unlike(
    step: FailingStep, taker: LiveOrder, got: Row, wanted: Row, due: Trade
) -> Explanation | None:
    """`wanted` is as much of the reference's trade `due` as the engine reports."""
    name, maker, right = step.name(taker), step.before(got.get("maker")), step.order(due.maker)
    if not right:
        return None
    if got.get("maker") != wanted.get("maker"):
        return _wrong_maker(step, name, maker, right, due) if maker else None
    if got.get("price") != wanted.get("price") and "price" in got:
        return _wrong_price(step, taker, right, got["price"], "maker" in got)
    if "qty" not in got or "qty" not in wanted:
        return None
    size, should = step.qty(got["qty"]), step.qty(wanted["qty"])
    if "maker" not in got:
        title = f"{name} traded {size} at {step.price(due.price)}, where it should trade {should}"
        return Explanation(title, rulebook.MATCHES)
    if step.rules.allocation == "pro_rata":
        title = f"pro rata gave #{right.id} a share of {size}, where it should get {should}"
        return Explanation(title, rulebook.PRO_RATA)
    title = f"{name} traded {size} with {step.name(right)}, where it should trade {should}"
    is_hidden = right.shown < right.remaining and right.display is not None
    return Explanation(title, rulebook.ICEBERG_SHOWS if is_hidden else rulebook.TRADE_SIZE)


def _wrong_maker(
    step: FailingStep, name: str, maker: LiveOrder, right: LiveOrder, due: Trade
) -> Explanation | None:
    if maker.stop is not None or priority(maker) < priority(right):
        return None  # it was not resting, or had a better price and so should be gone by now
    if maker.limit != due.price:
        title = (
            f"{name} traded with #{maker.id} at {step.price(maker.limit)}, ahead of #{right.id} "
            f"at the better price of {step.price(due.price)}"
        )
        return Explanation(title, rulebook.PRICE_PRIORITY)
    if step.rules.allocation == "pro_rata":
        title = f"pro rata passed over #{right.id}, whose share is {step.qty(due.qty)}"
        return Explanation(f"{title}, and gave a share to #{maker.id}", rulebook.PRO_RATA)
    title = f"order #{maker.id} traded ahead of #{right.id}, which was"
    if maker.display is not None or right.display is not None:
        rule = rulebook.convention("iceberg_refill", step.rules)
        return Explanation(f"{title} next in the queue at that price", rule)
    has_mattered = maker.placement < right.placement or step.rules.replace_priority != "lose"
    if has_mattered and (amended := [each for each in (maker, right) if step.was_amended(each.id)]):
        title += f" ahead of it in the queue after #{amended[0].id} was amended"
        return Explanation(title, rulebook.convention("replace_priority", step.rules))
    if maker.placement < right.placement:
        return Explanation(f"{title} next in the queue at that price", rulebook.TIME_PRIORITY)
    return Explanation(f"{title} earlier at the same price", rulebook.TIME_PRIORITY)


def _wrong_price(
    step: FailingStep, taker: LiveOrder, maker: LiveOrder, price: int, names_maker: bool
) -> Explanation:
    name, shown, right = step.name(taker), step.price(price), step.price(maker.limit)
    if not names_maker and any(order.price == price for order in step.book.resting(maker.side)):
        title = f"{name} traded at {shown}, although #{maker.id} at {right} was next to trade"
        return Explanation(title, rulebook.PRICE_PRIORITY)
    where = shown
    if price == taker.price:
        where = f"its own limit of {shown}"
    elif taker.price is not None and abs(2 * price - taker.price - maker.limit) <= 1:
        where = f"{shown}, halfway between the two limits"
    title = f"{name} traded at {where}, and not at the resting {maker.side}'s price of {right}"
    return Explanation(title, rulebook.MAKERS_PRICE)
