"""A stop that fired when it should have waited, or the reverse."""

from twinbook.engines.model.commands import Clear
from twinbook.engines.reference.state import LiveOrder, within
from twinbook.oracle.explain import rulebook
from twinbook.oracle.explain.explanation import Explanation, Rule
from twinbook.oracle.explain.titles.failing_step import FailingStep, first_unequal


def wrong_firing(step: FailingStep) -> Explanation | None:
    """It comes before the trades, since a stop that fires wrongly makes those differ too."""
    ours, theirs = step.events("trade")
    agreed = first_unequal(ours, theirs)
    made = len(step.trades) if agreed is None else agreed
    waiting, should_wait = (
        [row["id"] for row in rows if "id" in row and row["symbol"] == step.command.symbol]
        for rows in step.rows("waiting")
    )
    # A stop cannot be blamed for waiting unless the engine made the trade that should fire it.
    for id in (id for id in step.fired if id in waiting):
        if (stop := step.order(id)) and (found := _why_fired(step, stop, made)):
            return Explanation(f"{step.name(stop)} is still waiting, although {found[0]}", found[1])
    if agreed is not None:
        first = step.order(ours[agreed].get("taker", step.id)) if agreed >= len(theirs) else None
        if not first or first.stop is None:
            return None  # another order's wrong trade came first, and may have fired it
    takers = {trade.get("taker") for trade in ours}
    for id in should_wait or [o.id for o in step.book.orders if o.stop is not None]:
        stop, row = step.order(id), step.engine_row(id)
        has_run = (id in takers and id != step.id) or (row is not None and "stop" not in row)
        has_run |= id == step.id and id not in waiting and id in should_wait and bool(ours)
        if stop and stop.stop is not None and has_run and id not in (*step.fired, *waiting):
            why, rule = _why_waiting(step, stop.stop, stop)
            return Explanation(f"{step.name(stop)} fired, although {why}", rule)
    return None


def _relation(price: int, stop: int) -> str:
    return "exactly at" if price == stop else "past"


def _why_fired(step: FailingStep, stop: LiveOrder, trades_made: int) -> tuple[str, Rule] | None:
    if (price := stop.stop) is None:
        return None
    target, last = f"its stop price of {step.price(price)}", step.book.last_trade
    if stop.id == step.id and last is not None and within(stop.side, price, last):
        why = (
            f"the last trade, at {step.price(last)}, was already {_relation(last, price)} {target}"
        )
        if _is_cleared_since_the_last_trade(step):
            return f"{why}, before a clear", rulebook.STOP_AFTER_CLEAR
        on_entry = rulebook.convention("stop_on_entry", step.rules)
        return why, rulebook.STOP_FIRES if last == price else on_entry
    trades = step.trades[:trades_made]
    reaching = [trade for trade in trades if within(stop.side, price, trade.price)]
    if not reaching:
        return None
    trade = reaching[0]
    reached = f"at {step.price(trade.price)}, {_relation(trade.price, price)}"
    if trades[-1] not in reaching:
        why = f"there was a trade {reached} {target}, before the price moved back"
        is_within_a_sweep = trades[-1].taker == trade.taker
        sweep_rule = rulebook.convention("stop_check", step.rules)
        return why, sweep_rule if is_within_a_sweep else rulebook.STOP_STAYS_FIRED
    if trade.taker in step.fired:
        return f"the fired stop #{trade.taker} traded {reached} {target}", rulebook.STOP_CHAINS
    return f"{step.subject} traded {reached} {target}", rulebook.STOP_FIRES


def _is_cleared_since_the_last_trade(step: FailingStep) -> bool:
    for command, outcome in reversed(step.case.earlier_steps):
        if command.symbol == step.command.symbol:
            if isinstance(command, Clear):
                return True
            if any(event["event"] == "trade" for event in outcome["events"]):
                break
    return False


def _why_waiting(step: FailingStep, price: int, stop: LiveOrder) -> tuple[str, Rule]:
    last = step.trades[-1].price if step.trades else step.book.last_trade
    if last is None:
        return "nothing had traded yet", rulebook.STOP_FIRES
    if within(stop.side, price, last):
        return "it should wait for a new trade", rulebook.convention("stop_on_entry", step.rules)
    why = (
        f"the last trade, at {step.price(last)}, is short of its stop price of {step.price(price)}"
    )
    if any(within(stop.side, price, trade.price) for trade in step.trades):
        return why, rulebook.convention("stop_check", step.rules)
    return why, rulebook.STOP_FIRES
