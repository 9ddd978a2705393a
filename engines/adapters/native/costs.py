"""Measures what a library's queries cost, and finds the cheapest way to empty its book."""

import math
import statistics
import time
from collections.abc import Callable

import attrs
import numpy as np

from twinbook.engines.adapters.isolation.driver import IsolatedDriver
from twinbook.engines.adapters.native.calibration import Calibration
from twinbook.engines.adapters.native.requests import (
    cancels,
    queries_for,
    seconds_to_ask,
    sells,
    send,
    send_unchecked,
)
from twinbook.engines.adapters.native.traits import Flush, Reset, Traits
from twinbook.engines.compiled.codes import BUY, SELL
from twinbook.engines.compiled.records import Rows
from twinbook.engines.driver import EngineFailure
from twinbook.engines.model.commands import Cancel, Order, Replace, Side
from twinbook.engines.model.flow import Flow, snapshot_rows
from twinbook.engines.model.rules import Rules
from twinbook.engines.model.scope import QueryCosts

# Some engines keep counters across init, and abort after about two million orders.
COMMANDS_PER_PROCESS = 100_000

_SMALL_BOOK, _DEEP_BOOK = 4, 2000
_SECONDS_TO_BUILD = 1.0
_FIRST_UNUSED_ID = 10
# On a busy machine every try can wait a few milliseconds for a core, so that must count for little.
_QUERY_COUNTS, _MEASURABLE_SECONDS, _LONG_TRY_SECONDS = (4, 16, 128, 3000), 0.015, 0.01
_CHEAP_INIT_SECONDS, _COSTLY_INIT_SECONDS = 0.002, 0.1
_COSTLY_RESET_SECONDS = 0.03

_SAMPLE = Flow.of(
    [
        Order(id=1, side=Side.BUY, price=100, qty=5),
        Order(id=2, side=Side.BUY, price=100, qty=7),
        Order(id=3, side=Side.SELL, price=103, qty=4),
        Order(id=4, side=Side.SELL, price=100, qty=6),
        Replace(2, 101, 9),
        Order(id=5, side=Side.SELL, price=104, qty=4),
        Cancel(5),
    ]
).rows


def _seconds_per_query(driver: IsolatedDriver, queries: Callable[[int], Rows]) -> float:
    """The least of several tries, since other load only ever adds to one."""

    def least(asked: Rows) -> float:
        tries = [seconds_to_ask(driver, asked) for _ in range(2)]
        if min(tries) < _LONG_TRY_SECONDS:
            tries += [seconds_to_ask(driver, asked) for _ in range(3)]
        return min(tries)

    idle = least(queries_for())
    for count in _QUERY_COUNTS:
        asked = queries(count)
        if (seconds := least(asked) - idle) > _MEASURABLE_SECONDS:
            break
    return max(0.0, seconds / len(asked))


def _rounded(seconds: float) -> float:
    """Round to one digit, so that most runs on one machine make the same queries."""
    return float(f"{seconds:.1g}") if seconds > 0 else 0.0


