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
def _accounts_in_a_hurry(pipe: Any, funds: Any, batch: int) -> bool:
    settle(pipe, funds, batch)
    step = pipe.progress[ADMIT].done
    is_place = step < len(pipe.commands) and pipe.commands[step].op == Op.PLACE
    admit(pipe, funds, 1, step if is_place else pipe.progress[SETTLE].done)
    return bool(pipe.progress[SETTLE].done == len(pipe.commands))


class RejectsBeforeCredit(ThreadedExchange):
    """An order is rejected while the credit that would pay for it is still queued."""

    def accounts(self) -> bool:
        self.log_more()
        return _accounts_in_a_hurry(self.pipe, self.funds, self.tuning.batch)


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

    def keeps_funds(self, funded: Funded, cause: Cause) -> bool:
        return cause is Cause.CANCEL

    def cancel(self, funded: Funded, event: Cancelled) -> None:
        if self.keeps_funds(funded, event.cause):
            funded.left = 0
        else:
            super().cancel(funded, event)


class KeepsExpiredFunds(KeepsCancelledFunds):
    """An order that expires releases nothing."""

    def keeps_funds(self, funded: Funded, cause: Cause) -> bool:
        return cause is Cause.EXPIRED


class KeepsUnfilledStopFunds(KeepsCancelledFunds):
    """A stop that a later command fires releases nothing for what it cannot fill."""

    def keeps_funds(self, funded: Funded, cause: Cause) -> bool:
        return cause is Cause.UNFILLED and funded.placed_at < self.seq - 1


# The names are listed apart, so that they can be checked without loading the exchange.
EXCHANGE_FAULTS: dict[str, Any] = {
    name: globals()[name.title().replace("-", "")] for name in EXCHANGE_FAULT_NAMES
}
