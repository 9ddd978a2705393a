"""Finds out which assumptions a library makes about the way in which it is called.

The interface comes from matching-engine-benchmark, which flushes once, makes every prebuild call
first, and numbers its orders from 1 up. A library counts as assuming one of these only if its
answers change when that one is not so. A bug shows either way, and is left for the search to find.
"""

from collections.abc import Callable

import attrs
import numpy as np

from twinbook.engines.adapters.native.calibration import STRICT, Calibration, expected_answer, run
from twinbook.engines.adapters.native.requests import sells
from twinbook.engines.adapters.native.traits import Flush, Numbering, Traits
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
    """For an engine that crashes on a trade or an amendment."""
    return sells(np.array(_ids(4 * _ROUNDS, highest)), 100)


def _without_gaps(rows: Rows) -> tuple[Rows, Rows]:
    """Insert an order that does nothing for each id that the rows skip. Also returns a mask of the
    original rows."""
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


def find_assumptions(calibration: Calibration, traits: Traits) -> Traits:
    rows = _trading(_HIGHEST_ID)
    default_answer = calibration.first(traits, rows)
    if default_answer == expected_answer(rows):
        return traits
    calibration.driver.end_if_used()
    strict = attrs.evolve(traits, **STRICT)  # type: ignore[arg-type]
    for make in (_trading, _resting):
        rows = make(_HIGHEST_ID)
        if (strict_answer := calibration.run_fresh(strict, rows)) is not None:
            break
    if strict_answer is None or strict_answer == (
        default_answer if make is _trading else calibration.run_fresh(traits, rows)
    ):
        return traits

    def changes_answer(**relaxed: object) -> bool:
        return calibration.run_fresh(attrs.evolve(strict, **relaxed), rows) != strict_answer  # type: ignore[arg-type]

    if changes_answer(prebuilds_first=False):
        traits = attrs.evolve(traits, prebuilds_first=True)
    if changes_answer(flush=Flush.OFTEN):
        # To flush at the end of each stream is to start the engine for each.
        can_skip = calibration.is_slow_to_start and not changes_answer(flush=Flush.NEVER)
        traits = attrs.evolve(traits, flush=Flush.NEVER if can_skip else Flush.ONCE)
    if changes_answer(numbering=Numbering.AS_GIVEN):
        traits = _ids_needed(calibration, traits, strict, make)
    return traits


def _ids_needed(
    calibration: Calibration, traits: Traits, strict: Traits, make: Callable[[int], Rows]
) -> Traits:
    as_given = attrs.evolve(strict, numbering=Numbering.AS_GIVEN)
    for highest in _HIGHEST_IDS:
        rows = make(highest)
        strict_answer = calibration.run_fresh(strict, rows)
        if calibration.run_fresh(as_given, rows) == strict_answer:
            continue
        if calibration.run_fresh(as_given, *_without_gaps(rows)) != strict_answer:
            return traits  # it is not the gaps but the ids' size, and the benchmark reaches that
        per_id = attrs.evolve(strict, numbering=Numbering.PER_ID)
        run_fresh = calibration.run_fresh
        takes_reuse = run_fresh(per_id, _REUSING) == run_fresh(strict, _REUSING)
        return attrs.evolve(
            traits,
            needs_dense_ids=True,
            numbering=Numbering.PER_ID if takes_reuse else Numbering.PER_ORDER,
            takes_unknown_ids=run_fresh(strict, _UNKNOWN) == expected_answer(_UNKNOWN),
        )
    return attrs.evolve(traits, max_id=_HIGHEST_IN_BENCHMARK)


def numbering_for_shared_process(calibration: Calibration, traits: Traits) -> Numbering:
    """If the engine remembers finished orders, a stream must not reuse an earlier stream's ids."""
    if traits.numbering != Numbering.AS_GIVEN:
        return traits.numbering
    answer = run(calibration.driver, calibration.for_reuse(traits), _REUSING)
    right = expected_answer(_REUSING)
    if answer != right:
        calibration.driver.end_if_used()
    is_clean = answer and right and (answer[0], len(answer[1])) == (right[0], len(right[1]))
    return Numbering.AS_GIVEN if is_clean else Numbering.PER_ID
