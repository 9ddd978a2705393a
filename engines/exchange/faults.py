"""Exchanges with one planted fault each. The first line of each docstring is what users see."""

from typing import Any

from twinbook.engines.compiled.codes import Op
from twinbook.engines.compiled.jit import kernel
from twinbook.engines.exchange.model import EXCHANGE_FAULT_NAMES
from twinbook.engines.exchange.naive import Funded, NaiveExchange
from twinbook.engines.exchange.runs import ThreadedExchange
from twinbook.engines.exchange.stages import ADMIT, SETTLE, admit, settle
from twinbook.engines.model.events import Cancelled, Cause, Trade


@kernel
def _accounts_in_a_hurry(line: Any, books: Any, batch: int) -> bool:
    settle(line, books, batch)
    step = line.progress[ADMIT].done
    is_place = step < len(line.commands) and line.commands[step].op == Op.PLACE
    admit(line, books, 1, step if is_place else line.progress[SETTLE].done)
    return bool(line.progress[SETTLE].done == len(line.commands))


class RejectsBeforeCredit(ThreadedExchange):
    """An order is rejected while the credit that would pay for it is still queued."""

    def accounts(self) -> bool:
        self.log_more()
        return _accounts_in_a_hurry(self.line, self.books, self.tuning.batch)


class StopsUndrained(ThreadedExchange):
    """The ledgers are closed once the last command has settled, with entries still queued."""

    def settlement(self) -> bool:
        return bool(self.progress["done"][SETTLE] == len(self.reasons)) or super().settlement()


class KeepsPriceImprovement(NaiveExchange):
    """A buyer who trades below the limit gets no refund."""

    def refund(self, buyer: Funded, trade: Trade, fee: int) -> None:
        if trade.price == buyer.order.reserve:
            super().refund(buyer, trade, fee)


class KeepsCancelledFunds(NaiveExchange):
    """A cancel releases nothing."""

    def cancel(self, funded: Funded, event: Cancelled) -> None:
        if event.cause is Cause.CANCEL:
            funded.left = 0
        else:
            super().cancel(funded, event)


class KeepsExpiredFunds(NaiveExchange):
    """An order that expires releases nothing."""

    def cancel(self, funded: Funded, event: Cancelled) -> None:
        if event.cause is Cause.EXPIRED:
            funded.left = 0
        else:
            super().cancel(funded, event)


class KeepsUnfilledStopFunds(NaiveExchange):
    """A stop that a later command fires releases nothing for what it cannot fill."""

    def cancel(self, funded: Funded, event: Cancelled) -> None:
        if event.cause is Cause.UNFILLED and funded.placed_at < self.seq - 1:
            funded.left = 0
        else:
            super().cancel(funded, event)


EXCHANGE_FAULTS: dict[str, Any] = dict(
    zip(
        EXCHANGE_FAULT_NAMES,
        (
            RejectsBeforeCredit,
            StopsUndrained,
            KeepsPriceImprovement,
            KeepsCancelledFunds,
            KeepsExpiredFunds,
            KeepsUnfilledStopFunds,
        ),
        strict=True,
    )
)
