"""What an order shows. Queues and totals hold its whole quantity, and know nothing of this.

Invariant: an iceberg shows the smaller of `terms.part` and its quantity. So whatever lowers the
quantity takes the hidden lots first.
"""

from twinbook.engines.compiled.codes import IcebergRefillCode, RuleCodes
from twinbook.engines.compiled.jit import inlined
from twinbook.engines.fast.queues import move_to_back
from twinbook.engines.fast.room import check_for_flood
from twinbook.engines.fast.store import Store
from twinbook.engines.model.transcript import Tape


@inlined
def shown_by(store: Store, slot: int) -> int:
    order = store.orders[slot]
    return min(store.terms[slot].part, order.qty) if order.is_iceberg else order.qty


@inlined
def show_fresh_part(store: Store, slot: int) -> None:
    store.terms[slot].part = store.terms[slot].display


@inlined
def use_up_shown(store: Store, rules: RuleCodes, tape: Tape, slot: int, qty: int) -> None:
    store.terms[slot].part -= qty
    if store.terms[slot].part == 0:
        check_for_flood(store, tape)
        show_fresh_part(store, slot)
        if rules.iceberg_refill == IcebergRefillCode.BACK:
            move_to_back(store, slot)
