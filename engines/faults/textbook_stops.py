"""How the stops of the textbook engine wait, fire and run."""

from bisect import bisect_left, insort
from collections import deque

from twinbook.engines.faults.structures import BookOrder, TextbookSymbol
from twinbook.engines.faults.textbook_matching import Matching
from twinbook.engines.model.commands import Side
from twinbook.engines.model.events import Cause
from twinbook.engines.model.rules import StopCascade, StopCheck, StopPriority


def _farthest_first(entry: BookOrder) -> tuple[bool, int]:
    is_sell, stop = entry.order.side is Side.SELL, entry.order.stop or 0
    return is_sell, stop if is_sell else -stop


class Stops(Matching):
    """A stop's id stays in its table while it waits and runs, to keep the order of placement."""

    # Waiting

    def nearness(self, entry: BookOrder) -> tuple[int, int]:
        """The lower, the sooner it fires."""
        return self.rank(entry.order.side, entry.stop), entry.placed

    def hold(self, entry: BookOrder) -> None:
        entry.waiting = True
        entry.market.waiting += 1
        insort(entry.own_side.stops, entry, key=self.nearness)

    def release(self, entry: BookOrder) -> None:
        stops = entry.own_side.stops
        del stops[bisect_left(stops, self.nearness(entry), key=self.nearness)]
        entry.waiting = False
        entry.market.waiting -= 1

    def cancel_waiting(self, entry: BookOrder, qty: int, cause: Cause) -> None:
        self.report_cancelled(entry, qty, cause)
        entry.qty -= qty
        if not entry.qty:
            self.release(entry)
            self.forget(entry)

    # Firing

    def reaches(self, price: int, entry: BookOrder) -> bool:
        return price >= entry.stop if entry.order.side is Side.BUY else price <= entry.stop

    def is_reached(self, entry: BookOrder) -> bool:
        return entry.market.last is not None and self.reaches(entry.market.last, entry)

    def is_time_to_check(self, fired: deque[BookOrder]) -> bool:
        return not (fired and self.rules.stop_check is StopCheck.EACH_BATCH)

    def trigger_price(self, market: TextbookSymbol, side: Side) -> int:
        if self.rules.stop_check is StopCheck.EACH_TRADE:
            return max(market.unchecked) if side is Side.BUY else min(market.unchecked)
        return market.unchecked[-1]

    def fire(self, market: TextbookSymbol) -> list[BookOrder]:
        """Release the stops that the latest trades reach: buys first, each side nearest first."""
        batch: list[BookOrder] = []
        for side in market.sides.values():
            while side.stops and self.reaches(self.trigger_price(market, side.side), side.stops[0]):
                batch.append(side.stops[0])
                self.release(side.stops[0])
        return batch

    def in_priority(self, batch: list[BookOrder]) -> list[BookOrder]:
        if self.rules.stop_priority is StopPriority.NEAREST:
            return batch
        if self.rules.stop_priority is StopPriority.FARTHEST:
            return sorted(batch, key=_farthest_first)
        return sorted(batch, key=lambda entry: entry.placed)

    def join(self, fired: deque[BookOrder], batch: list[BookOrder]) -> None:
        if self.rules.stop_cascade is StopCascade.QUEUE:
            fired.extend(batch)
        else:
            fired.extendleft(reversed(batch))

    # Running

    def cascade(self, market: TextbookSymbol) -> None:
        """Run the stops that a command's trades fire, and those that they fire in turn."""
        fired: deque[BookOrder] = deque()
        while market.unchecked or fired:
            if market.unchecked and self.is_time_to_check(fired):
                if batch := self.fire(market):
                    self.join(fired, self.in_priority(batch))
                market.unchecked.clear()
            if fired:
                self.run_stop(fired.popleft())

    def run_stop(self, entry: BookOrder) -> None:
        fits = not self.overflows(entry.own_side, entry.qty)
        if fits:
            self.match(entry)
        if entry.qty and fits and self.may_rest(entry):
            self.rest(entry)
            return
        if entry.qty:
            self.cancel_incoming(entry, entry.qty, Cause.UNFILLED)
        self.forget(entry)
