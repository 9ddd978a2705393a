"""Commands and queries that the driver sends to calibrate a library or to empty its book."""

from collections.abc import Sequence

import numpy as np

from twinbook.engines.compiled.codes import BUY, SELL, Op, Tif
from twinbook.engines.compiled.records import Rows, dtype_of, zeroed
from twinbook.engines.driver import Driver, EngineFailure, Hints, QueryRow, TargetRow
from twinbook.engines.model.flow import CommandRow, Flow, snapshot_rows
from twinbook.engines.model.transcript import LevelRow, OrderRow, Transcript


def cancels(ids: Rows) -> Rows:
    rows: Rows = zeroed(CommandRow, len(ids))
    rows["op"], rows["id"] = Op.CANCEL, ids
    return rows


def sells(ids: Rows, prices: Rows | int, tif: Tif = Tif.GTC) -> Rows:
    rows: Rows = zeroed(CommandRow, len(ids))
    rows["id"], rows["price"], rows["tif"] = ids, prices, tif
    rows["side"], rows["qty"], rows["has_price"] = SELL, 1, True
    return rows


def queries_for(levels: Sequence[tuple[int, int]] = (), bests: int = 0) -> Rows:
    """Queries after the first step: both best prices `bests` times, and the depth of `levels`."""
    queries = [(0, 0, side, True) for side in (BUY, SELL)] * bests
    queries += [(price, 0, side, False) for side, price in levels]
    return np.array(queries, dtype_of(QueryRow))


def send(
    driver: Driver, rows: Rows, queries: Rows | None = None, flushing: bool = False
) -> Transcript:
    """With `flushing`, an empty snapshot follows each command, which makes the engine flush."""
    snapshots = np.full(len(rows), flushing or queries is not None)
    return driver.play(
        Flow(rows), snapshots, _hints(rows, queries_for() if queries is None else queries)
    )


def seconds_to_ask(driver: Driver, queries: Rows) -> float:
    """Timed in the engine's process, so the round trip to that process is not counted."""
    rows = snapshot_rows()
    stamps = driver.timed(Flow(rows), _hints(rows, queries), None)[1]
    return float(stamps[-1] - stamps[0]) / 1e9


def _hints(rows: Rows, queries: Rows) -> Hints:
    return Hints(zeroed(TargetRow, len(rows)), zeroed(OrderRow, 0), zeroed(LevelRow, 0), queries)


def send_unchecked(driver: Driver, rows: Rows) -> None:
    """Send commands only for their effect on the book. Wrong reports are ignored."""
    try:
        send(driver, rows)
    except EngineFailure as error:
        if not error.is_bad_output:
            raise
