"""The names in a `Scope`, in a trader's words. Each table begins with what matters most."""

from collections.abc import Mapping, Set

from twinbook.engines.model.scope import FEATURES, FIELDS, fields_named

_INPUTS = {
    "cancel": "cancels",
    "market": "market orders",
    "iceberg": "icebergs",
    "stop": "stops",
    "expiry": "expiry",
    "replace": "replaces",
    "ioc": "immediate-or-cancel",
    "fok": "fill-or-kill",
    "post_only": "post-only",
    "owner": "owners",
    "symbols": "several symbols",
    "min_qty": "minimum quantities",
    "reduce": "reduces",
    "move": "moves",
    "clear": "clearing the book",
    "budget": "budgets",
    "reserve": "reserve prices",
    "pro_rata": "pro-rata matching",
    "amend_owner": "owners on amendments",
    "invalid": "invalid values",
    "duplicate_ids": "duplicate ids",
    "reused_ids": "reused ids",
    "unordered_ids": "ids out of order",
    "dead_ids": "amending an order that is not resting",
    "unknown_ids": "amending an unknown id",
    "market_beyond_liquidity": "market orders larger than the book",
    "market_fok": "market fill-or-kill",
    "self_trades": "self-trades",
    "over_reduce": "reducing by more than remains",
    "reduce_to_zero": "reducing to zero",
    "replace_to_zero": "replacing to zero",
    "crossing_replace": "repricing across the spread",
    "same_price_replace": "repricing to the same price",
    "replace_after_fill": "replacing after a fill",
    "stop_tif": "immediate or fill-or-kill stops",
    "triggered_stops": "stops that are already triggered",
    "stop_before_trade": "stops before the first trade",
    "stop_limit_short": "stops with a limit short of the stop price",
    "cancel_stop": "cancelling a stop",
    "amend_stop": "amending a stop",
}

_NEEDS = {
    "budget": "market fok market_fok",
    "amend_owner": "owner",
    "self_trades": "owner",
    "dead_ids": "cancel|reduce|replace|move",
    "unknown_ids": "cancel|reduce|replace|move dead_ids",
    "market_beyond_liquidity": "market",
    "market_fok": "market fok",
    "over_reduce": "reduce reduce_to_zero",
    "reduce_to_zero": "reduce",
    "replace_to_zero": "replace",
    "replace_after_fill": "replace",
    "crossing_replace": "replace|move",
    "same_price_replace": "replace|move",
    "stop_tif": "stop",
    "triggered_stops": "stop",
    "stop_before_trade": "stop",
    "stop_limit_short": "stop",
    "cancel_stop": "stop cancel",
    "amend_stop": "stop reduce|replace|move",
}
"""An input needs each of these features. Of those joined by `|`, it needs only one."""

_FIELDS = {
    "trade": "trades",
    "trade.price": "trade prices",
    "trade.qty": "trade sizes",
    "trade.maker": "makers",
    "outcome": "rejections",
    "outcome.accepted": "rejections",
    "order": "queues",
    "order.id": "resting ids",
    "order.price": "resting prices",
    "order.qty": "resting sizes",
    "level": "depth",
    "level.price": "level prices",
    "level.total": "level totals",
    "best": "best prices",
    "cancelled": "cancellations",
    "waiting": "waiting stops",
    "outcome.reason": "reject reasons",
    "trade.taker": "takers",
    "side": "side totals",
    "side.total": "side totals",
    "order.hidden": "hidden sizes",
    "order.owner": "owners",
    "level.count": "orders per level",
    "side.count": "orders per side",
    "cancelled.id": "cancelled ids",
    "cancelled.qty": "cancelled sizes",
    "cancelled.cause": "cancel causes",
    "waiting.id": "stops' ids",
    "waiting.stop": "stop prices",
    "waiting.qty": "stops' sizes",
    "lookup": "order lookups",
    "lookup.id": "looked-up ids",
    "lookup.price": "looked-up prices",
    "lookup.qty": "looked-up sizes",
}


def is_implied(name: str, without: Set[str]) -> bool:
    """Whether an input cannot be sent anyway, because a feature that it needs is not."""
    return any(set(choice.split("|")) <= without for choice in _NEEDS.get(name, "").split())


def input_words(names: Set[str]) -> list[str]:
    # A feature that has no words yet is still listed, by its name.
    return [_INPUTS.get(n, n) for n in dict.fromkeys([*_INPUTS, *FEATURES]) if n in names]


def field_words(fields: Set[str], compared: Set[str]) -> list[str]:
    """A group of which nothing is `compared` is named as a whole."""
    whole = {group for group in FIELDS if not fields_named(group) & compared}
    names = {group if (group := name.partition(".")[0]) in whole else name for name in fields}
    return [_FIELDS.get(n, n) for n in dict.fromkeys([*_FIELDS, *sorted(names)]) if n in names]


def range_words(ranges: Mapping[str, int]) -> list[str]:
    spans = (
        ("prices {} ticks", "min_price", "max_price"),
        ("sizes {} lots", "", "max_qty"),
        ("ids {}", "min_id", "max_id"),
        ("books of {} orders", "", "max_resting"),
        ("times {}", "", "max_time"),
    )
    return [
        words.format(_span(ranges.get(low), ranges.get(high)))
        for words, low, high in spans
        if low in ranges or high in ranges
    ]


def _span(low: int | None, high: int | None) -> str:
    if high is None:
        return f"from {_number(low or 0)}"
    return f"up to {_number(high)}" if low is None else f"{_number(low)} to {_number(high)}"


def _number(number: int) -> str:
    if number >= 10**6 and number == 10 ** (digits := len(str(number)) - 1):
        return f"10^{digits}"
    if number >= 10**6 and number == 2 ** number.bit_length() - 1:
        return f"2^{number.bit_length()}-1"
    return f"{number:,}"
