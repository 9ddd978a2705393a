"""Finds which of the benchmark's promises a library relies on.

The benchmark flushes once, gives every prebuild first, and numbers its orders from 1 up. A library
is held to rely on one of these only if keeping it changes the library's answers. So a bug, which
shows either way, is left for the search to find.
"""

from collections.abc import Callable

import attrs
import numpy as np

from twinbook.engines.adapters.native.requests import sells
from twinbook.engines.adapters.native.traits import Flush, Numbering, Traits
from twinbook.engines.adapters.native.trials import STRICT, StartupTrials, right_answer, run
from twinbook.engines.compiled.codes import Op, Tif
from twinbook.engines.compiled.records import Rows
from twinbook.engines.model.commands import Cancel, Command, Order, Replace, Side, TimeInForce
from twinbook.engines.model.flow import Flow

_HIGHEST_ID, _HIGHEST_IN_BENCHMARK = 2**21 - 1, 1_000_000
_HIGHEST_IDS = (1000, 70_000, _HIGHEST_IN_BENCHMARK)
_ROUNDS = 16


def _buy(id: int, qty: int = 5, price: int = 100) -> Order:
    return Order(id=id, side=Side.BUY, price=price, qty=qty)


def _sell(id: int, qty: int = 5, price: int = 100, tif: TimeInForce = TimeInForce.GTC) -> Order:
    return Order(id=id, side=Side.SELL, price=price, qty=qty, tif=tif)


def _ids(count: int, highest: int) -> list[int]:
    """Rising, with gaps. The first is even, so that they go one by one and not in batches."""
    return [2, *np.linspace(9, highest, count - 1).astype(int).tolist()]


def _trading(highest: int) -> Rows:
    """Every kind of message, ending with an empty book."""
    commands: list[Command] = []
    for a, b, c, d in np.reshape(_ids(4 * _ROUNDS, highest), (-1, 4)).tolist():
        commands += [_buy(a, 3), _buy(b, 7, 98), _sell(c, 4, 103), Replace(b, 99, 6)]
        commands += [_sell(d, 3), Cancel(b), Cancel(c)]
    return Flow.of(commands).rows


def _resting(highest: int) -> Rows:
    """For an engine that breaks down on a trade or an amendment."""
    return sells(np.array(_ids(4 * _ROUNDS, highest)), 100)


def _without_gaps(rows: Rows) -> tuple[Rows, Rows]:
    """Each id that the rows skip is first used on an order that does nothing. Also gives which
    of the result are the rows."""
    highest = np.maximum.accumulate(rows["id"])
    is_placed = rows["op"] == Op.PLACE
    skipped = np.setdiff1d(np.arange(1, highest[-1]), rows["id"][is_placed], assume_unique=True)
    places = np.searchsorted(highest, skipped)
    return (
        np.insert(rows, places, sells(skipped, 1000, Tif.IOC)),
        np.insert(np.ones(len(rows), np.bool_), places, False),
    )


# Finished ids are amended and used again, and an id is amended that no order has had.
_FINISHING: list[Command] = [_buy(2), _buy(3), Cancel(2), _sell(4), _sell(5, tif=TimeInForce.IOC)]
_REUSING = Flow.of(
    [*_FINISHING * 2, *map(Cancel, range(2, 6)), *(Replace(id, 100, 1) for id in range(2, 6))]
).rows
_UNKNOWN = Flow.of([Cancel(4), _buy(2), Cancel(6), Replace(6, 100, 1), Cancel(2)]).rows


def promises_needed(trials: StartupTrials, traits: Traits) -> Traits:
    rows = _trading(_HIGHEST_ID)
    freely = trials.first(traits, rows)
    if freely == right_answer(rows):
        return traits
    trials.driver.end_if_used()
    strict = attrs.evolve(traits, **STRICT)  # type: ignore[arg-type]
    for make in (_trading, _resting):
        rows = make(_HIGHEST_ID)
        if (strictly := trials.afresh(strict, rows)) is not None:
            break
    if strictly is None or strictly == (
        freely if make is _trading else trials.afresh(traits, rows)
    ):
        return traits

    def minds(**freedom: object) -> bool:
        return trials.afresh(attrs.evolve(strict, **freedom), rows) != strictly  # type: ignore[arg-type]

    if minds(prebuilds_first=False):
        traits = attrs.evolve(traits, prebuilds_first=True)
    if minds(flush=Flush.OFTEN):
        # To flush at the end of each stream is to start the engine for each.
        can_skip = trials.is_slow_to_start and not minds(flush=Flush.NEVER)
        traits = attrs.evolve(traits, flush=Flush.NEVER if can_skip else Flush.ONCE)
    if minds(numbering=Numbering.AS_GIVEN):
        traits = _ids_needed(trials, traits, strict, make)
    return traits


def _ids_needed(
    trials: StartupTrials, traits: Traits, strict: Traits, make: Callable[[int], Rows]
) -> Traits:
    as_given = attrs.evolve(strict, numbering=Numbering.AS_GIVEN)
    for highest in _HIGHEST_IDS:
        rows = make(highest)
        strictly = trials.afresh(strict, rows)
        if trials.afresh(as_given, rows) == strictly:
            continue
        if trials.afresh(as_given, *_without_gaps(rows)) != strictly:
            return traits  # it is not the gaps but the ids' size, and the benchmark reaches that
        per_id = attrs.evolve(strict, numbering=Numbering.PER_ID)
        takes_reuse = trials.afresh(per_id, _REUSING) == trials.afresh(strict, _REUSING)
        return attrs.evolve(
            traits,
            needs_dense_ids=True,
            numbering=Numbering.PER_ID if takes_reuse else Numbering.PER_ORDER,
            takes_unknown_ids=trials.afresh(strict, _UNKNOWN) == right_answer(_UNKNOWN),
        )
    return attrs.evolve(traits, max_id=_HIGHEST_IN_BENCHMARK)


def numbering_for_shared_process(trials: StartupTrials, traits: Traits) -> Numbering:
    """If the engine remembers finished orders, one stream's ids must not be met by the next."""
    if traits.numbering != Numbering.AS_GIVEN:
        return traits.numbering
    answer, right = run(trials.driver, trials.carrying_on(traits), _REUSING), right_answer(_REUSING)
    if answer != right:
        trials.driver.end_if_used()
    is_clean = answer and right and (answer[0], len(answer[1])) == (right[0], len(right[1]))
    return Numbering.AS_GIVEN if is_clean else Numbering.PER_ID
