"""The rules that a finding can break, each as one sentence with its section of docs/rules.md."""

from twinbook.engines.model.events import Cause
from twinbook.engines.model.rules import Rules
from twinbook.engines.model.scope import Limits
from twinbook.oracle.explain.convention_words import sentence
from twinbook.oracle.explain.explanation import Rule

RANGES = Rule("A command with a value outside its range is rejected as invalid.", "Values")
NO_WRAPPING = Rule("The quantity on one side of a book never passes 2^63-1.", "Values")
SYMBOLS = Rule("Each symbol has its own book and its own ids.", "Values")

CANCEL = Rule("A cancel removes its order, wherever that stands in its queue.", "Commands")
REDUCE = Rule("A reduce lowers what remains of an order, which keeps its place.", "Commands")
REPLACE = Rule("A replace or move gives an order its new price, and it may then trade.", "Commands")
KEEPS_TERMS = Rule("An order keeps its side, its owner and its flags for its life.", "Commands")
CLEAR = Rule("A clear removes every order of its symbol.", "Commands")

ANSWERED = Rule("Every command is either accepted, or rejected with a reason.", "Outcomes")
REJECTED = Rule("A command that is rejected changes nothing.", "Outcomes")
EVENT_ORDER = Rule("An accepted command has its trades and cancels in a set order.", "Outcomes")
REPORTED = Rule("Every trade is reported, with its taker, maker, price and quantity.", "Events")
CANCELS = Rule(
    "Each quantity that leaves untraded is reported once, with its id and its cause.", "Events"
)

VALID = Rule("A command is accepted unless one of the listed reasons applies.", "Reasons")
REASON_ORDER = Rule("A rejection gives the first of the listed reasons that applies.", "Reasons")
TERMS = Rule("An order whose terms do not go together is rejected as invalid.", "Reasons")
FREE_ID = Rule("Only a resting id is a duplicate: that of a finished order is free.", "Reasons")
NOT_RESTING = Rule("A cancel or amendment of an order that is not resting is rejected.", "Reasons")
OTHER_OWNER = Rule("A cancel or amendment by another owner is rejected.", "Reasons")
RESERVE = Rule("A buy is never repriced above its reserve.", "Reasons")
POST_ONLY = Rule(
    "A post-only order is rejected if, and only if, it would meet the other side. The flag lasts "
    "for the order's life.",
    "Reasons",
)

PRICE_PRIORITY = Rule("The best price trades first.", "Matching")
TIME_PRIORITY = Rule("Within a price, the earliest order trades first.", "Matching")
KEEPS_PLACE = Rule("A partly filled maker keeps its place, with what is left of it.", "Matching")
MAKERS_PRICE = Rule("A trade is at the price of the resting order, the maker.", "Matching")
TRADE_SIZE = Rule("A trade is for the smaller of the two orders' remainders.", "Matching")
MATCHES = Rule(
    "An order trades with the other side for as long as it has quantity left and the best price "
    "there is within its limit.",
    "Matching",
)
RESTS = Rule("What is left of a limit order after matching rests, last in its queue.", "Matching")
IOC = Rule("What is left of an IOC or market order is cancelled, and never rests.", "Matching")
FOK = Rule(
    "A fill-or-kill order runs if, and only if, it would trade its whole quantity.", "Matching"
)
BUDGET = Rule("An order with a budget runs only if its total cost is within it.", "Matching")

ICEBERG_SHOWS = Rule(
    "An iceberg shows at most its display quantity, and a new part only when that is used up.",
    "Icebergs",
)
ICEBERG_FOK = Rule("A fill-or-kill counts the hidden quantity that it would reach.", "Icebergs")
ICEBERG_REDUCE = Rule("A reduce takes an iceberg's hidden quantity first.", "Icebergs")
ICEBERG_REPLACE = Rule(
    "An iceberg that keeps its place in a replace shows no more than it did. Any other shows a "
    "fresh part.",
    "Icebergs",
)
ICEBERG_SELF_TRADE = Rule(
    "Self-trade prevention acts on an iceberg's whole remainder, hidden or not.", "Icebergs"
)

STOP_FIRES = Rule(
    "A buy stop fires once the last trade is at or above its stop price, and a sell stop at or "
    "below. Until then it waits outside the book.",
    "Stops",
)
STOP_CHAINS = Rule("The trades of a fired stop can fire other stops.", "Stops")
STOP_STAYS_FIRED = Rule("A stop that has fired stays fired, whatever the price does next.", "Stops")
STOP_AFTER_CLEAR = Rule("A clear does not reset the last trade.", "Stops")
STOP_AMENDED = Rule("A replace or move of a waiting stop is rejected as invalid.", "Stops")

EXPIRES = Rule(
    "The clock cancels every order whose expiry is at or before its time, and no other. That "
    "includes waiting stops and replaced orders.",
    "Expiry",
)
EXPIRY_ORDER = Rule("The orders that one clock ends go in order of placement.", "Expiry")
CLOCK = Rule("The clock never goes back, and a new order cannot have expired already.", "Expiry")

MIN_QTY = Rule(
    "An order with a minimum quantity runs if, and only if, it would trade at least that much.",
    "Minimum quantity",
)
MIN_QTY_RESTS = Rule(
    "A limit order with a minimum quantity that reaches no other order rests as usual.",
    "Minimum quantity",
)

PRO_RATA = Rule(
    "Each order at a price gets its share of the taker, rounded down. The lots left over go one "
    "each, in queue order.",
    "Pro rata",
)

WITHIN_LIMIT = Rule("No trade is outside either order's limit.", "Invariants")
POSITIVE = Rule("No trade or resting order has a quantity of zero or less.", "Invariants")
CONSERVED = Rule(
    "What an order entered with equals what it traded, plus what was cancelled, plus what rests.",
    "Invariants",
)
RESTS_ONCE = Rule("No id rests or waits twice in one symbol.", "Invariants")
SUMMARIES = Rule("Totals, counts and best prices agree with the orders in the book.", "Invariants")
DETERMINISTIC = Rule("The same flow gives the same output twice.", "Invariants")
INVARIANTS = Rule("The invariants hold in every engine, under any rules.", "Invariants")


def convention(name: str, rules: Rules) -> Rule:
    """The rule that one of the engine's conventions makes."""
    value = getattr(rules, name)
    return Rule(f"{sentence(name, value, Limits())}, under {name}={value}.", "Conventions")


def of_cause(cause: Cause, rules: Rules) -> Rule:
    """The rule that has a quantity cancelled for this cause."""
    return {
        Cause.CANCEL: CANCEL,
        Cause.REDUCE: REDUCE,
        Cause.REPLACE: convention("replace_to_zero", rules),
        Cause.CLEAR: CLEAR,
        Cause.SELF_TRADE: convention("self_trade", rules),
        Cause.UNFILLED: IOC,
        Cause.EXPIRED: EXPIRES,
    }[cause]
