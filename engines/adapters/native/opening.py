"""Starts a library in a child, and finds by short trials how it is best driven.

The trials judge nothing: an engine that breaks down in one is driven in the safest way.
"""

import functools
import mmap
import os
import re
import statistics
import time

import attrs
import numpy as np

from twinbook.engines.adapters.isolation.driver import IsolatedDriver
from twinbook.engines.adapters.native.driver import NativeDriver, load_kernels
from twinbook.engines.compiled.codes import SELL
from twinbook.engines.compiled.records import zeroed
from twinbook.engines.driver import Allowance, Breakdown, Driver, Hints, TargetRow
from twinbook.engines.errors import InputError
from twinbook.engines.flow import CommandRow, Flow, look_rows
from twinbook.engines.model import Cancel, Order, Replace, Side
from twinbook.engines.rules import Rules
from twinbook.engines.transcript import LevelRow, OrderRow

# Some engines keep counters across init, and abort after about two million orders.
_COMMANDS_PER_PROCESS = 100_000
_CHEAP_INIT_SECONDS, _COSTLY_INIT_SECONDS = 0.002, 0.1
_TRIAL_LEVELS = 2000
_SLOW_QUERY_SECONDS = 3e-6
_TOP_LEVELS_IF_SLOW = 64

_SAMPLE = Flow.of(
    [
        Cancel(2),
        Order(id=1, side=Side.BUY, price=100, qty=5),
        Order(id=2, side=Side.BUY, price=100, qty=7),
        Order(id=3, side=Side.SELL, price=103, qty=4),
        Order(id=4, side=Side.SELL, price=100, qty=6),
        Replace(2, 101, 9),
    ]
)


def open_library(path: str, allowance: Allowance) -> Driver:
    start = functools.partial(_start, os.path.abspath(path), allowance, _environment_for(path))
    driver = start(None)
    commands_per_process = _COMMANDS_PER_PROCESS if _init_beats_fork(driver) else 1
    driver.commands_per_process = commands_per_process
    if _queries_are_slow(driver):
        driver.close()
        driver = start(_TOP_LEVELS_IF_SLOW)
        driver.commands_per_process = commands_per_process
    driver.scope = attrs.evolve(driver.scope, is_slow_to_reset=commands_per_process == 1)
    driver.start_afresh()
    return driver


def _start(
    path: str, allowance: Allowance, environment: dict[str, str], top_levels: int | None
) -> IsolatedDriver:
    make = functools.partial(NativeDriver, path, top_levels)
    try:
        return IsolatedDriver(make, allowance, warm=load_kernels, environment=environment)
    except InputError as error:
        raise InputError(f"{path}: {str(error).removeprefix(f'{path}: ')}") from None


def _environment_for(path: str) -> dict[str, str]:
    """A library built with gcc's AddressSanitizer needs its runtime loaded before all else."""
    try:
        with open(path, "rb") as file, mmap.mmap(file.fileno(), 0, prot=mmap.PROT_READ) as image:
            runtime = next(iter(re.findall(rb"\0(libasan\.so\.\d+)\0", image)), None)
    except FileNotFoundError:
        raise InputError(f"{path}: no such file") from None
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot read it: {getattr(error, 'strerror', error)}") from None
    if runtime is None:
        return {}
    options = "detect_leaks=0:print_legend=0:malloc_context_size=8:" + os.environ.get(
        "ASAN_OPTIONS", ""
    )
    return {"LD_PRELOAD": f"{runtime.decode()} libstdc++.so.6", "ASAN_OPTIONS": options}


def _timed(driver: Driver, flow: Flow, levels: int = 0) -> tuple[float, bytes]:
    """Plays with a look after the first step only, which asks for that many asks."""
    looks = np.arange(len(flow)) == 0
    asks = zeroed(LevelRow, levels)
    asks["lane"], asks["price"] = SELL, 1 + np.arange(levels)
    hints = Hints(zeroed(TargetRow, len(flow)), zeroed(OrderRow, 0), asks)
    started = time.perf_counter()
    try:
        said = b"".join(table.tobytes() for table in driver.play(flow, looks, hints))
    except Breakdown as error:
        if error.kind != "bad_output":
            raise
        said = error.summary.encode()
    return time.perf_counter() - started, said


def _sample(driver: Driver) -> tuple[float, bytes]:
    driver.reset(Rules())
    return _timed(driver, _SAMPLE)


def _after_a_pause(driver: Driver) -> float:
    """An engine's threads may be quick to stop only until they have gone to sleep."""
    time.sleep(0.005)
    return _sample(driver)[0]


def _init_beats_fork(driver: IsolatedDriver) -> bool:
    """Whether shutdown and init give a clean book, and sooner than a new process does."""
    try:
        _, first = _sample(driver)
        by_init, again = _sample(driver)
        if again != first or driver.commands_per_process < _COMMANDS_PER_PROCESS:
            return False
        if by_init < _COSTLY_INIT_SECONDS:
            by_init = statistics.median([by_init, *(_after_a_pause(driver) for _ in range(4))])
        if by_init <= _CHEAP_INIT_SECONDS:
            return True
        driver.commands_per_process = 1
        return by_init < statistics.median(_sample(driver)[0] for _ in range(3))
    except Breakdown:
        return False


def _queries_are_slow(driver: IsolatedDriver) -> bool:
    """Whether asking for every level of a deep book would take most of a run."""
    asks = zeroed(CommandRow, _TRIAL_LEVELS)
    asks["id"] = asks["price"] = 1 + np.arange(_TRIAL_LEVELS)
    asks["side"], asks["qty"], asks["has_price"] = SELL, 1, True
    idle = look_rows(2)

    def cost(queries: int) -> float:
        before = driver.cpu_seconds()
        _timed(driver, Flow(idle), queries)
        return driver.cpu_seconds() - before

    driver.reset(Rules())
    try:
        _timed(driver, Flow(asks))
        tries = (cost(_TRIAL_LEVELS) - cost(0) for _ in range(3))
        return all(seconds > _TRIAL_LEVELS * _SLOW_QUERY_SECONDS for seconds in tries)
    except Breakdown:
        return False
