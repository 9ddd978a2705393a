"""Placing an order with advanced terms, such as a stop. Plain orders never come this way."""

from twinbook.engines.compiled.codes import (
    CauseCode,
    DuplicateIdCode,
    ReasonCode,
    RuleCodes,
    StopOnEntryCode,
    Tif,
)
from twinbook.engines.compiled.jit import inlined, subroutine
from twinbook.engines.fast.chains import find_order
from twinbook.engines.fast.expiries import note_expiry
from twinbook.engines.fast.matching import run_advanced
from twinbook.engines.fast.queues import join_queue, open_order
from twinbook.engines.fast.stops import is_reached
from twinbook.engines.fast.store import NIL, AdvancedTerms, Store, lane_of, rank_of, waiting_lane
from twinbook.engines.fast.takers import crosses, taker_of, write_cancelled
from twinbook.engines.model.flow import CommandRow
from twinbook.engines.model.rules import LARGEST
from twinbook.engines.model.transcript import Tape


@inlined
def is_advanced(command: CommandRow) -> bool:
    return bool(command.has_display | command.has_stop | command.has_time | command.has_min_qty)


@inlined
def has_valid_values(rules: RuleCodes, command: CommandRow, now: int) -> bool:
    """Whether the advanced terms pass the checks that need no book."""
    if command.has_display and (command.display < 1 or command.tif != Tif.GTC):
        return False
    if command.has_stop and (
        command.post_only or not rules.min_price <= command.stop <= rules.max_price
    ):
        return False
    if command.has_min_qty and (
        command.post_only or command.tif == Tif.FOK or not 1 <= command.min_qty <= command.qty
    ):
        return False
    return not command.has_time or command.time > now


@inlined
def has_valid_terms(store: Store, rules: RuleCodes, command: CommandRow) -> bool:
    room = LARGEST - store.lanes[lane_of(command.symbol, command.side)].total
    fits = command.has_stop or command.qty <= room
    return fits and has_valid_values(rules, command, store.counters[0].now)


@inlined
def _note_terms(terms: AdvancedTerms, command: CommandRow) -> None:
    terms.display = terms.part = command.display
    terms.is_fok, terms.has_budget = command.tif == Tif.FOK, command.has_budget
    terms.has_min_qty, terms.min_qty = command.has_min_qty, command.min_qty
    terms.budget_high, terms.budget_low = command.budget_high, command.budget_low


@subroutine
def place_advanced(
    store: Store, rules: RuleCodes, tape: Tape, step: int, command: CommandRow
) -> int:
    lane, taker = lane_of(command.symbol, command.side), taker_of(command)
    is_triggered = command.has_stop and is_reached(store, lane, command.stop)
    is_refused = is_triggered and rules.stop_on_entry == StopOnEntryCode.REJECT
    if is_refused or not has_valid_terms(store, rules, command):
        return ReasonCode.INVALID
    duplicate = find_order(store, command.symbol, command.id) != NIL
    if duplicate and rules.duplicate_id == DuplicateIdCode.REJECT:
        return ReasonCode.DUPLICATE_ID
    if command.post_only and crosses(store, taker):
        return ReasonCode.WOULD_CROSS
    waits = command.has_stop and not (is_triggered and rules.stop_on_entry == StopOnEntryCode.FIRE)
    if waits and duplicate:
        write_cancelled(tape, step, command.id, command.qty, CauseCode.UNFILLED)
        return ReasonCode.ACCEPTED
    # A duplicate has a slot only while it matches, and nothing is looked up by id meanwhile.
    slot = open_order(store, command, taker.owner, command.qty, 0)
    order, terms = store.orders[slot], store.terms[slot]
    order.is_iceberg, order.is_waiting = command.has_display, waits
    terms.lane, terms.reach = lane, taker.reach
    terms.may_rest = command.tif == Tif.GTC and not duplicate
    _note_terms(terms, command)
    store.counters[0].has_had_terms = True
    if command.has_time:
        note_expiry(store, slot, command.time)
    if waits:
        join_queue(store, slot, waiting_lane(lane), rank_of(waiting_lane(lane), command.stop))
    else:
        run_advanced(store, rules, tape, step, slot)
    return ReasonCode.ACCEPTED
