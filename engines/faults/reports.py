"""Faults in how trades are reported."""

from attrs import evolve

from twinbook.engines.faults.textbook import TextbookBook
from twinbook.engines.model.events import Event, Trade


class TakerAndMakerSwapped(TextbookBook):
    """Every trade names its taker as maker, and its maker as taker."""

    def report(self, event: Event) -> None:
        if isinstance(event, Trade):
            event = evolve(event, taker=event.maker, maker=event.taker)
        super().report(event)
