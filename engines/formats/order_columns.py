"""The titles and the words that plain order files use."""

from collections.abc import Mapping
from typing import NamedTuple

from twinbook.engines.compiled.codes import BUY, SELL, Op, Tif
from twinbook.engines.formats.tables.header import Layout
from twinbook.engines.formats.words import folded
from twinbook.engines.model.terms import TERMS

# A value in one of these columns changes what an order means, so it must not be ignored.
UNSUPPORTED = {
    "hidden flag": "hidden is_hidden",
    "hidden quantity": "hidden_qty hidden_size",
    "trailing offset": "trail trail_price trail_amount trail_percent trailing_delta",
    "budget": "budget quote_qty quote_order_qty funds",
    "reserve price": "reserve reserve_price reserve_bid_price",
    "all-or-none flag": "all_or_none aon",
    "reduce-only flag": "reduce_only",
    "execution instruction": "exec_inst flags",
    "self-trade rule": "stp stp_mode self_trade self_trade_prevention",
    "filled quantity": "filled filled_qty filled_size executed_qty cum_qty",
    "second id": "new_id new_order_id orig_id orig_order_id orig_cl_ord_id cancel_id target_id",
    "second price": "new_price",
    "second quantity": "new_qty new_size new_quantity",
}

LAYOUT = Layout(
    {
        **{term.label: term.titles for term in TERMS if term.titles},
        "time": "time",
        "side": "side order_side direction buy_sell bid_ask",
        "action": "action op operation command cmd event event_type msg_type message_type",
        "type": "type kind",
        "order type": "order_type ord_type",
        "tif": "tif time_in_force",
        "ioc flag": "ioc is_ioc",
        "fok flag": "fok is_fok",
        "market flag": "is_market",
        "iceberg flag": "iceberg is_iceberg",
        **UNSUPPORTED,
    },
    required=("id", "price", "qty"),
    fallbacks={
        "id": "id cl_ord_id client_order_id order ref",
        "price": "limit prc rate",
        "qty": "amount volume vol shares lots",
        "time": "clock clock_time",
        "owner": "account account_id client client_id participant customer customer_id",
        "symbol": "sym market product product_id security stock contract",
    },
)

UNSAID = -1


class WordMeaning(NamedTuple):
    """What a word says about its command. The words of a row add up, and must not disagree."""

    action: int = UNSAID
    side: int = UNSAID
    market: int = UNSAID
    tif: int = UNSAID
    post_only: int = UNSAID
    stop: int = UNSAID
    display: int = UNSAID
    expires: int = UNSAID


class Vocabulary(NamedTuple):
    meanings: Mapping[str, WordMeaning]
    choices: str


def _meanings(words: Mapping[str, WordMeaning]) -> dict[str, WordMeaning]:
    return {folded(word): terms for spaced, terms in words.items() for word in spaced.split()}


# Files disagree on which column holds which of these: an `action` may be buy, and a `type` cancel.
_WORDS = {
    "place place_order new new_order add add_order insert submit create": WordMeaning(Op.PLACE),
    "cancel cancel_order cxl delete remove": WordMeaning(Op.CANCEL),
    "reduce reduce_order decrease": WordMeaning(Op.REDUCE),
    "replace replace_order cancel_replace modify modify_order amend": WordMeaning(Op.REPLACE),
    "move move_order reprice": WordMeaning(Op.MOVE),
    "clear": WordMeaning(Op.CLEAR),
    "clock set_clock": WordMeaning(Op.CLOCK),
    "buy bid": WordMeaning(side=BUY),
    "sell ask offer": WordMeaning(side=SELL),
    "limit lmt": WordMeaning(market=False),
    "market mkt": WordMeaning(market=True),
    "stop stop_loss": WordMeaning(stop=True),
    "stop_market": WordMeaning(market=True, stop=True),
    "stop_limit stop_loss_limit": WordMeaning(market=False, stop=True),
    "iceberg": WordMeaning(market=False, display=True),
    "gtd gtt good_till_date good_till_time": WordMeaning(tif=Tif.GTC, expires=True),
    "gtc good_till_cancel good_till_cancelled good_till_canceled": WordMeaning(tif=Tif.GTC),
    "ioc immediate_or_cancel fak fill_and_kill": WordMeaning(tif=Tif.IOC),
    "fok fill_or_kill": WordMeaning(tif=Tif.FOK),
    "day": WordMeaning(),  # a flow is one day long
    "post_only limit_maker gtx": WordMeaning(market=False, post_only=True),
}
_LETTERS = {"b": WordMeaning(side=BUY), "s": WordMeaning(side=SELL)}
_ORDER_TYPES = "limit, market, ioc, fok, post_only, stop, stop_limit, iceberg"


def _flag(if_true: WordMeaning, if_false: WordMeaning) -> Vocabulary:
    return Vocabulary(_meanings({"true t yes y 1": if_true, "false f no n 0": if_false}), "yes, no")


VOCABULARIES = {
    "action": Vocabulary(
        _meanings(_WORDS | _LETTERS), "place, cancel, reduce, replace, move, clear, clock"
    ),
    "side": Vocabulary(_meanings(_WORDS | _LETTERS | {"a": WordMeaning(side=SELL)}), "buy, sell"),
    "type": Vocabulary(_meanings(_WORDS | _LETTERS), _ORDER_TYPES),
    "order type": Vocabulary(
        _meanings(_WORDS | {"l": WordMeaning(market=False), "m": WordMeaning(market=True)}),
        _ORDER_TYPES,
    ),
    "tif": Vocabulary(_meanings(_WORDS), "gtc, gtd, day, ioc, fok"),
    "post-only flag": _flag(WordMeaning(post_only=True), WordMeaning(post_only=False)),
    "ioc flag": _flag(WordMeaning(tif=Tif.IOC), WordMeaning()),
    "fok flag": _flag(WordMeaning(tif=Tif.FOK), WordMeaning()),
    "market flag": _flag(WordMeaning(market=True), WordMeaning(market=False)),
    "iceberg flag": _flag(WordMeaning(display=True), WordMeaning()),
}
