"""Faults in amending, and in the terms that an order may carry."""

import threading
from functools import cached_property

from attrs import evolve

from twinbook.engines.faults.structures import BookOrder
from twinbook.engines.faults.textbook import TextbookBook
from twinbook.engines.model.commands import Command, Move, Replace, TimeInForce
from twinbook.engines.model.events import Cause, Outcome


class SelfTradeUnchecked(TextbookBook):
    """The self-trade check is skipped, so an owner's orders trade with each other."""

    def is_self_trade(self, taker: BookOrder, maker: BookOrder) -> bool:
        return False


class ModifyDoesNotMatch(TextbookBook):
    """An order repriced across the spread rests, and leaves the book crossed."""

    def reenter(self, entry: BookOrder, price: int, qty: int) -> None:
        self.unlink(entry)
        entry.price, entry.qty = price, qty
        self.rest(entry)


class ModifyWrongSize(TextbookBook):
    """A replace of a partly filled order ignores the new size."""

    def new_remainder(self, entry: BookOrder, command: Replace | Move) -> int:
        return entry.qty if entry.traded else super().new_remainder(entry, command)


class IocRemainderRests(TextbookBook):
    """The unfilled part of an immediate-or-cancel limit order joins the book."""

    def may_rest(self, entry: BookOrder) -> bool:
        return entry.price is not None and entry.order.tif is not TimeInForce.FOK


class FokWronglyKilled(TextbookBook):
    """Fill-or-kill counts only the best level as available."""

    def can_fill(self, taker: BookOrder) -> bool:
        level = self.next_level(taker)
        return level is not None and level.total >= taker.qty and super().can_fill(taker)


class SelfDeadlock(TextbookBook):
    """Cancelling the rest of a partly filled order takes a lock that is already held."""

    may_hang = True

    @cached_property
    def lock(self) -> threading.Lock:
        return threading.Lock()

    def submit(self, command: Command) -> Outcome:
        with self.lock:
            return super().submit(command)

    def cancel_incoming(self, taker: BookOrder, qty: int, cause: Cause) -> None:
        if taker.traded and cause is Cause.UNFILLED:
            self.lock.acquire()
        super().cancel_incoming(taker, qty, cause)


class FokTolerance(TextbookBook):
    """Fill-or-kill allows for rounding, so a large order that is short by a millionth runs."""

    def can_fill(self, taker: BookOrder) -> bool:
        return super().can_fill(evolve(taker, qty=taker.qty - taker.qty // 10**6))


class MinQtyCountsOneLevel(TextbookBook):
    """A minimum quantity must be met at the best price alone."""

    def tradable(self, taker: BookOrder) -> int:
        return super().tradable(evolve(taker, price=taker.far_side.best))


class MinQtyKillsPassiveOrder(TextbookBook):
    """An order with a minimum quantity is cancelled even if it reaches nothing and could rest."""

    def misses_minimum(self, taker: BookOrder) -> bool:
        return self.tradable(taker) < (taker.order.min_qty or 0)
