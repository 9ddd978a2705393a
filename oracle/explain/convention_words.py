"""Conventions in a trader's words."""

from twinbook.engines.model.scope import Limits

_SENTENCES = {
    "allocation": {
        "fifo": "At one price, the earliest order trades first",
        "pro_rata": "At one price, an incoming order is shared among the resting ones by size",
    },
    "self_trade": {
        "allow": "Two orders of one owner trade with each other",
        "cancel_taker": "An order that meets its owner's resting order is cancelled, and the "
        "resting order stays",
        "cancel_maker": "An order that meets its owner's resting order cancels the resting order, "
        "and goes on matching",
        "cancel_both": "When an order meets its owner's resting order, both are cancelled",
        "decrement": "When an order meets its owner's resting order, both lose the smaller "
        "quantity, with no trade",
    },
    "replace_priority": {
        "lose": "A {amend} sends an order to the back of the queue, even at the same price",
        "keep_on_decrease": "A {amend} at the same price keeps an order's place in the queue, "
        "unless its quantity goes up",
        "keep_at_same_price": "A {amend} at the same price keeps an order's place in the queue, "
        "even if its quantity goes up",
    },
    "replace_qty": {
        "remaining": "A replace's quantity is what is left to trade, and earlier fills are not "
        "subtracted: after a fill of 2, a replace to 7 leaves 7",
        "total": "A replace's quantity is the order's total, so earlier fills are subtracted from "
        "it: after a fill of 2, a replace to 7 leaves 5",
    },
    "replace_to_zero": {
        "reject": "A replace to a quantity of zero is rejected, and the order stays",
        "cancel": "A replace to a quantity of zero cancels the order",
    },
    "over_reduce": {
        "clamp": "A reduce by more than remains removes the order",
        "reject": "A reduce by more than remains is rejected, and the order stays",
    },
    "duplicate_id": {
        "reject": "A new order with the id of a resting one is rejected",
        "match_only": "A new order with the id of a resting one may trade, but never rests",
    },
    "iceberg_refill": {
        "back": "An iceberg's next part goes to the back of the queue",
        "in_place": "An iceberg's next part keeps its place in the queue",
    },
    "stop_on_entry": {
        "fire": "A new stop whose price has already been reached fires at once",
        "wait": "A new stop whose price has already been reached waits for the next trade",
        "reject": "A new stop whose price has already been reached is rejected",
    },
    "stop_priority": {
        "placement": "Stops that fire together run in the order in which they were placed",
        "nearest": "Of stops that fire together, the one whose price was passed first runs first",
        "farthest": "Of stops that fire together, the one whose price was passed last runs first",
    },
    "stop_cascade": {
        "queue": "A stop that another stop fires runs after those that have already fired",
        "nested": "A stop that another stop fires runs before those that have already fired",
    },
    "stop_check": {
        "each_order": "Stops are checked against the last trade after each order",
        "each_trade": "Stops are checked against every price that an order trades at",
        "each_batch": "Stops are checked against the last trade once all fired stops have run",
    },
}
_RANGES = {
    "min_price": "The lowest price accepted is {:,}",
    "max_price": "The highest price accepted is {:,}",
    "max_qty": "The largest quantity accepted is {:,}",
}


def amendment_name(limits: Limits) -> str:
    return "move" if "replace" in limits.without and "move" not in limits.without else "replace"


def sentence(name: str, value: str | int, limits: Limits) -> str:
    """What an engine does under one value of a rule. It has no full stop."""
    if name in _RANGES:
        return _RANGES[name].format(value)
    words = _SENTENCES[name][str(value)].format(amend=amendment_name(limits))
    # A move has no quantity.
    is_a_move = name == "replace_priority" and value != "lose" and amendment_name(limits) == "move"
    return words.partition(",")[0] if is_a_move else words


def clause(name: str, value: str | int, limits: Limits) -> str:
    """The same for the middle of a sentence, with the rule's name."""
    words = sentence(name, value, limits)
    return f"{words[0].lower()}{words[1:]} ({name}={value})"
