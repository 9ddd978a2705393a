"""exchange-core's flow at small sizes and any seed, as streams to fuzz with."""

import random
from collections.abc import Sequence

import numpy as np

from twinbook.engines.compiled.records import zeroed
from twinbook.engines.model.flow import CommandRow, Flow
from twinbook.engines.model.rules import Rules
from twinbook.engines.model.scope import Limits
from twinbook.fuzz.workloads.exchange_core import SymbolGenerator
from twinbook.fuzz.workloads.population import FIRST_SYMBOL
from twinbook.fuzz.workloads.translation import Translator


class SmallFlows:
    def __init__(self, limits: Limits) -> None:
        self._generator, self._translator = SymbolGenerator(), Translator(limits)

    def flow(self, seed: int, length: int, rules: Rules, avoided: Sequence[int]) -> Flow:
        rng = random.Random(seed)
        uids, target = np.arange(1, rng.choice((3, 6, 40))), rng.choice((4, 10, 24, 60))
        rows, sides = zeroed(CommandRow, length), np.empty(length, np.int8)
        self._generator.fill(FIRST_SYMBOL, seed, uids, target, rng.random() < 0.5, rows, sides)
        return self._translator.translate(Flow(rows), rules, avoided).flow
