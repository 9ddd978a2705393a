"""What each rule decides, for the probe's notes on those that it could not observe."""

from twinbook.engines.model.scope import Limits
from twinbook.oracle.explain.convention_words import amendment_name

_QUESTIONS = {
    "allocation": "how an order is shared among those at one price",
    "self_trade": "what happens when two orders of one owner meet",
    "replace_priority": "whether a {amend} at the same price keeps an order's place",
    "replace_qty": "whether earlier fills are subtracted from a replace's quantity",
    "replace_to_zero": "what a replace to zero does",
    "over_reduce": "what a reduce by more than remains does",
    "duplicate_id": "what becomes of a new order with the id of a resting one",
    "iceberg_refill": "where an iceberg's next part goes in the queue",
    "stop_on_entry": "what a new stop does if its price has already been reached",
    "stop_priority": "in what order stops that fire together run",
    "stop_cascade": "when a stop that another stop fires runs",
    "stop_check": "when stops are checked",
    "min_price": "the lowest price accepted",
    "max_price": "the highest price accepted",
    "max_qty": "the largest quantity accepted",
}


def question(name: str, limits: Limits) -> str:
    """What a rule decides."""
    return f"{_QUESTIONS[name].format(amend=amendment_name(limits))} ({name})"
