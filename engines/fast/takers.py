"""A taker, and what can happen when it meets one maker."""

from typing import NamedTuple

from twinbook.engines.compiled.codes import NO_OWNER, CauseCode, EventKind, RuleCodes, SelfTradeCode
from twinbook.engines.compiled.jit import inlined
from twinbook.engines.fast.icebergs import use_up_shown
from twinbook.engines.fast.queues import note_traded
from twinbook.engines.fast.store import NIL, OrderSlot, Store, lane_of, opposite, price_of, rank_of
from twinbook.engines.model.flow import CommandRow
from twinbook.engines.model.rules import LARGEST
from twinbook.engines.model.transcript import Tape, write_event


class Taker(NamedTuple):
    id: int
    owner: int
    qty: int
    against: int  # the makers' lane
    reach: int  # the worst rank in that lane that it will trade at


@inlined
def taker_of(place: CommandRow) -> Taker:
    lane = lane_of(place.symbol, place.side)
    reach = -rank_of(lane, place.price) if place.has_price else LARGEST
    owner = place.owner if place.has_owner else NO_OWNER
    return Taker(place.id, owner, place.qty, opposite(lane), reach)


@inlined
def write_cancelled(tape: Tape, step: int, id: int, qty: int, cause: int) -> None:
    write_event(tape, step, EventKind.CANCELLED, cause, id, 0, 0, qty)


@inlined
def crosses(store: Store, taker: Taker) -> bool:
    lane = store.lanes[taker.against]
    return lane.best != NIL and lane.best_rank <= taker.reach


@inlined
def guards_self_trade(rules: RuleCodes, taker: Taker) -> bool:
    return rules.self_trade != SelfTradeCode.ALLOW and taker.owner != NO_OWNER


@inlined
def prevent_self_trade(
    rules: RuleCodes, tape: Tape, step: int, taker: Taker, left: int, maker: OrderSlot
) -> tuple[int, int]:
    """Report what the maker and the taker lose, and give both for the caller to take."""
    from_maker = 0 if rules.self_trade == SelfTradeCode.CANCEL_TAKER else maker.qty
    from_taker = 0 if rules.self_trade == SelfTradeCode.CANCEL_MAKER else left
    if rules.self_trade == SelfTradeCode.DECREMENT:
        from_maker = from_taker = min(maker.qty, left)
    if from_maker > 0:
        write_cancelled(tape, step, maker.id, from_maker, CauseCode.SELF_TRADE)
    if from_taker > 0:
        write_cancelled(tape, step, taker.id, from_taker, CauseCode.SELF_TRADE)
    return from_maker, from_taker


@inlined
def trade(
    store: Store, rules: RuleCodes, tape: Tape, step: int, taker: Taker, slot: int, qty: int
) -> None:
    """Record a trade. The caller must then take `qty` from the maker."""
    maker = store.orders[slot]
    last, price = store.last_trades[maker.symbol], price_of(store.levels[maker.level])
    write_event(tape, step, EventKind.TRADE, CauseCode.NONE, taker.id, maker.id, price, qty)
    last.price, last.exists = price, True
    note_traded(maker, qty)
    if maker.is_iceberg:
        use_up_shown(store, rules, tape, slot, qty)
