"""exchange-core's datasets, put together from their symbols."""

import functools
from typing import Any

import numpy as np
from attrs import field, frozen
from numpy.typing import NDArray

from twinbook.engines.compiled.records import Rows, picked, zeroed
from twinbook.engines.errors import InputError
from twinbook.engines.fast.driver import FastDriver
from twinbook.engines.model.flow import CommandRow, Flow
from twinbook.engines.model.rules import Rules
from twinbook.fuzz.workloads import population
from twinbook.fuzz.workloads.interleaving import merged_order
from twinbook.fuzz.workloads.java_random import java_random
from twinbook.fuzz.workloads.oldest import WINDOW, Oldest, WindowState
from twinbook.fuzz.workloads.symbol_flow import GeneratorState, PriceWalk, SideCount, fill_symbol

RULES = Rules.preset("exchange-core")
ALL_CURRENCIES = (
    704, 961, 578, 643, 710, 392, 840, 458, 203, 208, 978, 980, 344, 3928, 985, 986, 410, 156, 36,
    484, 554, 4141, 4142, 4143, 752, 4144, 4145, 3762, 4146, 4147, 756, 4148, 949, 4149, 4150, 826,
    124, 764, 702, 959,
)  # fmt: skip


@frozen
class Parameters:
    accounts: int
    resting: int
    commands: int
    symbols: int
    kind: str = "both"  # or "spot" or "futures"
    currencies: tuple[int, ...] = ALL_CURRENCIES
    seed: int = 1
    avalanche: bool = False


DATASETS = {
    "single-pair-margin": Parameters(2_000, 1_000, 3_000_000, 1, "futures", (840, 978)),
    "single-pair-exchange": Parameters(2_000, 1_000, 3_000_000, 1, "spot", (3928, 3762)),
    "medium": Parameters(3_300_000, 1_000_000, 3_000_000, 10_000),
    "large": Parameters(10_000_000, 3_000_000, 3_000_000, 50_000),
    "huge": Parameters(33_000_000, 30_000_000, 10_000_000, 100_000),
}


@frozen(eq=False)
class Commands:
    """Commands, with the two columns of exchange-core's CSV that a flow does not hold."""

    flow: Flow
    sides: NDArray[np.int8] = field(repr=False)
    is_fill: NDArray[np.bool_] = field(repr=False)


class SymbolGenerator:
    def __init__(self) -> None:
        self._book = FastDriver()
        oldest = Oldest(np.zeros(WINDOW, np.int64), zeroed(WindowState, 1))
        self._scratch = zeroed(PriceWalk, 1), zeroed(SideCount, 2), oldest

    def fill(
        self, id: int, seed: int, uids: Any, target: int, avalanche: bool, rows: Any, sides: Any
    ) -> None:
        """Write a symbol's flow into `rows`, which are all zero. The first `target` are FILL."""
        mixed = 31 * (31 - 177_277 * id) + 10_037 * seed + 198_267
        state = GeneratorState(
            java_random((mixed + 2**31) % 2**32 - 2**31), *self._scratch, uids, target, avalanche
        )
        book = self._book
        book.reset(RULES)
        book.recorder.rewind(0)
        # A side gains orders only while its count, at most WINDOW old, is under half the target.
        book.reserve(min(len(rows), 2 * target + 2 * WINDOW + 2), 1)
        fill_symbol(state, book.store, book.rules, book.recorder.tape, rows, sides)


class Workload:
    def __init__(self, parameters: Parameters) -> None:
        self.parameters = p = parameters
        self.ids = np.arange(p.symbols) + population.FIRST_SYMBOL
        self.symbols: Rows = population.draw_symbols(p.symbols, len(p.currencies), p.kind)
        self.targets, self.counts = population.draw_shares(p.symbols, p.seed, p.resting, p.commands)

    @functools.cached_property
    def users(self) -> NDArray[np.int64]:
        return population.draw_users(self.parameters.accounts, len(self.parameters.currencies))

    def users_of(self, number: int) -> NDArray[np.int64]:
        id, commands = int(self.ids[number]), int(self.counts[number])
        uids: NDArray[np.int64] = population.users_of(
            id, self.symbols[number], self.users, commands
        )
        if len(uids) == 0:
            raise InputError(f"no user holds the currencies of symbol {id}; give more accounts")
        return uids

    def commands(self, order: str = "by symbol") -> Commands:
        """`order` is "by symbol", "by phase" (every FILL first) or "interleaved" (merged too)."""
        lengths = self.targets + self.counts
        starts = np.cumsum(lengths) - lengths
        rows, sides = zeroed(CommandRow, lengths.sum()), np.empty(lengths.sum(), np.int8)
        is_fill = np.zeros(len(rows), np.bool_)
        generator, p = SymbolGenerator(), self.parameters
        spans = zip(
            self.ids.tolist(), starts.tolist(), lengths.tolist(), self.targets.tolist(), strict=True
        )
        for number, (id, start, length, target) in enumerate(spans):
            span, uids = slice(start, start + length), self.users_of(number)
            generator.fill(id, p.seed, uids, target, p.avalanche, rows[span], sides[span])
            rows["symbol"][span], is_fill[start : start + target] = number, True
        if order != "by symbol" and p.symbols > 1:
            phases = ((starts, self.targets), (starts + self.targets, self.counts))
            indexes = (
                np.concatenate([merged_order(self.ids, *phase, p.seed) for phase in phases])
                if order == "interleaved"
                else np.argsort(~is_fill, kind="stable")
            )
            rows, sides, is_fill = picked(rows, indexes), sides[indexes], is_fill[indexes]
        return Commands(Flow(rows, self.ids.tolist()), sides, is_fill)
