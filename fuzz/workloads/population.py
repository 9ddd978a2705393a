"""Who and what trades in an exchange-core workload: symbols, users, and each symbol's share.

A set of currencies is a word with a bit for each position in the dataset's list of them.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from twinbook.engines.compiled.jit import kernel, types_fixed
from twinbook.engines.compiled.records import I32, Flag, Rows, Table, zeroed
from twinbook.fuzz.workloads.java_random import (
    JavaRandom,
    java_random,
    next_bool,
    next_int,
    next_pareto,
)

FIRST_SYMBOL = 40_000


class SymbolRow:
    base: I32  # a position in the list of currencies
    quote: I32
    maker_fee: I32
    taker_fee: I32
    is_futures: Flag


@kernel
def _draw_symbols(
    randoms: Table[JavaRandom], currencies: int, mixed: bool, symbols: Table[SymbolRow]
) -> None:
    random = randoms[0]
    for index in range(len(symbols)):
        symbol = symbols[index]
        while symbol.base == symbol.quote:
            symbol.base, symbol.quote = next_int(random, currencies), next_int(random, currencies)
        if mixed:
            symbol.is_futures = next_bool(random)
        symbol.maker_fee = next_int(random, 1000)
        symbol.taker_fee = symbol.maker_fee + next_int(random, 500)


def draw_symbols(count: int, currencies: int, kind: str) -> Rows:
    symbols: Rows = zeroed(SymbolRow, count)
    symbols["is_futures"] = kind == "futures"
    _draw_symbols(java_random(1), currencies, kind == "both", symbols)
    return symbols


@kernel
def _draw_users(
    sizes: Table[JavaRandom], picks: Table[JavaRandom], currencies: int, held: NDArray[np.int64]
) -> int:
    accounts, uid = len(held) - 1, 1
    while accounts > 0:
        wanted = min(1 + int(min(next_pareto(sizes[0], 1.0), 1e9)), currencies, accounts)
        accounts -= wanted
        while wanted > 0:
            bit = 1 << next_int(picks[0], currencies)
            wanted -= held[uid] & bit == 0
            held[uid] |= bit
        uid += 1
    return uid


def draw_users(accounts: int, currencies: int) -> NDArray[np.int64]:
    """The currencies that each uid holds. Uid 0 holds none."""
    held = np.zeros(accounts + 1, np.int64)
    return held[: _draw_users(java_random(0), java_random(1), currencies, held)]


@kernel
def _draw_weights(randoms: Table[JavaRandom], weights: NDArray[np.float64]) -> None:
    for index in range(len(weights)):
        weights[index] = next_pareto(randoms[0], 0.001)


def draw_shares(symbols: int, seed: int, resting: int, commands: int) -> tuple[Any, Any]:
    """Each symbol's resting target and number of commands."""
    weights = np.empty(symbols)
    _draw_weights(java_random(seed), weights)
    weights /= math.fsum(weights)
    targets, counts = ((total * weights + 0.5).astype(np.int64) for total in (resting, commands))
    counts[0] = max(1, commands - counts[1:].sum())
    return targets, counts


@types_fixed
@kernel
def _walk_users(
    randoms: Table[JavaRandom], held: NDArray[np.int64], needed: int, uids: NDArray[np.int64]
) -> int:
    uid, taken = 1 + next_int(randoms[0], len(held) - 1), 0
    for _ in range(len(held)):
        if held[uid] & needed == needed:
            uids[taken] = uid
            taken += 1
            if taken == len(uids):
                break
        uid = uid + 1 if uid + 1 < len(held) else 1
    return taken


def users_of(symbol_id: int, symbol: Any, held: NDArray[np.int64], commands: int) -> Any:
    needed = 1 << int(symbol["quote"]) | (0 if symbol["is_futures"] else 1 << int(symbol["base"]))
    uids = np.empty(min(len(held), max(2, commands // 5)), np.int64)
    return uids[: _walk_users(java_random(symbol_id), held, needed, uids)]
