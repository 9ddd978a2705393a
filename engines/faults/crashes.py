"""A fault that ends the process, and so always runs in a child."""

import os
import signal

from twinbook.engines.faults.structures import BookOrder
from twinbook.engines.faults.textbook import TextbookBook
from twinbook.engines.model.events import Reason


class ReduceToZeroCrashes(TextbookBook):
    """A reduce by all that remains reads the order after it is freed, and the process dies."""

    may_hang = True

    def reduce(self, entry: BookOrder, qty: int) -> Reason | None:
        if qty == entry.qty:
            os.kill(os.getpid(), signal.SIGSEGV)
        return super().reduce(entry, qty)