def _costs_on(calibration: Calibration, traits: Traits, orders: int) -> tuple[float, float]:
    """Seconds per best-price and per depth query. One that fails is left for the search to find."""
    driver, prices, best, depth = calibration.driver, np.arange(1, orders + 1), 0.0, 0.0
    ids = prices + _FIRST_UNUSED_ID + orders  # an engine may remember the ids of earlier runs
    # After a flush that works once, the engine need not answer queries.
    flush = Flush.OFTEN if traits.flush == Flush.OFTEN else Flush.NEVER
    driver.options = attrs.evolve(calibration.for_reuse(traits), flush=flush)
    driver.reset(Rules())

    def levels(count: int) -> list[tuple[int, int]]:
        return [(SELL, 1 + orders * (2 * n + 1) // (2 * count)) for n in range(count)]

    try:
        send_unchecked(driver, sells(ids, prices))
        best = _seconds_per_query(driver, lambda count: queries_for(bests=count))
        depth = _seconds_per_query(driver, lambda count: queries_for(levels(count)))
        if not traits.replays:
            send_unchecked(driver, cancels(ids))
            transcript = send(driver, snapshot_rows(), queries_for(levels(1), bests=1))
            if not (len(transcript.levels) or len(transcript.bests)):
                return best, depth
    except EngineFailure:
        pass
    driver.end_if_used()
    return best, depth


def query_costs(calibration: Calibration, traits: Traits) -> QueryCosts:
    affordable = int(_SECONDS_TO_BUILD / calibration.seconds_per_command)
    deep = min(_DEEP_BOOK, max(2 * _SMALL_BOOK, affordable))
    (best, depth), (deep_best, deep_depth) = (
        _costs_on(calibration, traits, orders) for orders in (_SMALL_BOOK, deep)
    )
    # The first queries may meet a runtime that has yet to compile them.
    best, depth = min(best, deep_best or math.inf), min(depth, deep_depth or math.inf)
    return QueryCosts(
        best=_rounded(best),
        depth=_rounded(depth),
        best_per_order=_rounded((deep_best - best) / deep) * (deep_best > 2 * best),
        depth_per_order=_rounded((deep_depth - depth) / deep) * (deep_depth > 2 * depth),
    )


def _sample(driver: IsolatedDriver, queries: Rows | None = None) -> object:
    """The queries come after the first command, so they show what a reset left behind."""
    driver.reset(Rules())
    try:
        return [table.tobytes() for table in send(driver, _SAMPLE, queries)]
    except EngineFailure as error:
        if not error.is_bad_output:
            raise
        return error.summary


def _reset_seconds(driver: IsolatedDriver, tries: int) -> float:
    times = []
    for _ in range(tries):
        time.sleep(0.005)  # an engine's threads may be quick to stop only until they go to sleep
        started = time.perf_counter()
        _sample(driver)
        times.append(time.perf_counter() - started)
        if times[-1] > 2 * _COSTLY_INIT_SECONDS:
            break
    return statistics.median_low(times)


def _init_seconds(driver: IsolatedDriver) -> float:
    """How long shutdown and init take, or infinity if they do not leave an empty book."""
    for queries in (queries_for([(BUY, 100), (BUY, 101), (SELL, 103)], bests=1), None):
        driver.commands_per_process = COMMANDS_PER_PROCESS
        driver.end_if_used()
        try:
            first = _sample(driver, queries)
        except EngineFailure:
            continue  # a query may be what fails, so try again without queries
        try:
            if _sample(driver, queries) != first:
                break
            if driver.commands_per_process == COMMANDS_PER_PROCESS:
                seconds = _reset_seconds(driver, 5)
                return seconds if driver.commands_per_process == COMMANDS_PER_PROCESS else math.inf
        except EngineFailure:
            pass
        break
    return math.inf


def cheapest_reset(calibration: Calibration, traits: Traits) -> Traits:
    driver, handshake = calibration.driver, calibration.driver.handshake
    shared = Reset.PROCESS if traits.replays else Reset.CANCEL
    if calibration.is_slow_to_start:
        return attrs.evolve(traits, reset=shared, is_slow_to_start=True)
    if handshake.is_forked and handshake.start_seconds > _COSTLY_INIT_SECONDS:
        return attrs.evolve(traits, reset=Reset.PROCESS)
    driver.options = traits
    if (by_init := _init_seconds(driver)) <= _CHEAP_INIT_SECONDS:
        return traits
    driver.commands_per_process = 1
    try:
        by_process = _reset_seconds(driver, 3)
    except EngineFailure:
        by_process = driver.handshake.start_seconds
    is_costly = min(by_init, by_process) > _COSTLY_RESET_SECONDS
    driver.commands_per_process = math.inf
    driver.end_if_used()
    if is_costly and not handshake.is_forked and not traits.replays:
        return attrs.evolve(traits, reset=Reset.CANCEL, is_slow_to_start=True)
    return attrs.evolve(traits, reset=Reset.INIT if by_init < by_process else Reset.PROCESS)
