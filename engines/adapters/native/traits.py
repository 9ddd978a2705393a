"""How a library has to be driven, and what a verdict says of that."""

from collections.abc import Iterator
from enum import StrEnum

from attrs import Factory, frozen

from twinbook.engines.model.scope import QueryCosts

_TOP_LEVELS_IF_SLOW = 64
DEEP_BOOK = 2000
_SLOW_QUERY_SECONDS = 3e-6


class Reset(StrEnum):
    """How the book is emptied between streams."""

    INIT = "init"
    PROCESS = "process"
    CANCEL = "cancel"


class Flush(StrEnum):
    OFTEN = "often"
    ONCE = "once"
    NEVER = "never"  # a query stands in for it, since that too must wait for every message


class Numbering(StrEnum):
    """Which ids the engine is given. The last two count up from 1 in each process."""

    AS_GIVEN = "as_given"
    PER_ID = "per_id"
    PER_ORDER = "per_order"  # so an id that is used again gets a new number


@frozen(kw_only=True)
class Traits:
    """The defaults describe a library that needs no special handling."""

    is_hosted: bool = False  # if it runs in a process that has no Python of ours
    reset: Reset = Reset.INIT
    is_slow_to_start: bool = False  # and cannot be forked once it has started
    flush: Flush = Flush.OFTEN
    prebuilds_first: bool = False
    numbering: Numbering = Numbering.AS_GIVEN
    needs_dense_ids: bool = False
    takes_unknown_ids: bool = True
    max_id: int | None = None
    query_costs: QueryCosts = Factory(QueryCosts)

    @property
    def replays(self) -> bool:
        """Whether it must be given all of a stream at once."""
        return self.prebuilds_first or self.flush == Flush.ONCE

    @property
    def top_levels(self) -> int | None:
        is_slow = self.query_costs.depth_at(DEEP_BOOK) > _SLOW_QUERY_SECONDS
        return _TOP_LEVELS_IF_SLOW if is_slow else None

    def notes(self) -> tuple[str, ...]:
        notes = {
            "The library embeds Python, so it ran in a process without twinbook's interpreter.": (
                self.is_hosted
            ),
            "Each stream ran in a new process, since a second engine_init is slow or does not "
            "give an empty book.": self.reset == Reset.PROCESS and not self.is_slow_to_start,
            "The library is slow to start, so streams shared a process and the book was emptied "
            "by cancelling. A finding is confirmed in a new process.": self.reset == Reset.CANCEL,
            "The library is slow to start and needs a new start for each stream, so streams ran "
            "in forks of it where that works. A finding is confirmed in a new process.": (
                self.reset == Reset.PROCESS and self.is_slow_to_start
            ),
            "engine_flush works only once, so it was called only at the end of a stream.": (
                self.flush == Flush.ONCE
            ),
            "engine_flush works only once, so it was not called.": self.flush == Flush.NEVER,
            "The library needs every engine_prebuild before the first message, so all of those "
            "calls were made first.": self.prebuilds_first,
            "The library needs dense ids, so it was sent 1, 2, 3 and so on in place of a "
            "stream's own.": self.needs_dense_ids,
            "Each stream was sent new ids in place of its own, since the library went wrong in a "
            "test run that reused ids.": (
                self.numbering == Numbering.PER_ID and not self.needs_dense_ids
            ),
            "No new order was given the id of a finished one.": (
                self.numbering == Numbering.PER_ORDER
            ),
            "The library was sent no cancel or modify of an unknown id.": (
                not self.takes_unknown_ids
            ),
            f"The library fails on ids above the benchmark's {self.max_id or 0:,}, so none was "
            "sent.": self.max_id is not None,
        }
        return *(note for note, holds in notes.items() if holds), *self._query_notes()

    def _query_notes(self) -> Iterator[str]:
        costs = self.query_costs
        if self.top_levels:
            is_always = costs.depth > _SLOW_QUERY_SECONDS
            time = _query_time(costs.depth, costs.depth_at(DEEP_BOOK), is_always)
            yield f"A depth query takes about {time}, so depth was compared less often."
        if not costs.affords_bests(DEEP_BOOK):
            time = _query_time(costs.best, costs.best_at(DEEP_BOOK), not costs.affords_bests(0))
            yield f"A best-price query takes about {time}, so best prices were compared less often."


def _query_time(on_any_book: float, on_deep_book: float, is_always_slow: bool) -> str:
    seconds = on_any_book if is_always_slow else on_deep_book
    where = "" if is_always_slow else f" on a book of {DEEP_BOOK:,} orders"
    amount, unit = (1e3 * seconds, "ms") if seconds >= 1e-3 else (1e6 * seconds, "microseconds")
    return f"{float(f'{amount:.1g}'):g} {unit}{where}"
